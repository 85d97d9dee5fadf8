"""Campaigns over radars whose sweeps have cycles of their own."""

import numpy as np
import pytest

import reproc
from tests.support.campaigns import Project, computed
from tests.support.strategies import (
    MM_PER_HOUR,
    RAIN,
    free_running,
    seconds_of,
    shared_nominal_times,
    sweden,
    task,
    two_tasks,
    write_archive,
)

pytestmark = pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")

GRID = "{pixel_size: 2000, size: [16000, 2000]}"
SUMS = f"""\
name: sums
inputs:
  radar: {{archive: odim}}
batch: 1h
steps:
  lowest: {{use: ppi, input: radar, method: nearest, grid: {GRID}}}
  hourly: {{use: accumulate, input: lowest, window: 1h}}
outputs:
  hourly: [zarr]
"""
COLUMNS = f"""\
name: columns
inputs:
  radar: {{archive: odim}}
batch: 5min
period: {{start: "2024-06-01T00:15", end: "2024-06-01T00:40"}}
steps:
  corrected: {{use: correct_attenuation, input: radar, ATT_QCOn: false}}
  columns:
    {{use: column_products, input: corrected, method: nearest, max_layer: [0.7, 15], grid: {GRID}}}
  classes: {{use: classify_convection, input: corrected, grid: {GRID}}}
outputs:
  columns: [zarr]
  classes: [zarr]
"""
CASES = {
    "sweden": (sweden(), lambda _, t: RAIN * (t % 900 >= 300), [8 / 12]),
    "two tasks": (two_tasks(), lambda *_: RAIN, [1, 1]),
    "free": (task(free_running(), [0.5]), lambda *_: RAIN, [1] * 6),
    "shared": (shared_nominal_times("blocks"), lambda _, t: RAIN * (t % 900 == 0), [4 / 12]),
}


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_hourly_sums(tmp_path, scheduler, case):
    deliveries, code, shares = CASES[case]
    write_archive(tmp_path / "odim", deliveries, code)
    project = Project(tmp_path, SUMS, scheduler)
    assert project.run()["inputs"]["radar"]["skipped"] == []
    sums = project.load()["ACRR"].values[1 : 1 + len(shares), 0]
    np.testing.assert_allclose(sums, np.outer(shares, [MM_PER_HOUR] * 8), rtol=1e-5)


@pytest.mark.long
def test_columns_reach_over_the_borders_of_batches_and_of_the_period(tmp_path, scheduler):
    write_archive(tmp_path / "odim", sweden(), lambda _, start: 64 + 2 * (start // 900 * 15))
    project = Project(tmp_path, COLUMNS, scheduler)
    project.run()
    columns = project.load("columns")
    assert seconds_of(columns) == [1200, 1500, 1800, 2100, 2400]
    assert columns["DBZH"].values[:, 0, 4].tolist() == [15, 15, 30, 30, 30]  # from 40° alone
    volume = reproc.open_stack(project.out / "cache/radar", end="2024-06-01T00:40")
    classes = reproc.classify_convection(volume, grid={"pixel_size": 2000, "size": [16000, 2000]})
    np.testing.assert_array_equal(project.load("classes")["QIND"], classes["QIND"][4:])

    write_archive(tmp_path / "odim", task([1980], [40], by_sweep=True), lambda *_: 164)
    assert computed(project.run())["columns"] == 3
    assert project.load("columns")["DBZH"].values[:, 0, 4].tolist() == [15, 15, 50, 50, 50]
