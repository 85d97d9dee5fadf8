"""Names the workers that cannot take part in a run, before they spoil it."""

import asyncio
import os
import time
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import cloudpickle
from distributed import Client, LocalCluster

from reproc import storage
from reproc.errors import ReprocError, warn
from reproc.execution import probe
from reproc.version import __version__

SAMPLE = 8  # paths to try, of an archive that may have millions
LAG_SECONDS = 5.0  # a network filesystem shows another machine's file a little late
ADMISSION_SECONDS = 90.0  # and may remember a deleted one for a minute

_REMEDY = (
    "Every worker needs the same version of reproc, and the archive and the output under the same "
    "paths as here: on a shared filesystem or in an object store."
)

cloudpickle.register_pickle_by_value(probe)


def check_workers(client: Client, readable: Sequence[str], writable: Sequence[str]) -> None:
    """Raise if a worker is unfit. Until the client closes, unfit newcomers are turned away.

    `readable` are files or folders. The `writable` folders are made if need be.
    """
    if isinstance(client.cluster, LocalCluster):
        return
    for folder in writable:
        if not storage.is_remote(folder):
            os.makedirs(folder, exist_ok=True)
    # What has vanished here too is a matter for the run, and no fault of a worker.
    sample = [url for url in _spread(readable) if _is_readable(url)]
    checks = (__version__, sample, list(writable))
    if problems := client.run_on_scheduler(probe.version_problems, __version__):
        raise ReprocError(f"The scheduler {problems[0]}. Install this version there too.")
    known = list(client.nthreads())
    _admit_newcomers(client, known, checks)
    findings = client.run(probe.examine, *checks, workers=known, on_error="ignore")
    deadline = time.monotonic() + LAG_SECONDS
    unfit = {worker: _problems(found, deadline) for worker, found in findings.items()}
    if any(unfit.values()):
        left = [token for found in findings.values() for token in found["tokens"].values()]
        client.run(probe.remove_tokens, left, on_error="ignore")
        raise ReprocError(_summary(unfit))


def _spread(urls: Sequence[str]) -> list[str]:
    count = min(len(urls), SAMPLE)
    return [urls[(len(urls) - 1) * n // max(count - 1, 1)] for n in range(count)]


def _is_readable(url: str) -> bool:
    return not probe.examine(__version__, [url], [])["problems"]


def _problems(found: Mapping[str, Any], deadline: float) -> list[str]:
    unshared = [folder for folder, token in found["tokens"].items() if not _take(token, deadline)]
    return [*found["problems"], *(f"has another folder under the name {f}" for f in unshared)]


def _take(token: str, deadline: float) -> bool:
    # Listing the folder makes a network filesystem look again.
    folder, _, name = token.rpartition("/")
    while not (storage.exists(token) if storage.is_remote(token) else name in os.listdir(folder)):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    storage.remove(token)
    return True


def _summary(problems: Mapping[str, list[str]]) -> str:
    workers_by_problem: dict[str, list[str]] = {}
    for worker in sorted(problems):
        for problem in problems[worker]:
            workers_by_problem.setdefault(problem, []).append(worker)
    lines = [f"  {', '.join(names)}: {problem}" for problem, names in workers_by_problem.items()]
    count = sum(map(bool, problems.values()))
    return "\n".join([f"{count} of {len(problems)} workers cannot take part:", *lines, _REMEDY])


def _admit_newcomers(client: Client, known: Sequence[str], checks: tuple[Any, ...]) -> None:
    name = f"reproc-admission-{uuid.uuid4().hex}"

    async def answer(event: tuple[float, Mapping[str, Any]]) -> None:
        found = event[1]
        if problems := await asyncio.to_thread(_problems, found, time.monotonic() + LAG_SECONDS):
            warn(f"The new worker {found['worker']} is left out: it {problems[0]}. {_REMEDY}")

    client.subscribe_topic(name, answer)
    client.register_plugin(probe.Expiry(name, client.id), name=name)
    client.register_plugin(probe.Admission(name, known, ADMISSION_SECONDS, *checks), name=name)
