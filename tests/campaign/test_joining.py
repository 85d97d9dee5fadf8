"""Records that change their grid."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import reproc
from tests.support.campaigns import Project, computed
from tests.support.odim_files import write_comp, write_pvol

NOON = 1_717_243_200
EXAMPLE = (Path(__file__).parents[2] / "campaigns/joined-record.yaml").read_text()


def codes(shape):
    return np.random.default_rng(shape).integers(70, 140, shape, np.uint8)


def rain(raw):
    return (10 ** ((raw / 2 - 32) / 10) / 200) ** (1 / 1.6)


def halved(values):
    return values.reshape(len(values), 2, 2, 3, 2).mean((2, 4))


@pytest.mark.long
def test_one_climatology_of_rates_at_2_km_and_reflectivity_at_1_km(tmp_path, scheduler):
    old, new = codes((12, 2, 3)), codes((12, 4, 6))
    rates = {"quantity": "RATE", "gain": 0.125, "offset": 0.0, "scale": 2000.0}
    for n in range(12):  # three hours each, one of them in both
        write_comp(tmp_path / f"2km/{n}.h5", old[n], time=NOON + 900 * (n + 1), **rates)
        write_comp(tmp_path / f"1km/{n}.h5", new[n], time=NOON + 7200 + 900 * (n + 1))
    project = Project(tmp_path, "batch: 2h\n" + EXAMPLE.replace("/data/", ""), scheduler)
    project.run()
    hours = [(old / 8).reshape(3, 4, 2, 3).mean(1), halved(rain(new).reshape(3, 4, 4, 6).mean(1))]
    expected = np.concatenate([hours[0][:2], hours[1]])
    np.testing.assert_allclose(project.load()["ACRR"], expected, rtol=1e-5)
    climate = xr.load_dataset(project.out / "climate.nc", engine="h5netcdf")
    for name, statistic in {"total": np.sum, "mean": np.mean, "maximum": np.max}.items():
        np.testing.assert_allclose(climate[name].squeeze(), statistic(expected, axis=0), rtol=1e-5)
    write_comp(tmp_path / "2km/10.h5", old[0], time=NOON + 900 * 11, **rates)
    counts = computed(project.run(dry_run=True))
    assert (counts["old_hourly"], counts["hourly"], counts["climate"]) == (1, 0, 0)


def test_the_lines_that_a_change_of_grid_prints_solve_it(tmp_path, scheduler):
    """The third grid has the size of the first, and lies one pixel further east."""
    fine = codes((2, 4, 6))
    parts = [
        (np.full((2, 2, 3), 110, np.uint8), {"scale": 2000.0}),
        (fine, {}),
        (np.full((2, 2, 3), 120, np.uint8), {"scale": 2000.0, "origin": (2000.0, 0.0)}),
    ]
    for hour, (raw, grid) in enumerate(parts):
        for n in range(2):
            time = NOON + 3600 * hour + 1800 * (n + 1)
            write_comp(tmp_path / f"my files/{hour}{n}.h5", raw[n], time=time, **grid)
    step = "  hourly: {use: accumulate, input: radar}\n"
    text = f"inputs:\n  radar: {{archive: my files, quantity: DBZH}}\nsteps:\n{step}"
    with pytest.raises(reproc.InputError, match=r"line 2: .*changes at 2024-06-01T13:30Z") as error:
        Project(tmp_path, text, scheduler).run()
    lines = str(error.value).rpartition("\n\n")[2]
    project = Project(tmp_path, f"{lines}\n{step}", scheduler)
    project.run()
    mean_z = halved(10 ** ((fine / 2 - 32) / 10))
    expected = [
        np.full((2, 3), rain(110)),
        ((mean_z / 200) ** (1 / 1.6)).mean(0),
        [[np.nan, rain(120), rain(120)]] * 2,
    ]
    np.testing.assert_allclose(project.load()["ACRR"], expected, rtol=1e-4)


def test_radars_are_joined_one_by_one(tmp_path, scheduler):
    for part, radars, first in ("old", "a", 1), ("new", "ab", 3):
        for radar in radars:
            for n in first, first + 1:
                path, site = tmp_path / f"{part}/{radar}{n}.h5", f"NOD:{radar}"
                write_pvol(path, elevations=[0.5], time=NOON + 900 * n, source=site)
    text = """\
inputs: {old: {archive: old}, new: {archive: new}}
steps:
  before: {use: ppi, input: old}
  after: {use: ppi, input: new}
  both: {use: join, input: [before, after]}
"""
    steps = Project(tmp_path, text, scheduler).run(dry_run=True)["steps"]
    assert [step["computed"] for step in steps if step["name"] == "both"] == [4, 2]
