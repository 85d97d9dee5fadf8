"""Opening the state of a run. A copy of it is kept, from which a damaged one is restored."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from reproc import database, locks, storage
from reproc.campaign.results import folder as layout
from reproc.campaign.results.folder import SCHEMA, STATE, STATE_COPY, RunFolder
from reproc.campaign.results.moves import MOVED_MARK, are_pending, finish_moves
from reproc.errors import DamagedError, InputError, warn
from reproc.store.inventory import fault_of, flush_folders
from reproc.times import parse_instant

_COPY_EVERY = 600  # seconds
_FRAME_NAME = re.compile(r"\d{4}/\d\d/\d\d/.*_(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z\.(?:h5|tif)")


class WritableFolder(RunFolder):
    _copied_changes = -1
    _copied_at = 0.0

    def copy_state(self) -> None:
        (changes,) = self.execute("SELECT total_changes()").fetchone()
        if changes != self._copied_changes and not are_pending(self):
            with storage.atomic_file(self.at(STATE_COPY)) as draft:
                self.execute("VACUUM INTO ?", (database.without_locks(draft),))
            flush_folders([self.at(STATE_COPY)], self.url)
            storage.remove(self.at(MOVED_MARK))
        self._copied_changes, self._copied_at = changes, time.monotonic()

    def copy_state_now_and_then(self) -> None:
        if time.monotonic() - self._copied_at > _COPY_EVERY:
            self.copy_state()


@contextmanager
def writing(url: str) -> Iterator[WritableFolder]:
    """Refuses a second run, and a folder in which other people's files would be overwritten."""
    _check(url)
    if not is_sound(storage.join(url, STATE)) and _has_a_past(url):
        with locks.sole_writer(storage.join(url, STATE)):
            _restore(url)
    with database.writing(storage.join(url, STATE), SCHEMA) as opened:
        opened.upload()
        folder = WritableFolder(url, opened)
        finish_moves(folder)
        try:
            yield folder
        finally:
            with suppress(Exception):  # the disk may be full
                folder.copy_state()


@contextmanager
def reading(url: str) -> Iterator[RunFolder]:
    """What `writing` would find. Nothing is changed."""
    _check(url)
    state, copy = storage.join(url, STATE), storage.join(url, STATE_COPY)
    sound = is_sound(state)
    with database.reading(
        state if sound else copy if is_sound(copy) else "", SCHEMA, scratch=not sound
    ) as opened:
        folder = RunFolder(url, opened)
        if not sound:
            folder.claim(_outputs_on_record(url))
        yield folder


def is_sound(url: str) -> bool:
    """An empty database is not: that is what a file that was cut to nothing opens as."""
    try:
        with database.reading(url, SCHEMA) as opened:
            is_intact = opened.execute("PRAGMA quick_check").fetchone()[0] == "ok"
            return is_intact and bool(RunFolder(url, opened).owned())
    except DamagedError:
        return False


def last_record(url: str) -> dict[str, Any]:
    """The folder's run.json; empty if there is none that reproc wrote and can read."""
    with suppress(OSError, ValueError):
        found = json.loads(storage.read_bytes(storage.join(url, layout.RECORD_NAME)))
        if isinstance(found, dict) and "reproc_format" in found:
            return found
    return {}


def _check(url: str) -> None:
    if storage.exists(url) and not storage.filesystem(url).isdir(url):
        raise InputError(f"{url} is a file. Give --out a folder.")
    if not (layout.is_run(url) or last_record(url)):
        for name in (layout.RECORD_NAME, layout.REPORT_NAME):
            layout.refuse_existing(storage.join(url, name))


def _has_a_past(url: str) -> bool:
    return layout.is_run(url) or bool(last_record(url))


def _restore(url: str) -> None:
    """The copy is mended first, so that a kill leaves the state damaged and not half true."""
    state, copy = storage.join(url, STATE), storage.join(url, STATE_COPY)
    if not (has_copy := is_sound(copy)):
        _discard(copy)
    with database.writing(copy, SCHEMA) as opened, opened.transaction():
        folder = RunFolder(url, opened)
        folder.claim(_outputs_on_record(url))
        if not has_copy or storage.exists(folder.at(MOVED_MARK)):
            _distrust(folder)
        has_outputs = bool(folder.owned())
    _discard(state)
    storage.write_bytes(state, storage.read_bytes(copy))
    if has_copy:
        warn(f"{state} was damaged or missing. It is restored from its copy.")
    elif has_outputs:
        warn(
            f"{state} was damaged or missing, and has no sound copy. The results are computed "
            "again, and the old outputs stay until the new ones are complete."
        )


def _discard(url: str) -> None:
    storage.remove(f"{url}-journal")
    storage.remove(url)


def _outputs_on_record(url: str) -> list[str]:
    return [path for step in last_record(url).get("steps", []) for path in step["outputs"]]


def _distrust(folder: RunFolder) -> None:
    """Files have moved since the copy was made, so only their checksums can tell what they are."""
    files = folder.inventory.below()
    folder.inventory.condemn(f.url for f in files if f.checksum is None or fault_of(f))
    for path in folder.owned():
        for name in storage.files_in(folder.at(path)) if not path.endswith(".zarr") else ():
            if match := _FRAME_NAME.fullmatch(name):
                row = (path, parse_instant("{}-{}-{}T{}:{}:{}".format(*match.groups())), name)
                folder.execute(
                    "INSERT INTO odim_files VALUES (?, ?, ?, '0') ON CONFLICT DO UPDATE "
                    "SET path = excluded.path, stamp = '0' WHERE path != excluded.path",
                    row,
                )
