"""Writing and running small campaigns."""

import warnings
from unittest import mock

import xarray as xr

import reproc

HOURLY = """\
name: test
inputs:
  radar: {archive: odim}
steps:
  hourly: {use: accumulate, input: radar, window: 1h, accept: 0.75}
outputs:
  hourly: [zarr]
"""


def without_report():
    """Drawing takes longer than most small runs, and has tests of its own."""
    return mock.patch("reproc.report.page.render_report", new=mock.Mock(return_value=""))


class Project:
    """A campaign file with its results in `out` beside it."""

    def __init__(self, folder, text=HOURLY, scheduler=None):
        self.file, self.out, self._scheduler = folder / "campaign.yaml", folder / "out", scheduler
        self.file.write_text(text)

    def run(self, dry_run=False, **changes):
        """Dots in the keys of `changes` are written as double underscores."""
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        with warnings.catch_warnings(), without_report():
            warnings.simplefilter("ignore", reproc.ReprocWarning)  # they are in the record
            return reproc.run(
                self.file, out=self.out, set=changes, dry_run=dry_run, scheduler=self._scheduler
            )

    def load(self, name="hourly"):
        return xr.open_zarr(self.out / f"{name}.zarr").compute(scheduler="sync")


def computed(record):
    """Frames computed, by step."""
    counts = {}
    for step in record["steps"]:
        counts[step["name"]] = counts.get(step["name"], 0) + step["computed"]
    return counts


def snapshot(folder):
    """What shows whether a file was written again."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): (p.stat().st_ino, p.stat().st_mtime_ns) for p in files}
