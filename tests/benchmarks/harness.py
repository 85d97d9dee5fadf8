"""Times reproc and a peer in turn, in one process that is pinned to the same cores."""

import gc
import os
import statistics
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import dask
import psutil


@dataclass(frozen=True)
class Workspace:
    folder: Path  # empty, and removed afterwards
    samples: Path | None  # the real files; without them a row makes synthetic data


@dataclass(frozen=True)
class Contest:
    ours: Callable[[], object]
    peer: Callable[[], object]
    # Asserts that the two answers agree. None only where the algorithms differ.
    agree: Callable[[object, object], None] | None
    peer_share: float = 1  # of our work; a slow peer does less, and its time is scaled up


@dataclass(frozen=True)
class Row:
    name: str
    beside: str
    target: float | None  # the least ratio of the peer's time to ours
    prepare: Callable[[Workspace], Contest]
    cores: int = 1  # one, so that a serial peer is not beaten by threads alone


def measure_row(module, number, workspace, repeats):
    return measure(import_module(module).ROWS[number], workspace, repeats)


def measure(row, workspace, repeats):
    """The median ratio and each side's median time and peak memory, after a warm-up."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-row.cores :])
    with dask.config.set(scheduler="threads", num_workers=row.cores):
        contest = row.prepare(workspace)
        answers = contest.ours(), contest.peer()
        if contest.agree:
            contest.agree(*answers)
        del answers
        runs = [(timed(contest.ours), timed(contest.peer)) for _ in range(repeats)]
    return {
        "ratio": statistics.median(peer[0] / ours[0] for ours, peer in runs) / contest.peer_share,
        "ours_s": statistics.median(ours[0] for ours, _ in runs),
        "peer_s": statistics.median(peer[0] for _, peer in runs) / contest.peer_share,
        "ours_mb": max(ours[1] for ours, _ in runs),
        "peer_mb": max(peer[1] for _, peer in runs),
        "checked": contest.agree is not None,
    }


def timed(work):
    """Seconds, and the peak of resident memory in MB."""
    gc.collect()
    with PeakMemory() as memory:
        began = time.perf_counter()
        work()
        seconds = time.perf_counter() - began
    return seconds, memory.peak_mb


class PeakMemory:
    """Samples the resident memory of one process, this one by default."""

    def __init__(self, pid=None):
        self._process = psutil.Process(pid)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch)
        self.peak_mb = 0.0

    def _watch(self):
        with suppress(psutil.NoSuchProcess):
            while True:
                self.peak_mb = max(self.peak_mb, self._process.memory_info().rss / 1e6)
                if self._stop.wait(0.02):
                    return

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
