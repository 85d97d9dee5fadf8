"""A versioned SQLite file with one writer at a time, on a disk or on object storage."""

import errno
import os
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TypeAlias

from reproc import locks, storage
from reproc.errors import DamagedError, InputError, ReprocError

FORMAT_VERSION = 1  # of zarr stores and run.json; a database has its own

# Each script makes a database's next version. A released one never changes.
Schema: TypeAlias = Sequence[str]

_UPLOAD_EVERY = 30  # seconds
_PATIENCE = 120  # seconds for which a reader and the writer wait for each other


def check_format(name: str, version: int, newest: int = FORMAT_VERSION) -> None:
    if version > newest:
        raise InputError(
            f"{name} has format version {version}, and this reproc reads up to version "
            f"{newest}. Upgrade reproc, or choose another folder."
        )


class Database:
    """A connection whose transactions also reach object storage, if that is its home."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        upload_to: str | None = None,
        confirm_lock: Callable[[], None] = lambda: None,
    ) -> None:
        self.execute = connection.execute
        self.executemany = connection.executemany
        self._connection = connection
        self._upload_to = upload_to
        self._confirm_lock = confirm_lock
        self._uploaded = time.monotonic()

    @contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[None]:
        """A record of finished work may reach object storage late. A `durable` one may not."""
        self._confirm_lock()
        with self._connection:
            yield
            self._confirm_lock()
        if durable or time.monotonic() - self._uploaded > _UPLOAD_EVERY:
            self.upload()

    def upload(self) -> None:
        if self._upload_to:
            self._confirm_lock()
            storage.write_bytes(self._upload_to, self._connection.serialize())
            self._uploaded = time.monotonic()


@contextmanager
def writing(url: str, schema: Schema) -> Iterator[Database]:
    """Open, upgrade or create the database, refusing a second writer."""
    remote = storage.is_remote(url)
    with locks.sole_writer(url) as confirm_lock, _connect(url, in_place=not remote) as connection:
        _upgrade(connection, url, schema)
        database = Database(connection, url if remote else None, confirm_lock)
        try:
            yield database
        finally:
            connection.rollback()
            database.upload()


@contextmanager
def reading(url: str, schema: Schema, *, scratch: bool = False) -> Iterator[Database]:
    """Open the database. With `scratch` it is a copy, to try changes on; empty if there is none.

    One of an earlier version is always copied, so that reading never changes a file.
    """
    with ExitStack() as stack:
        connection = stack.enter_context(_connect(url if storage.exists(url) else ""))
        if scratch or _version(connection, url, schema) < len(schema):
            copy = stack.enter_context(closing(sqlite3.connect("")))
            connection.backup(copy)
            _upgrade(copy, url, schema)
            connection = copy
        else:
            connection.execute("BEGIN")  # one consistent view, though a writer is at work
        yield Database(connection)


def without_locks(path: str | Path) -> str:
    """The name under which SQLite opens a file that nobody else has open, on any filesystem."""
    return f"{Path(path).absolute().as_uri()}?nolock=1"


@contextmanager
def _connect(url: str, *, in_place: bool = False) -> Iterator[sqlite3.Connection]:
    """Where locks do not hold, only the one writer may open the file itself.

    A reader would take the writer's journal for that of a crash, and undo its work.
    """
    with ExitStack() as stack:
        path = url
        if url and not locks.system_locks_hold(url):
            if not in_place:
                path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "copy")
                _copy(url, path)
            path = without_locks(path)  # the copy too: TMPDIR may lie on the same filesystem
        try:
            yield stack.enter_context(closing(sqlite3.connect(path, timeout=_PATIENCE, uri=True)))
        except sqlite3.DatabaseError as error:
            raise _explained(error, url) from error


def _copy(url: str, to: str) -> None:
    """The file and its journal as they were at one moment, from which SQLite recovers."""
    deadline = time.monotonic() + _PATIENCE
    content, journal = _content(url), b""
    while not storage.is_remote(url):  # an object is replaced whole, and has no journal
        journal, earlier, content = _content(f"{url}-journal"), content, _content(url)
        if content == earlier:
            break
        if time.monotonic() > deadline:
            raise ReprocError(f"{url} keeps changing. Try again when its writer has ended.")
    Path(to).write_bytes(content)
    Path(f"{to}-journal").write_bytes(journal)


def _content(url: str) -> bytes:
    try:
        return storage.read_bytes(url)
    except FileNotFoundError:
        return b""


def _version(connection: sqlite3.Connection, url: str, schema: Schema) -> int:
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    check_format(url, version, len(schema))
    if version == 0 and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise InputError(f"{url} was not written by reproc. Choose another folder.")
    return version


def _upgrade(connection: sqlite3.Connection, url: str, schema: Schema) -> None:
    if scripts := "; ".join(schema[_version(connection, url, schema) :]):
        connection.executescript(f"BEGIN; {scripts}; PRAGMA user_version={len(schema)}; COMMIT")


def _explained(error: sqlite3.DatabaseError, url: str) -> Exception:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if "LOCK" in getattr(error, "sqlite_errorname", "") and code == sqlite3.SQLITE_IOERR:
        return ReprocError(
            f"{url}: the filesystem refused a lock. Run the same command again; if that fails "
            "too, choose a folder on another filesystem."
        )
    if code == sqlite3.SQLITE_FULL:
        return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), url)
    if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
        return DamagedError(f"{url} is damaged ({error}). Delete its folder to build it again.")
    return ReprocError(
        f"{url}: {error}. Check the disk's free space and permissions, then run the command again."
    )
