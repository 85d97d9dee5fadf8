"""What reproc itself has written inside an archive, and so is no part of it."""

import json
import sqlite3
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

from reproc import storage
from reproc.errors import warn

CATALOGUE_NAME = "catalogue.sqlite"
STACK_NAME = "stack"
RUN_STATE_NAME = ".reproc"
RECORD_NAME = "run.json"

_OF_EVERY_RUN = {RECORD_NAME, "report.html"}
_BEGINNINGS = (CATALOGUE_NAME, RUN_STATE_NAME)  # locks and journals too
_ENDINGS = (".zarr", storage.PARTIAL_SUFFIX)


def is_own_name(name: str) -> bool:
    """Whatever folder it is in."""
    return name.startswith(_BEGINNINGS) or name.endswith(_ENDINGS)


def written_by_run(folder: str) -> Callable[[str], bool]:
    """A test for the names in a folder that has a run's state or record."""
    latest = _latest_outputs(folder)
    known = {*_OF_EVERY_RUN, *latest}
    if not storage.exists(storage.join(folder, RUN_STATE_NAME)):
        return (known if latest else set()).__contains__
    for name in ("state.sqlite", "state-copy.sqlite"):
        with suppress(OSError, sqlite3.Error):
            return {*known, *_claimed(storage.join(folder, RUN_STATE_NAME, name))}.__contains__
    folders = (url.rpartition("/")[2] for url in storage.folders_in(folder))
    doubtful = {name for name in folders if not is_own_name(name)} - known - {"cache"}
    if doubtful:
        warn(
            f"{folder} holds a run whose state cannot be read, so {', '.join(sorted(doubtful))} "
            "in it may be outputs, and are passed over. If they hold input, name them as "
            f"archives, or delete {RUN_STATE_NAME} and the outputs there."
        )
    return (known | doubtful).__contains__


def _claimed(state: str) -> list[str]:
    """A run puts each output on record before it writes there."""
    remote = storage.is_remote(state)
    # Without locks, which some filesystems lack, and without any change to another's folder.
    address = ":memory:" if remote else f"{Path(state).absolute().as_uri()}?mode=ro&immutable=1"
    with closing(sqlite3.connect(address, uri=True)) as connection:
        if remote and (content := storage.read_bytes(state)):
            connection.deserialize(content)
        return [path for (path,) in connection.execute("SELECT path FROM exports")]


def _latest_outputs(folder: str) -> list[str]:
    """These are known even after the state was lost."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        steps = json.loads(storage.read_bytes(storage.join(folder, RECORD_NAME)))["steps"]
        return [path for step in steps for path in step["outputs"]]
    return []


class OwnFiles:
    """Tells them by their URLs. Given the folders of all `runs`, it need not look for them."""

    def __init__(self, runs: Collection[str] | None = None) -> None:
        self._runs = runs
        self._test_in = cache(self._find_test)
        self._holds_folder = cache(self.holds)

    def holds(self, url: str, start: int) -> bool:
        """What `url` names before the position `start` is the user's choice."""
        if len(url) < start:
            return False
        folder, _, name = url.rpartition("/")
        if is_own_name(name) or (
            name == STACK_NAME and storage.exists(f"{folder}/{CATALOGUE_NAME}")
        ):
            return True
        return len(folder) >= max(start, 1) and (
            self._holds_folder(folder, start) or self._test_in(folder)(name)
        )

    def _find_test(self, folder: str) -> Callable[[str], bool]:
        if self._runs is None:
            is_run = any(storage.exists(f"{folder}/{n}") for n in (RUN_STATE_NAME, RECORD_NAME))
        else:
            is_run = folder in self._runs
        return written_by_run(folder) if is_run else lambda _: False
