"""A versioned SQLite file with one writer at a time, on a disk or on object storage."""

import errno
import json
import os
import socket
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import psutil
from filelock import FileLock, Timeout

from reproc import storage
from reproc.errors import DamagedError, InputError, ReprocError

FORMAT_VERSION = 1  # of zarr stores and run.json; a database has its own

# Each script makes a database's next version. A released one never changes.
Schema: TypeAlias = Sequence[str]

_UPLOAD_EVERY = 30  # seconds
_LEASE = 90  # seconds without renewal after which a writer on another host counts as dead


def check_format(name: str, version: int, newest: int = FORMAT_VERSION) -> None:
    if version > newest:
        raise InputError(
            f"{name} has format version {version}, and this reproc reads up to version "
            f"{newest}. Upgrade reproc, or choose another folder."
        )


class Database:
    """A connection whose transactions also reach object storage, if that is its home."""

    def __init__(self, connection: sqlite3.Connection, upload_to: str | None = None) -> None:
        self.execute = connection.execute
        self.executemany = connection.executemany
        self._connection = connection
        self._upload_to = upload_to
        self._uploaded = time.monotonic()

    @contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[None]:
        """A record of finished work may reach object storage late. A `durable` one may not."""
        with self._connection:
            yield
        if durable or time.monotonic() - self._uploaded > _UPLOAD_EVERY:
            self.upload()

    def upload(self) -> None:
        if self._upload_to:
            storage.write_bytes(self._upload_to, self._connection.serialize())
            self._uploaded = time.monotonic()


@contextmanager
def writing(url: str, schema: Schema) -> Iterator[Database]:
    """Open, upgrade or create the database, refusing a second writer."""
    remote = storage.is_remote(url)
    with _lease(url) if remote else _lock(url), _connect(url) as connection:
        _upgrade(connection, url, schema)
        database = Database(connection, url if remote else None)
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


@contextmanager
def _connect(url: str) -> Iterator[sqlite3.Connection]:
    with ExitStack() as stack:
        path = url
        if storage.is_remote(url):
            path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "copy")
            with suppress(FileNotFoundError):
                Path(path).write_bytes(storage.read_bytes(url))
        try:
            yield stack.enter_context(closing(sqlite3.connect(path, timeout=120)))
        except sqlite3.DatabaseError as error:
            raise _explained(error, url) from error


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
    if code == sqlite3.SQLITE_FULL:
        return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), url)
    if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
        return DamagedError(f"{url} is damaged ({error}). Delete its folder to build it again.")
    return ReprocError(
        f"{url}: {error}. Check the disk's free space and permissions, then run the command again."
    )


def _busy(url: str) -> InputError:
    return InputError(
        f"Another reproc is writing to {url.rpartition('/')[0]}. "
        "Wait for it to end, or choose another folder."
    )


@contextmanager
def _lock(path: str) -> Iterator[None]:
    """The operating system frees this lock when its holder dies."""
    os.makedirs(os.path.dirname(path), exist_ok=True)
    try:
        held = FileLock(f"{path}.lock").acquire(timeout=0)
    except Timeout:
        raise _busy(path) from None
    with held:
        yield


@contextmanager
def _lease(url: str) -> Iterator[None]:
    """Object storage has no locks, so the writer keeps renewing a note that it is alive."""
    note, stop = f"{url}.lock", threading.Event()
    with suppress(FileNotFoundError):
        if _alive(**json.loads(storage.read_bytes(note))):
            raise _busy(url)

    def renew() -> None:
        holder = {"host": socket.gethostname(), "pid": os.getpid(), "renewed": time.time()}
        storage.write_bytes(note, json.dumps(holder).encode())

    def keep_renewing() -> None:
        while not stop.wait(_LEASE / 3):
            with suppress(OSError):
                renew()

    renew()
    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        storage.remove(note)


def _alive(host: str, pid: int, renewed: float) -> bool:
    fresh = time.time() - renewed < _LEASE
    return fresh and (host != socket.gethostname() or psutil.pid_exists(pid))
