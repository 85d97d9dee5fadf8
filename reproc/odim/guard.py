"""The HDF5 library, kept in child processes, so that a file that crashes it costs that file only.

A child serves one request at a time and is then kept for the next, so there are as many as there
are threads reading at once. They are plain subprocesses because dask's workers, being daemonic,
may not use multiprocessing.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any, cast

import numpy as np

from reproc.errors import ReprocError, UnusableFileError
from reproc.odim import limits
from reproc.odim.guard_verdicts import no_answer

_REQUESTS_PER_CHILD = 20_000  # what the library leaks must not add up over a million files
_TICK = 0.2  # seconds between two looks at a child
_BROKEN = (OSError, EOFError, pickle.UnpicklingError)
_ENVIRONMENT = {
    "HDF5_PLUGIN_PRELOAD": "::",  # no filter plugins
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # Keep the memory of one file for the next: fresh pages cost more than the parsing.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**26),
}


class _Child:
    def __init__(self) -> None:
        self.served = 0
        self.overdue = False
        self.waited: list[float] = []  # seconds, while a request is open
        self.ended = threading.Event()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "reproc.odim.guard_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **_ENVIRONMENT, "PYTHONPATH": os.pathsep.join(_import_path())},
            start_new_session=True,  # Ctrl-C is for the parent; it must not look like a crash
        )
        self.requests = cast(IO[bytes], self.process.stdin)
        self.replies = cast(IO[bytes], self.process.stdout)
        _widen(self.requests)
        try:
            pickle.load(self.replies)
        except _BROKEN:
            self.end()
            raise ReprocError(
                "The process that reads HDF5 did not start. To see why, run: "
                f"{sys.executable} -c 'import reproc.odim.guard_process'"
            ) from None
        threading.Thread(target=self._watch, daemon=True).start()

    def ask(self, request: tuple[Any, ...]) -> tuple[str, Any]:
        self.waited = [0.0]
        try:
            pickle.dump(request, self.requests, protocol=5)
            self.requests.flush()
            reply = pickle.load(self.replies)
        except BaseException:
            self.end()
            raise
        finally:
            self.waited = []
        self.served += 1
        return reply

    def _watch(self) -> None:
        """Count ticks and not the clock, which runs on while a job is suspended."""
        while not self.ended.wait(_TICK):
            if waited := self.waited:
                waited[0] += _TICK
                if waited[0] > limits.WALL_SECONDS:
                    self.overdue = True
                    self.process.kill()

    @property
    def hung(self) -> bool:
        return self.overdue or -self.process.returncode == getattr(signal, "SIGPROF", None)

    def end(self) -> None:
        self.ended.set()
        self.process.kill()
        self.process.wait()
        self.disconnect()

    def disconnect(self) -> None:
        for pipe in (self.requests, self.replies):
            with suppress(OSError):
                pipe.close()


_idle: list[_Child] = []


def start_meanwhile() -> None:
    """Have a child ready by the time that a short command has made its imports."""

    def start() -> None:
        with suppress(ReprocError):  # the first request reports it
            _idle.append(_Child())

    threading.Thread(target=start, daemon=True).start()


def describe(content: bytes, name: str) -> dict[str, Any]:
    """The file's attributes and chunk tables, in the form that `hdf5_tree` states."""
    return _request(name, (content, None, 0))


def read_array(content: bytes, name: str, path: str, nbytes: int) -> np.ndarray:
    return _request(name, (content, path, nbytes))


def _request(name: str, request: tuple[Any, ...], fresh: bool = False) -> Any:
    child = _Child() if fresh else _take()
    try:
        problem, result = child.ask(request)
    except _BROKEN:
        if child.served and not child.hung:  # an earlier file or the system may be to blame
            return _request(name, request, fresh=True)
        raise UnusableFileError(name, no_answer(hung=child.hung)) from None
    if child.served < _REQUESTS_PER_CHILD:
        _idle.append(child)
    else:
        child.end()
    if problem:
        raise UnusableFileError(name, problem)
    return result


def _take() -> _Child:
    try:
        return _idle.pop()
    except IndexError:
        return _Child()


def _import_path() -> list[str]:
    """The parent's, without the working directory unless reproc itself comes from there."""
    home = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    paths = [os.fspath(path) for path in sys.path if path]
    return paths if home in paths else [*paths, home]


def _widen(pipe: IO[bytes]) -> None:
    """Fewer switches between the processes while a file is handed over."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)


@atexit.register
def end_children() -> None:
    while _idle:
        _idle.pop().end()


def _disown_children() -> None:
    while _idle:
        child = _idle.pop()
        child.disconnect()
        child.process.returncode = 0  # not this process's to wait for


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_children)
