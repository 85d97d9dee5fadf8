"""The whole climate campaign on repeated CIRRUS frames: do memory, open files and speed stay flat?

    python -m tests.benchmarks.soak [--days 9] [--workers 1]

It prints each phase of the run in thirds: the peak memory and open files of all processes, and the
CPU time for a frame. A shared machine's speed drifts, so that time is also given as a multiple of
a fixed piece of work, which is timed all along. Days of data make no year, so the campaign accepts
any share of one. Each day takes about 3 GB of disk.
"""

import argparse
import os
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil

import reproc
from reproc.campaign.run.runner import Options, run_campaign
from reproc.progress import Progress
from tests.benchmarks.harness import Workspace
from tests.benchmarks.series import repeated
from tests.benchmarks.watching import watched
from tests.support.gauges import gauges_on, write_gauges

CAMPAIGN = Path(__file__).parents[2] / "campaigns/climate-record.yaml"


class Log(Progress):
    """Lines of the time, the frames done and the phase."""

    def __init__(self, path):
        self._path = path

    def begin(self, phase, total):
        self._phase, self._done = phase, 0
        self.advance(0)

    def advance(self, units=1):
        self._done += units
        with self._path.open("a") as file:
            print(time.time(), self._done, self._phase, file=file)


def prepare(folder, days):
    workspace = Workspace(folder, Path(os.environ["REPROC_SAMPLE_DATA"]))
    rain = reproc.rain_rate(reproc.open_odim(repeated(workspace, "opera-cirrus", 288 * days)[0]))
    field, random = rain["RATE"].values[0], np.random.default_rng(0)
    rows, columns = random.choice(np.argwhere(~np.isnan(field)), 2000, replace=False).T
    values = field[rows, columns] * random.gamma(10, 0.12, (24 * days, rows.size))
    write_gauges(gauges_on(rain, rows, columns, values.round(1)), folder / "gauges.csv")


def run(folder, workers):
    changes = {f"steps.{name}.accept": 0.001 for name in ("first_totals", "maxima", "levels")}
    changes |= {"inputs.radar.archive": folder / "odim"}
    changes |= {"inputs.gauges.stations": folder / "gauges.csv"}
    run_campaign(CAMPAIGN, Options(folder / "out", changes, workers=workers), Log(folder / "log"))


def fixed_work(values):
    began = time.thread_time()
    np.sqrt(values, out=values)
    return time.thread_time() - began


def thirds(log, samples):
    phases = defaultdict(list)
    for moment, done, phase in (line.split(maxsplit=2) for line in log.read_text().splitlines()):
        phases[phase].append((float(moment), int(done)))
    for phase, steps in phases.items():
        if len(steps) < 7:
            continue
        cells, marks = [], [steps[round(n * (len(steps) - 1) / 3)] for n in range(4)]
        for (start, before), (end, after) in pairwise(marks):
            own = samples[(samples[:, 0] >= start) & (samples[:, 0] <= end + 0.2)]
            each = np.ptp(own[:, 3]) / max(after - before, 1)
            cells.append(
                f"{own[:, 1].max():.0f} MB, {own[:, 2].max():.0f} files, "
                f"{each:.3f} s = {each / own[:, 4].mean():.1f} ×"
            )
        print(f"| {phase} | {marks[3][0] - marks[0][0]:.0f} s |", " | ".join(cells), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=9)
    parser.add_argument("--workers", type=int, default=1)
    options, samples, cpu = parser.parse_args(), [], {}
    values = np.ones(2**22)

    def look(members):
        with suppress(psutil.Error):
            cpu.update({one.pid: sum(one.cpu_times()[:2]) for one in members})
            memory = sum(one.memory_info().rss for one in members) / 1e6
            files = sum(one.num_fds() for one in members)
            samples.append((time.time(), memory, files, sum(cpu.values()), fixed_work(values)))

    with tempfile.TemporaryDirectory() as name:
        prepare(Path(name), options.days)
        usage = watched("-m", __spec__.name, "--run", name, options.workers, look=look)
        thirds(Path(name, "log"), np.array(samples))
    print(f"{usage.seconds / 60:.0f} min; largest process {usage.largest_mb:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        main()
