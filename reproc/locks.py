"""One writer for a file: by the system's lock where that reaches every machine, else by notes."""

import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum, auto
from typing import Any

import psutil
from filelock import FileLock, Timeout

from reproc import storage
from reproc.errors import InputError, ReprocError

LEASE = 90.0  # seconds without renewal after which a writer on another machine counts as dead

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP)
_LOCAL_LOCK_OPTIONS = {"nolock", "nobrl", "local_lock=all", "local_lock=flock", "local_lock=posix"}
# Whether their locks leave the machine is not to be seen from the mount.
_UNCERTAIN = ("gpfs", "beegfs", "fuse.")


class _Reach(Enum):
    """Whom the system's lock on a file keeps out."""

    DISK = auto()  # everybody, since no other machine has the file
    NETWORK = auto()  # all machines that mount it as this one does
    MACHINE = auto()
    NOBODY = auto()


def system_locks_hold(url: str) -> bool:
    """Whether a reader and a writer of this file would see each other's locks."""
    reach = _reach(url)
    if reach is _Reach.NETWORK:
        return all(note.get("locked") for note in _notes(url).values() if _is_alive(note))
    return reach is _Reach.DISK


@contextmanager
def sole_writer(url: str) -> Iterator[Callable[[], None]]:
    """Refuse a second writer. Yields a check that raises if another has since taken over."""
    if not storage.is_remote(url):
        os.makedirs(os.path.dirname(url), exist_ok=True)
        os.close(os.open(f"{url}.lock", os.O_RDONLY | os.O_CREAT, 0o666))
    reach = _reach(url)
    with ExitStack() as stack:
        if reach is not _Reach.NOBODY:
            try:
                stack.enter_context(FileLock(f"{url}.lock").acquire(timeout=0))
            except Timeout:
                raise _busy(url) from None
        if reach is _Reach.DISK:
            yield lambda: None
        else:  # also beside a good lock, since another machine may mount the folder otherwise
            yield stack.enter_context(_Lease(url, locked=reach is _Reach.NETWORK).held())


def _reach(url: str) -> _Reach:
    if storage.is_remote(url) or _refuses_locks(f"{url}.lock"):
        return _Reach.NOBODY
    kind, options = _mount_of(url)
    if kind == "lustre":
        if "localflock" in options:
            return _Reach.MACHINE
        return _Reach.NETWORK if "flock" in options else _Reach.NOBODY
    if kind.startswith(("nfs", "cifs", "smb", "ceph")):
        return _Reach.MACHINE if options & _LOCAL_LOCK_OPTIONS else _Reach.NETWORK
    return _Reach.MACHINE if kind.startswith(_UNCERTAIN) else _Reach.DISK


def _refuses_locks(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            if hasattr(os, "lockf"):
                os.lockf(file.fileno(), os.F_TEST, 0)
    except OSError as error:
        return error.errno in _NO_LOCKS
    return False


def _mount_of(path: str) -> tuple[str, set[str]]:
    """The type and options of the innermost mount, and of several in one place the last."""
    path = os.path.realpath(path)
    mounts = psutil.disk_partitions(all=True)
    above = [one for one in mounts if path.startswith(os.path.join(one.mountpoint, ""))]
    mount = max(reversed(above), key=lambda one: len(one.mountpoint), default=None)
    return (mount.fstype, set(mount.opts.split(","))) if mount else ("", set())


class _Lease:
    """Each writer leaves a note of its own, and only then looks for others.

    So of two that start together, at least one sees the other.
    """

    def __init__(self, url: str, locked: bool) -> None:
        self._url, self._locked = url, locked
        self._note = f"{url}.lock.{uuid.uuid4().hex}"
        self._renewed = 0.0
        self._lost = False
        self._renewing = threading.Lock()
        self._ended = threading.Event()

    @contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        with ExitStack() as stack:
            stack.callback(self._withdraw)
            self._renewed = self._write()
            if rival := self._rival():
                raise _busy(self._url, rival)
            keeper = threading.Thread(target=self._keep, daemon=True)
            keeper.start()
            stack.callback(keeper.join)
            stack.callback(self._ended.set)
            yield self._confirm

    def _withdraw(self) -> None:
        with suppress(OSError):  # a note that stays runs out
            storage.remove(self._note)

    def _write(self) -> float:
        now = time.time()
        note = {"host": socket.gethostname(), "pid": os.getpid(), "locked": self._locked}
        storage.write_bytes(self._note, json.dumps({**note, "renewed": now}).encode())
        return now

    def _rival(self) -> dict[str, Any] | None:
        """Another living writer. The notes of the others go, which tells one that wakes up."""
        for url, note in _notes(self._url).items():
            if url != self._note:
                # Had it still held the system's lock, we would not have got that.
                if _is_alive(note) and not (self._locked and note.get("locked")):
                    return note
                storage.remove(url)
        return None

    def _is_overdue(self) -> bool:
        return time.time() - self._renewed > LEASE * 2 / 3

    def _renew(self) -> None:
        with self._renewing:
            if self._lost or not storage.exists(self._note):
                self._lost = True
                return
            written = self._write()
            self._lost = self._is_overdue() and self._rival() is not None
            self._renewed = written

    def _keep(self) -> None:
        while not self._ended.wait(LEASE / 6):
            with suppress(Exception):  # each store's client has its own kinds; an outage passes
                self._renew()

    def _confirm(self) -> None:
        if self._is_overdue():
            self._renew()
        if self._lost:
            raise ReprocError(
                f"Another reproc took over {self._url.rpartition('/')[0]} while this one was "
                "suspended or cut off. When that has ended, run the same command again."
            )


def _notes(url: str) -> dict[str, dict[str, Any]]:
    """By their URLs. In a bucket, format 1 kept its note under the name of the lock file."""
    folder, _, name = url.rpartition("/")
    start = f"{name}.lock" if storage.is_remote(url) else f"{name}.lock."
    notes = {}
    for found in storage.names_in(folder):
        if found.startswith(start):
            with suppress(FileNotFoundError, ValueError):
                notes[f"{folder}/{found}"] = json.loads(storage.read_bytes(f"{folder}/{found}"))
    return notes


def _is_alive(note: dict[str, Any]) -> bool:
    fresh = time.time() - note["renewed"] < LEASE
    return fresh and (note["host"] != socket.gethostname() or psutil.pid_exists(note["pid"]))


def _busy(url: str, note: dict[str, Any] | None = None) -> InputError:
    message = (
        f"Another reproc is writing to {url.rpartition('/')[0]}. "
        "Wait for it to end, or choose another folder."
    )
    if note:
        message += f" It is process {note['pid']} on {note['host']}."
        message += f" If it was killed, the folder is free within {LEASE:.0f} s."
    return InputError(message)
