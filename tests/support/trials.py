"""One campaign with every kind of output, for runs that must all end alike."""

import numpy as np
import pandas as pd
import xarray as xr

import reproc
from reproc.campaign.run.runner import Options, run_campaign
from reproc.progress import Progress
from tests.support.campaigns import without_report
from tests.support.rain import Archive

CAMPAIGN = """\
inputs:
  radar: {archive: odim}
batch: 3h
steps:
  hourly: {use: accumulate, input: radar, accept: 0.5}
  strict: {use: accumulate, input: radar, accept: 1, zr_a: 400, zr_b: 1.6}
  scores: {use: verify, input: strict, reference: hourly, metrics: bias}
outputs:
  hourly: [zarr, odim, netcdf]
  scores: [csv]
"""
HOURS = range(1, 13)


class Trial:
    def __init__(self, folder):
        numbers = [number for number in range(1, 25) if number != 9]
        self.archive = Archive(folder / "odim", numbers, cadence=1800, shape=(30, 40))
        self.file = folder / "trial.yaml"
        self.file.write_text(CAMPAIGN)

    def run(self, out, progress=None, **options):
        with without_report():
            return run_campaign(self.file, Options(out, **options), progress or Progress())

    def check(self, out):
        """The outputs are whole and right, and nothing half written lies among them."""
        wanted = self.archive.sums(HOURS, accept=0.5)
        stored = xr.open_zarr(out / "hourly.zarr")["ACRR"].compute(scheduler="sync").values
        np.testing.assert_allclose(stored, wanted, rtol=1e-6)
        np.testing.assert_array_equal(xr.load_dataset(out / "hourly.nc")["ACRR"], stored)
        paths = sorted(out.glob("hourly/**/*.h5"))
        np.testing.assert_array_equal([reproc.open_odim(p)["ACRR"][0] for p in paths], stored)
        errors = self.archive.sums(HOURS, accept=1) * (0.5 ** (1 / 1.6) - 1)
        ((n, bias),) = pd.read_csv(out / "scores.csv").itertuples(index=False)
        np.testing.assert_allclose((n, bias), (np.isfinite(errors).sum(), np.nanmean(errors)), 1e-6)
        return stored


class Tally(Progress):
    """The size of each phase, and how much of it was committed. `hook` sees each step."""

    def __init__(self, hook=None):
        self.totals, self.done, self._hook = {}, {}, hook or (lambda *_: None)

    def begin(self, phase, total):
        self.phase, self.totals[phase], self.done[phase] = phase, total, 0
        self._hook(phase, 0)

    def advance(self, units=1):
        self.done[self.phase] += units
        self._hook(self.phase, units)
