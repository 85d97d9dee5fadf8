"""The program that runs the HDF5 library on behalf of `guard`. It ends when its input does."""

import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from reproc.odim import hdf5_tree, limits
from reproc.odim.guard_verdicts import may_pass


def serve() -> None:
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not end up among the replies
    idle_bytes = _address_space()
    reply: Any = "ready"
    while True:
        pickle.dump(reply, replies, protocol=5)
        replies.flush()
        try:
            content, path, nbytes = pickle.load(requests)
        except EOFError:
            return
        size = len(content) + nbytes
        seconds = limits.CPU_SECONDS + size / limits.BYTES_PER_SECOND
        _limit(idle_bytes + limits.WORKING_BYTES + 3 * size, seconds)
        reply = _answer(content, path)
        del content
        _limit(None, 0)


def _answer(content: bytes, path: str | None) -> tuple[str, Any]:
    """A problem or "", and the result."""
    try:
        if path:
            return "", hdf5_tree.read_array(content, path)
        tree = hdf5_tree.describe(content)
    except (limits.OverLimitError, hdf5_tree.LeftOutError) as error:
        return str(error), None
    except Exception as error:
        return hdf5_tree.damage(error), None
    # A field that is left out is so for good, whereas a file is tried again.
    passing = next(filter(may_pass, _problems(tree)), "")
    return passing, None if passing else tree


def _problems(node: dict[str, Any]) -> Iterator[str]:
    if "problem" in node:
        yield node["problem"]
    for child in (*node["dataset"], *node["data"], *node["quality"]):
        yield from _problems(child)


def _address_space() -> int:
    try:
        with open("/proc/self/statm") as file:
            return int(file.read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def _limit(memory: int | None, seconds: float) -> None:
    """Have the system bound this process's memory and end it if it spins, parent or no parent."""
    if sys.platform == "win32":
        return
    import resource

    signal.setitimer(signal.ITIMER_PROF, seconds)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ceiling = resource.getrlimit(resource.RLIMIT_AS)[1]
    with suppress(ValueError, OSError):  # a lower ceiling is in force already
        resource.setrlimit(resource.RLIMIT_AS, (memory or ceiling, ceiling))


if __name__ == "__main__":
    serve()
