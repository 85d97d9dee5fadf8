"""`python -m tests.benchmarks.index_scale [FILES]`: ten times the files in at most 12 times as
long, none opened again if unchanged, and a CIRRUS campaign in under 1.5 GB a worker."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client

import reproc
from tests.benchmarks.harness import PeakMemory, Workspace
from tests.benchmarks.series import repeated
from tests.support.archives import MIDNIGHT, count_openings, raw_at
from tests.support.odim_files import comp_bytes

CAMPAIGN = Path(__file__).parents[2] / "campaigns/hourly-accumulation.yaml"


def write_archive(folder, count):
    """A file every five minutes, in daily folders. Only date and time differ from a template."""
    template = comp_bytes(raw_at(0), time="1999-12-31T23:59:58")
    for n in range(count):
        moment = np.datetime64(MIDNIGHT + 300 * n, "s").item()
        date, clock = f"{moment:%Y%m%d}", f"{moment:%H%M%S}"
        (folder / date).mkdir(parents=True, exist_ok=True)
        content = template.replace(b"19991231", date.encode()).replace(b"235958", clock.encode())
        (folder / date / f"{clock}.h5").write_bytes(content)


def cpu_seconds():
    """With the processes that run the HDF5 library, alive or not."""
    return sum(sum(p.cpu_times()[:4]) for p in [psutil.Process(), *psutil.Process().children()])


def timed_index(folder, count):
    began, used = time.perf_counter(), cpu_seconds()
    with PeakMemory() as memory:
        summary = reproc.index(folder / "odim", cache=folder / "cache")
    seconds, cpu = time.perf_counter() - began, cpu_seconds() - used
    assert summary["complete"]
    assert summary["series"][0]["present"] == count
    print(
        f"{count:,} files, {summary['read']:,} read: {seconds:.1f} s, {cpu:.1f} s of CPU, "
        f"{memory.peak_mb:.0f} MB",
        flush=True,
    )
    return seconds


def scaling(scratch, most):
    seconds = {}
    for count in (10, most // 10, most):  # the first warms up
        write_archive(scratch / f"{count}/odim", count)
        seconds[count] = timed_index(scratch / f"{count}", count)
    with pytest.MonkeyPatch.context() as patch:
        opened = count_openings(patch)
        timed_index(scratch / f"{most}", most)
    ratio = seconds[most] / seconds[most // 10]
    print(f"Ten times the files took {ratio:.1f} times as long (at most 12).")
    print(f"Indexing them again opened {len(opened)} (none).")
    return ratio <= 12 and not opened


def worker_memory(scratch):
    samples = os.environ.get("REPROC_SAMPLE_DATA")
    repeated(Workspace(scratch, Path(samples) if samples else None), "opera-cirrus", 96)
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **options) as client:
        (pid,) = client.run(os.getpid).values()
        with PeakMemory(pid) as memory:
            reproc.run(
                CAMPAIGN, out=scratch / "out", set={"inputs.radar.archive": scratch / "odim"}
            )
        readers = sum(child.memory_info().rss for child in psutil.Process(pid).children()) / 1e6
    kind = "CIRRUS" if samples else "SYNTHETIC CIRRUS"
    print(f"{kind}: the worker took {memory.peak_mb:.0f} MB and HDF5 {readers:.0f} (under 1,500).")
    return memory.peak_mb + readers < 1500


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="?", type=int, default=100_000)
    most = parser.parse_args().files
    with tempfile.TemporaryDirectory() as scratch:
        met = [scaling(Path(scratch), most), worker_memory(Path(scratch))]
    sys.exit(0 if all(met) else "A target was missed.")


if __name__ == "__main__":
    main()
