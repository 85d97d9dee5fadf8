"""Ten years at five minutes on a small grid: opening, planning, graph size, memory and time.

    python -m tests.benchmarks.campaign_scale [--years 10] [--workers 2]

Reading a million files is the matter of index_scale. Here the files are empty, and their catalogue
and stack are filled directly, and `index` then confirms them. Every run lists and compares them.
"""

import argparse
import json
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import reproc
from reproc.archive.containers import Member
from reproc.archive.scanning import ScannedFile, ScannedMember, scan_files
from reproc.progress import Progress
from reproc.stack.building import build
from reproc.stack.cache import updating
from reproc.stack.layout import lay_out
from reproc.stack.writing import Outcome
from reproc.times import parse_instant
from tests.benchmarks.watching import watched_run
from tests.support.archives import list_archive
from tests.support.odim_files import write_comp
from tests.support.rain import plain_acrr, random_codes, rates_of

START, SHAPE, PER_YEAR = parse_instant("2011-01-01"), (16, 16), 105_192
HOUR_OF_CODES = random_codes((12, *SHAPE))
CAMPAIGN = """
inputs:
  radar: {archive: odim, cache: cache}
steps:
  hourly: {use: accumulate, input: radar}
  annual: {use: accumulate, input: hourly, window: year, accept: 0.5}
  diurnal: {use: climatology, input: hourly, by: hour, accept: 0.5}
outputs: [hourly, annual, diurnal]
"""


def catalogue_copies(cache, sample, folder, frames):
    """Empty files, five minutes apart, that are on record as copies of `sample`."""
    scan = scan_files(list_archive(str(sample)))
    (frame,) = scan.files[0][1][0].frames
    for first in range(0, frames, 288):
        (day := folder / f"{first // 288:04}").mkdir(parents=True)
        numbers = range(first, min(first + 288, frames))
        for number in numbers:
            (day / f"{number:07}.h5").touch()
        files = [
            (one, [ScannedMember(Member(one.url), 1, [_at(frame, number)])])
            for number, one in zip(numbers, list_archive(str(day)), strict=True)
        ]
        with cache.transaction():
            cache.catalogue.record(ScannedFile(files, scan.metadata))


def make_archive(folder, frames):
    sample = write_comp(folder / "sample.h5", HOUR_OF_CODES[0])
    with updating(str(folder / "cache")) as cache:
        catalogue_copies(cache, sample, folder / "odim", frames)
        lay_out(cache)
        build(cache, lambda *_: (-np.inf, np.inf), _fill_shards, Progress())
    assert reproc.index(folder / "odim", cache=folder / "cache")["read"] == 0


def _at(frame, number):
    return replace(frame, time=START + 300 * (number + 1), stamp=number + 1)


def _fill_shards(write_shards, tasks):
    for jobs in tasks:
        yield jobs, [_filled(job, *write_shards.args) for job in jobs]


def _filled(job, drafts):
    codes = np.where(job.stamps[:, None, None] > 0, HOUR_OF_CODES[(job.stamps - 1) % 12], 255)
    return Outcome(job.stamps, draft=draft_of(job, drafts).write(job.number, codes))


def draft_of(job, drafts):
    return replace(job.array, url=f"{drafts}/{job.segment}-{job.variable}")


def measure(years, workers):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make_archive(folder, years * PER_YEAR)
        (folder / "c.yaml").write_text(CAMPAIGN)
        began = time.perf_counter()
        frames = reproc.open_stack(folder / "cache").sizes["time"]
        figures = {"frames": frames, "open_stack, s": time.perf_counter() - began}
        run = partial(watched_run, folder / "c.yaml", folder / "out", workers)
        figures["--dry-run, s"] = run("--dry-run").seconds
        usage = run()
        figures |= {"run, s": usage.seconds, "client and scheduler, MB": usage.client_mb}
        work = json.loads((folder / "out/run.json").read_text())["work"]
        figures |= {"batches": work["batches"], "tasks in the largest graph": work["largest_graph"]}
        figures["report, kB"] = (folder / "out/report.html").stat().st_size / 1e3
        figures["--dry-run afterwards, s"] = run("--dry-run").seconds
        hours = xr.open_zarr(folder / "out/hourly.zarr")["ACRR"].values
        wanted = np.broadcast_to(plain_acrr(rates_of(HOUR_OF_CODES), 1, 12), (frames // 12, *SHAPE))
        np.testing.assert_allclose(hours, wanted, rtol=1e-6)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    short, long = (measure(years, options.workers) for years in (1, options.years))
    print(f"| | 1 year | {options.years} years | ratio |\n|---|---|---|---|")
    for name, value in short.items():
        digits = 2 * name.endswith(", s")
        ratio = long[name] / value
        print(f"| {name} | {value:,.{digits}f} | {long[name]:,.{digits}f} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
