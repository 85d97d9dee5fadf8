"""The time and memory of a whole `reproc run`."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import psutil


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    total_mb: float  # the peak of the resident memory of the command and its workers together
    largest_mb: float  # that of any one of them
    client_mb: float  # that of the command, which holds the scheduler


def children_cpu():
    times = os.times()
    return times.children_user + times.children_system


def watched_run(campaign, out, workers, *flags):
    command = [sys.executable, "-m", "reproc", "run", campaign, "--out", out, "--workers", workers]
    began, used, peaks = time.perf_counter(), children_cpu(), np.zeros(3)
    process = psutil.Popen([*map(str, command), *flags], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            sizes = [one.memory_info().rss for one in (process, *process.children(recursive=True))]
            peaks = np.maximum(peaks, [sum(sizes), max(sizes), sizes[0]])
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"reproc run ended with status {process.returncode}")
    return Usage(time.perf_counter() - began, children_cpu() - used, *peaks / 1e6)
