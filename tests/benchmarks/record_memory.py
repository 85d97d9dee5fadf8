"""The memory of the steps of a climate record, each as a whole command on one worker of 3 GB.

    python -m tests.benchmarks.record_memory [cirrus] [years]

`cirrus` runs each step on OPERA's 1-km grid. `years` adjusts and scores one year and ten years of
hourly sums on a small grid, with a CSV table of 1,000 gauges.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import reproc
from reproc.conventions.cartesian import grid_of
from tests.benchmarks.harness import Workspace
from tests.benchmarks.series import repeated
from tests.benchmarks.watching import watched_run
from tests.support.datasets import frames
from tests.support.gauges import gauges_on, write_gauges

CIRRUS = """
inputs:
  radar: {archive: odim, quantity: DBZH}
  sparse: {archive: sparse/odim, quantity: DBZH}
  gauges: {stations: gauges.csv}
  years: {dataset: years.nc}
steps:
  hourly: {use: accumulate, input: radar}
  adjust: {use: adjust, input: hourly, gauges: gauges}
  adjust_by_ked: {use: adjust, input: hourly, gauges: gauges, method: ked}
  remove_clutter: {use: remove_clutter, input: radar}
  advect: {use: advect, input: sparse}
  maxima: {use: climatology, input: years, by: year, statistics: [maximum]}
  clutter_mask: {use: clutter_mask, input: years}
  return_levels: {use: return_levels, input: maxima, periods: [2, 10], shape: pooled}
cluster: {memory: 3GB}
"""
YEARS = """
inputs:
  radar: {dataset: "radar_*.nc"}
  gauges: {stations: gauges.csv}
steps:
  adjusted: {use: adjust, input: radar, gauges: gauges, method: additive}
  scores: {use: verify, input: radar, reference: gauges, by: station}
cluster: {memory: 3GB}
"""


def cirrus(folder):
    samples, random = Path(os.environ["REPROC_SAMPLE_DATA"]), np.random.default_rng(0)
    paths = repeated(Workspace(folder, samples), "opera-cirrus", 12)
    (folder / "sparse").mkdir()
    repeated(Workspace(folder / "sparse", samples), "opera-cirrus", 5, cadence=900)
    rain = reproc.rain_rate(reproc.open_odim(paths[0]))
    field = rain["RATE"].values[0]
    rows, columns = random.choice(np.argwhere(~np.isnan(field)), 8000, replace=False).T
    write_gauges(
        gauges_on(rain, rows, columns, [1.2 * field[rows, columns]]), folder / "gauges.csv"
    )
    years = [field + np.float32(500 + 50 * random.random()) for _ in range(3)]
    sums = frames(years, "ACRR", "2022-01-01", 365 * 86400, grid=grid_of(rain))
    reproc.write_netcdf(sums, folder / "years.nc")
    (folder / "c.yaml").write_text(CIRRUS)
    steps = "adjust", "adjust_by_ked", "remove_clutter", "advect", "clutter_mask", "return_levels"
    for step in steps:
        usage = watched_run(folder / "c.yaml", folder / "out", 1, "--set", f"outputs=[{step}]")
        print(f"{step}: {usage.largest_mb:.0f} MB in the largest process, {usage.seconds:.0f} s")


def write_years(folder, years):
    random = np.random.default_rng(0)
    rows, columns = random.integers(32, size=(2, 1000))
    for year in range(years):
        first = str(pd.Timestamp("2011-01-01T01:00") + pd.Timedelta(hours=8760 * year))
        rain = random.gamma(1, 1, (8760, 32, 32)).round(1) * (random.random((8760, 1, 1)) < 0.1)
        reproc.write_netcdf(radar := frames(rain, "ACRR", first, 3600), folder / f"radar_{year}.nc")
        table = pd.DataFrame(rain[:, rows, columns], pd.Index(radar["time"].values, name="end"))
        table.add_prefix("g").to_csv(folder / "gauges.csv", mode="a", header=not year)
    places = gauges_on(radar, rows, columns, np.zeros((1, 1000)))
    xr.Dataset(
        {"lon": places["longitude"].variable, "lat": places["latitude"].variable}
    ).assign_coords(station=places["station"].values).to_dataframe().to_csv(folder / "places.csv")
    (folder / "c.yaml").write_text(YEARS.replace("gauges.csv", "gauges.csv, positions: places.csv"))


def years(folder):
    peaks = []
    for count in 1, 10:
        (own := folder / str(count)).mkdir()
        write_years(own, count)
        usage = watched_run(own / "c.yaml", own / "out", 1)
        peaks.append(usage.total_mb)
        print(f"{count} years: {usage.total_mb:.0f} MB in all processes, {usage.seconds:.0f} s")
    print(f"ratio: {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    for work in cirrus, years:
        if work.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as name:
                work(Path(name))
