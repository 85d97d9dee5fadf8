"""Keeps the wanted number of batch jobs alive.

Dask's own scaling counts workers, not jobs. It never replaces a job of several workers that has
ended, and it waits for ever for a job that died before its workers connected.
"""

import asyncio
import itertools
import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from distributed import Status

from reproc.errors import ReprocError
from reproc.execution.settings import ClusterSettings

TICK = 0.25
RESTART_SECONDS = 10  # how long a job may be without workers while one is restarted
IDLE_SECONDS = 30  # how long there must be too many jobs before one is given back
ATTEMPTS = 3  # failures in a row, with no worker left, that end the run

# The command that asks about a job, and what it prints about one that has ended.
_QUERIES = {
    "slurm": (["squeue", "--noheader", "--format=%T", "--jobs"], r"\A\s*\Z|Invalid job id"),
    "pbs": (["qstat", "-f"], r"job_state = [CF]|Unknown Job|has finished"),
    "lsf": (["bjobs", "-noheader"], r"\b(DONE|EXIT)\b|not found"),
    "sge": (["qstat", "-j"], r"do not exist"),
}


@dataclass
class _Member:
    job: Any
    submitted: float = field(default_factory=time.monotonic)
    asked: float = field(default_factory=time.monotonic)
    seen: float | None = None  # when it last had a worker


class Fleet:
    """Runs on the event loop of the cluster, which holds the scheduler and the jobs' options."""

    def __init__(
        self, cluster: Any, settings: ClusterSettings, notify: Callable[[str], None]
    ) -> None:
        self.cluster = cluster
        self.failure: ReprocError | None = None
        self.on_failure: Callable[[], object] = lambda: None
        self._settings = settings
        self._notify = notify
        self._members: list[_Member] = []
        self._numbers = itertools.count()
        self._failures = 0
        self._next_submission = 0.0
        self._all_needed = time.monotonic()
        self._closing = False

    def __enter__(self) -> Self:
        self._keeper = asyncio.run_coroutine_threadsafe(
            self._keep(), self.cluster.loop.asyncio_loop
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._keeper.result()

    async def _keep(self) -> None:
        try:
            while not self._closing:
                await self._drop_ended()
                await self._resize()
                await asyncio.sleep(TICK)
        except Exception as error:
            known = isinstance(error, ReprocError)
            self.failure = ReprocError(str(error) if known else f"Cannot manage jobs: {error!r}")
            self.on_failure()
        finally:
            # In groups, to spare the login node.
            for first in range(0, len(self._members), 16):
                await asyncio.gather(*(m.job.close() for m in self._members[first : first + 16]))

    def _workers(self) -> dict[str, list[Any]]:
        """The scheduler's workers by job name. Dask appends -0, -1, ... to it."""
        by_job: dict[str, list[Any]] = {}
        for worker in self.cluster.scheduler.workers.values():
            if worker.status != Status.init:
                by_job.setdefault(str(worker.name).partition("-")[0], []).append(worker)
        return by_job

    async def _drop_ended(self) -> None:
        workers, now = self._workers(), time.monotonic()
        for member in list(self._members):
            if self._closing:
                return
            if member.job.name in workers:
                self._failures = self._failures if member.seen else 0
                member.seen = now
            elif member.seen and now - member.seen > RESTART_SECONDS:
                await self._drop(member)
                self._notify(f"Job {member.job.job_id} has ended; its work goes to other jobs.")
            elif not member.seen and await self._has_ended(member):
                await self._drop(member)
                logs = member.job.log_directory or "the current folder"
                self._failed(
                    f"Job {member.job.job_id} ended before its workers connected. Read its log "
                    f"in {logs}; `setup` and `interface` are the usual remedies, and the nodes "
                    "must see the output folder."
                )

    async def _has_ended(self, member: _Member) -> bool:
        """Asks ever more rarely, since a job can wait in the queue for hours."""
        now = time.monotonic()
        if now - member.asked < min(max(3, member.asked - member.submitted), 120):
            return False
        member.asked = now
        command, ended = _QUERIES[str(self._settings.system)]
        try:
            process = await asyncio.create_subprocess_exec(
                *command,
                member.job.job_id,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.STDOUT,
            )
        except OSError:
            return False
        answer, _ = await process.communicate()
        return bool(re.search(ended, answer.decode(errors="replace")))

    async def _drop(self, member: _Member) -> None:
        self._members.remove(member)
        await member.job.close()

    def _failed(self, message: str, patient: bool = True) -> None:
        self._failures += 1
        hopeless = self._failures >= ATTEMPTS or not patient
        if hopeless and not self._members:
            raise ReprocError(message)
        self._notify(message)
        if self._workers():
            self._next_submission = time.monotonic() + min(10 * self._failures, 300)

    async def _resize(self) -> None:
        wanted, now = self._wanted(), time.monotonic()
        if len(self._members) <= wanted:
            self._all_needed = now
        elif now - self._all_needed > IDLE_SECONDS:
            await self._release_one()
        while len(self._members) < wanted and self._may_submit():
            await self._submit()

    def _may_submit(self) -> bool:
        # After repeated failures the jobs still queued decide whether there is hope.
        stalled = self._failures >= ATTEMPTS and self._members and not self._workers()
        return not (self._closing or stalled) and time.monotonic() >= self._next_submission

    def _wanted(self) -> int:
        least, most = self._settings.job_range
        if least == most:
            return most
        per_job = self.cluster.new_spec["options"]["processes"]
        return min(max(least, math.ceil(self.cluster.scheduler.adaptive_target() / per_job)), most)

    async def _submit(self) -> None:
        scheduler, number = self.cluster.scheduler, next(self._numbers)
        protocol = scheduler.address.partition("://")[0]
        place = (scheduler.contact_address or scheduler.address).rpartition("://")[2]
        job = self.cluster.job_cls(
            f"{protocol}://{place}",
            name=f"job{number}",
            **self.cluster.new_spec["options"],
        )
        try:
            await job.start()
        except (RuntimeError, ValueError, OSError) as error:
            answer = " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")
            message = (
                f"{job.submit_command} refused a job: {answer}. "
                "Check `queue`, `account`, `cores`, `memory` and `walltime`."
            )
            self._failed(message, patient=number > 0)
            # A batch system that has worked may be down for a while, or at a limit of ours.
            self._next_submission = time.monotonic() + min(30 * self._failures, 300)
        else:
            self._members.append(_Member(job))

    async def _release_one(self) -> None:
        """The newest job that is queued, or else idle."""
        workers = self._workers()
        for member in sorted(self._members, key=lambda m: (m.seen is not None, -m.submitted)):
            own = workers.get(member.job.name, [])
            if not any(worker.processing for worker in own):
                with suppress(OSError):
                    await self.cluster.scheduler.retire_workers([w.address for w in own])
                return await self._drop(member)
        return None
