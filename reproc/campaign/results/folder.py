"""The folder of a run, and the record of what reproc has written there.

A path is put on record before it is written, and its content after. So whatever is not on record
belongs to someone else, and whatever a kill leaves half done is done again.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from reproc import database, storage
from reproc.archive.listing import RUN_STATE_NAME
from reproc.errors import InputError

RECORD_NAME, REPORT_NAME, CACHE_NAME = "run.json", "report.html", "cache"

_STATE = f"{RUN_STATE_NAME}/state.sqlite"
_FORMAT_1 = """
CREATE TABLE stores (
    id INTEGER PRIMARY KEY AUTOINCREMENT, path TEXT UNIQUE, signature TEXT, recipe TEXT,
    layout TEXT, published TEXT DEFAULT '', moving_from TEXT);
CREATE TABLE shards (store INTEGER, number INTEGER, stamps BLOB, columns TEXT,
    PRIMARY KEY (store, number));
CREATE TABLE summaries (name TEXT PRIMARY KEY, recipe TEXT, span INTEGER);
CREATE TABLE parts (stamp TEXT PRIMARY KEY, description TEXT, bytes INTEGER);
CREATE TABLE exports (path TEXT PRIMARY KEY, stamp TEXT);
CREATE TABLE odim_files (folder TEXT, time INTEGER, path TEXT, stamp TEXT,
    PRIMARY KEY (folder, time));
"""
_SCHEMA = (_FORMAT_1,)


class RunFolder:
    """Paths on record are relative, so the folder can be moved."""

    def __init__(self, url: str, opened: database.Database) -> None:
        self.url = url
        self.execute, self.executemany = opened.execute, opened.executemany
        self.transaction = opened.transaction

    def at(self, path: str) -> str:
        return storage.join(self.url, path)

    def owned(self) -> set[str]:
        query = "SELECT path FROM exports UNION SELECT path FROM stores"
        return {path for (path,) in self.execute(query)}

    def refuse_foreign(self, paths: list[str]) -> None:
        for path in sorted(set(paths) - self.owned()):
            _refuse_existing(self.at(path))

    def exported(self, path: str) -> str | None:
        """The stamp of what the file holds: empty if unknown, and None if it was never claimed."""
        row = self.execute("SELECT stamp FROM exports WHERE path = ?", (path,)).fetchone()
        return row and row[0]

    def set_exported(self, path: str, stamp: str) -> None:
        with self.transaction(durable=not stamp):
            self.execute("INSERT OR REPLACE INTO exports VALUES (?, ?)", (path, stamp))

    def disown(self, path: str) -> None:
        """For a path that no longer exists."""
        with self.transaction():
            own = "SELECT id FROM stores WHERE path = ?"
            self.execute(f"DELETE FROM shards WHERE store IN ({own})", (path,))
            self.execute("DELETE FROM stores WHERE path = ?", (path,))
            self.execute("DELETE FROM exports WHERE path = ?", (path,))
            self.execute("DELETE FROM odim_files WHERE folder = ?", (path,))


def is_run(url: str) -> bool:
    return storage.exists(storage.join(url, _STATE))


@contextmanager
def writing(url: str) -> Iterator[RunFolder]:
    """Refuses a second run, and a folder in which other people's files would be overwritten."""
    _check(url)
    with database.writing(storage.join(url, _STATE), _SCHEMA) as opened:
        opened.upload()
        yield RunFolder(url, opened)


@contextmanager
def reading(url: str) -> Iterator[RunFolder]:
    _check(url)
    with database.reading(storage.join(url, _STATE), _SCHEMA) as opened:
        yield RunFolder(url, opened)


def _check(url: str) -> None:
    if storage.exists(url) and not storage.filesystem(url).isdir(url):
        raise InputError(f"{url} is a file. Give --out a folder.")
    if not is_run(url):
        for name in (RECORD_NAME, REPORT_NAME):
            _refuse_existing(storage.join(url, name))


def _refuse_existing(url: str) -> None:
    if storage.exists(url) and (storage.files_in(url) or storage.filesystem(url).isfile(url)):
        raise InputError(
            f"{url} exists, and this folder has no record that reproc wrote it. "
            "Move it away, or choose another --out."
        )
