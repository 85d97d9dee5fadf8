"""What runs on a worker or scheduler to see whether it is fit for a run.

This module is sent by value, to processes that may have no reproc, so it imports none of it.
"""

import asyncio
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin

TOKEN_PREFIX = ".reproc-token-"


def version_problems(expected: str) -> list[str]:
    try:
        version = import_module("reproc").__version__
    except ImportError:
        return ["has no reproc installed"]
    return [] if version == expected else [f"runs reproc {version}, not {expected}"]


def examine(version: str, readable: Sequence[str], writable: Sequence[str]) -> dict[str, Any]:
    """The problems found here, and the token left in each folder for the client to find."""
    problems = version_problems(version)
    tokens: dict[str, str] = {}
    if problems:
        return {"problems": problems, "tokens": tokens}
    storage = import_module("reproc.storage")
    for url in readable:
        try:
            _look_at(storage, url)
        except Exception as error:
            problems.append(f"cannot read {url} ({_cause(error)})")
            break
    for folder in writable:
        token = storage.join(folder, TOKEN_PREFIX + uuid.uuid4().hex)
        try:
            if storage.is_remote(folder):
                storage.write_bytes(token)
            else:
                open(token, "x").close()  # without making the folder, which must be there
            tokens[folder] = token
        except Exception as error:
            problems.append(f"cannot write to {folder} ({_cause(error)})")
    return {"problems": problems, "tokens": tokens}


def _look_at(storage: Any, url: str) -> None:
    if storage.filesystem(url).info(url)["type"] != "directory":
        storage.read_bytes(url, 0, 1)


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or type(error).__name__


def remove_tokens(tokens: Sequence[str]) -> None:
    for token in tokens:
        with suppress(OSError):
            import_module("reproc.storage").remove(token)


class Admission(WorkerPlugin):
    """Examines a worker that joins later, before it gets a task, and closes an unfit one.

    The client answers by taking the tokens away, which it can only do in a shared folder.
    """

    def __init__(self, topic: str, known: Sequence[str], patience: float, *checks: Any) -> None:
        self.topic, self.known, self.patience, self.checks = topic, known, patience, checks

    async def setup(self, worker: Any) -> None:
        if worker.address in self.known:
            return
        found = await asyncio.to_thread(examine, *self.checks)
        await worker.scheduler.log_event(topic=self.topic, msg={**found, "worker": worker.address})
        tokens = list(found["tokens"].values())
        if found["problems"] or not await self._taken(tokens):
            remove_tokens(tokens)
            await worker.close(reason="reproc-unfit-worker")

    async def _taken(self, tokens: Sequence[str]) -> bool:
        deadline = time.monotonic() + self.patience
        while any(map(import_module("reproc.storage").exists, tokens)):
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(0.1)
        return True


class Expiry(SchedulerPlugin):
    """Takes an Admission off a shared scheduler when its client leaves, or is killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self.client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client:
            scheduler.worker_plugins.pop(self.name, None)
            scheduler.plugins.pop(self.name, None)
