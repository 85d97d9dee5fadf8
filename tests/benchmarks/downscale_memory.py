"""Whether a continental field can be downscaled by 32 within a worker's memory.

    python -m tests.benchmarks.downscale_memory [--method dynamic] [--workers 2]

One field of 2200 × 1900 cells becomes 34 GB of rain and quality, written as zarr: OPERA's hourly
sum if REPROC_SAMPLE_DATA is set, else a synthetic one. It exits with 1 if a process needs 1.5 GB.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import reproc
from tests.benchmarks.watching import watched_run
from tests.support.climate import showers
from tests.support.datasets import frames

MOST_MB = 1500
CAMPAIGN = """
name: continent
inputs:
  coarse: {dataset: coarse.nc}
steps:
  fine: {use: downscale, input: coarse, factor: 32, method: METHOD}
outputs:
  fine: [zarr]
"""


def continent():
    if samples := os.environ.get("REPROC_SAMPLE_DATA"):
        return reproc.open_odim(Path(samples, "opera-nimbus/T_PASH22_C_EUOC_20241126020000.hdf"))
    print("SYNTHETIC data: REPROC_SAMPLE_DATA is not set.")
    values = np.zeros((1, 2200, 1900))
    values[0, 900:1400, 700:1200] = showers((500, 500))
    return frames(values, "ACRR", first="2024-06-01T01:00", cadence=3600)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", default="dynamic", choices=["dynamic", "spline"])
    parser.add_argument("--workers", type=int, default=2)
    options, coarse = parser.parse_args(), continent()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        reproc.write_netcdf(coarse, folder / "coarse.nc")
        (folder / "c.yaml").write_text(CAMPAIGN.replace("METHOD", options.method))
        usage = watched_run(folder / "c.yaml", folder / "out", options.workers)
        fine = xr.open_zarr(folder / "out/fine.zarr")
        strip = fine["ACRR"][0, 1200 * 32 : 1216 * 32].values.reshape(16, 32, 1900, 32)
    np.testing.assert_allclose(strip.mean((1, 3), float), coarse["ACRR"][0, 1200:1216], rtol=1e-5)
    print(f"{fine.nbytes / 1e9:.0f} GB in {usage.seconds:.0f} s")
    print(f"largest process: {usage.largest_mb:.0f} MB (at most {MOST_MB})")
    return int(usage.largest_mb > MOST_MB)


if __name__ == "__main__":
    sys.exit(main())
