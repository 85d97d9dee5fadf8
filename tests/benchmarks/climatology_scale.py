"""Whether a climatology's memory is flat, and its time linear, in the length of the series.

    python -m tests.benchmarks.climatology_scale [--years 10] [--size 32] [--workers 2]

One campaign runs through `reproc run` on one year of hourly sums, on half of the years, and on all.
It exits with 1 if peak memory grows by more than 20 %, or if a year of the second half adds over
20 % more CPU time than one of the first.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

import reproc
from tests.benchmarks.watching import watched_run
from tests.support.climate import showers
from tests.support.datasets import frames

ALLOWANCE = 1.2
FIRST_YEAR = 2011
CAMPAIGN = """
name: scale
inputs:
  hourly: {dataset: hourly.nc}
steps:
  daily: {use: accumulate, input: hourly, window: 1d}
  moving: {use: accumulate, input: hourly, window: 24h, every: 1h}
  maxima: {use: climatology, input: moving, by: year, statistics: [maximum]}
  months: {use: climatology, input: daily, by: month, thresholds: [1, 10], quantiles: [0.99]}
  hours: {use: climatology, input: hourly, by: hour, statistics: [total, wet_fraction]}
outputs:
  maxima: [netcdf]
  months: [netcdf]
  hours: [netcdf]
"""


def write_series(path, years, size):
    """Hourly sums that repeat one day of showers. Returns their total at each pixel."""
    days = (pd.Timestamp(FIRST_YEAR + years, 1, 1) - pd.Timestamp(FIRST_YEAR, 1, 1)).days
    day = showers((24, size, size)).astype(np.float32)
    blank = np.broadcast_to(np.float32(0), (24 * days, size, size))
    data = frames(blank, "ACRR", first=f"{FIRST_YEAR}-01-01T01:00", cadence=3600)
    data["ACRR"].data = da.tile(np.tile(day, (30, 1, 1)), (days // 30 + 1, 1, 1))[: 24 * days]
    reproc.write_netcdf(data, path)
    return day.sum(0, dtype=float) * days


def measure(years, size, workers):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        total = write_series(folder / "hourly.nc", years, size)
        (folder / "scale.yaml").write_text(CAMPAIGN)
        usage = watched_run(folder / "scale.yaml", folder / "out", workers)
        for result in "months", "hours":
            found = xr.load_dataset(folder / "out" / f"{result}.nc")["total"]
            np.testing.assert_allclose(found.sum("time", skipna=False), total, rtol=1e-5)
    return usage


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--size", type=int, default=32, help="pixels along each side")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    measure(1, 2, options.workers)  # compiles the kernels
    lengths = 1, max(options.years // 2, 2), max(options.years, 3)
    runs = [measure(years, options.size, options.workers) for years in lengths]
    for years, run in zip(lengths, runs, strict=True):
        times = f"{run.seconds:6.1f} s, {run.cpu_seconds:6.1f} s of CPU"
        print(f"{years:3} years: {times}, {run.total_mb:5.0f} MB")
    early, late = np.diff([run.cpu_seconds for run in runs]) / np.diff(lengths)
    ratios = {
        "peak memory, all years / one": runs[-1].total_mb / runs[0].total_mb,
        "CPU time of a further year, late / early": late / early,
    }
    for name, ratio in ratios.items():
        print(f"{name}: {ratio:.2f} (at most {ALLOWANCE})")
    return int(max(ratios.values()) > ALLOWANCE)


if __name__ == "__main__":
    sys.exit(main())
