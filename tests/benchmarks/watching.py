"""The time and memory of a whole command, with all of its processes."""

import ctypes
import os
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import psutil

_ADOPT_ORPHANS = 36  # Linux's PR_SET_CHILD_SUBREAPER


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    client_cpu_seconds: float  # of the command's own process, which holds the scheduler
    total_mb: float  # the peak of the resident memory of the command and its workers together
    largest_mb: float  # that of any one of them
    client_mb: float


def children_cpu():
    times = os.times()
    return times.children_user + times.children_system


def watched(*arguments, look=None):
    """Run Python with these arguments. `look` gets its processes ten times a second."""
    ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1)  # so that their CPU time is counted too
    began, used, peaks = time.perf_counter(), children_cpu(), np.zeros(3)
    log, family = tempfile.TemporaryFile("w+"), set()  # noqa: SIM115
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=log)
    while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        with suppress(psutil.Error):
            members = [process, *process.children(recursive=True)]
            family.update(members[1:])
            sizes = [one.memory_info().rss for one in members]
            peaks = np.maximum(peaks, [sum(sizes), max(sizes), sizes[0]])
            if look:
                look(members)
        time.sleep(0.1)
    seconds, own = time.perf_counter() - began, sum(process.cpu_times()[:2])
    if process.wait():
        log.seek(0)
        sys.exit(f"{log.read()}The command ended with status {process.returncode}.")
    psutil.wait_procs(family, timeout=10)
    return Usage(seconds, children_cpu() - used, own, *peaks / 1e6)


def watched_run(campaign, out, workers, *flags, look=None):
    where = ["--workers", workers] if workers else []
    return watched("-m", "reproc", "run", campaign, "--out", out, *where, *flags, look=look)
