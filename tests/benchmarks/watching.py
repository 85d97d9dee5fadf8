"""The time and memory of a whole `reproc run`."""

import subprocess
import sys
import time
from contextlib import suppress
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float
    total_mb: float  # the peak of the resident memory of the command and its workers together
    largest_mb: float  # that of any one of them


def watched_run(campaign, out, workers):
    command = [sys.executable, "-m", "reproc", "run", campaign, "--out", out, "--workers", workers]
    began, total, largest = time.perf_counter(), 0, 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            sizes = [one.memory_info().rss for one in (process, *process.children(recursive=True))]
            total, largest = max(total, sum(sizes)), max(largest, *sizes)
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"reproc run ended with status {process.returncode}")
    return Usage(time.perf_counter() - began, total / 1e6, largest / 1e6)
