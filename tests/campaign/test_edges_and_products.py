"""Period edges, several products and intervals in campaigns, whatever the batch and the period."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reproc
from tests.support.campaigns import Project, computed
from tests.support.climate import model
from tests.support.datasets import frames

EDGES = """\
name: edges
inputs:
  radar: {dataset: rates.nc}
steps:
  daily: {use: accumulate, input: radar, window: 1d}
  months: {use: accumulate, input: radar, window: month}
  left: {use: accumulate, input: radar, window: month, closed: left, accept: 1}
  of_days: {use: climatology, input: daily, by: [year, month], statistics: [total]}
  of_rates: {use: climatology, input: radar, by: [year, month], statistics: [total]}
  whole: {use: climatology, input: daily, statistics: [total], accept: 1}
  scores: {use: verify, input: radar, reference: radar, by: [year, month], metrics: [mae]}
outputs: [months, left, of_days, of_rates, whole, scores]
"""


def write_rates(folder, count):
    """Every 12 hours from 1 January 00:00; the value is the frame's number."""
    values = np.arange(count).repeat(4).reshape(-1, 2, 2)
    reproc.write_netcdf(frames(values, "RATE", "2023-01-01", 43200), folder / "rates.nc")


def mm(first, last):
    return 12 * sum(range(first, last + 1))


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({"batch": "16d"}, 119),
        ({"batch": "400d"}, 119),
        ({"batch": "31d", "period": {"start": "2022-12-01", "end": "2023-03-01"}}, 140),
    ],
    ids=["short batches", "one batch", "period"],
)
def test_the_files_of_two_months_give_two_months(tmp_path, scheduler, changes, count):
    write_rates(tmp_path, count)
    project = Project(tmp_path, EDGES, scheduler)
    project.run(**changes)
    wanted = [mm(1, 62), mm(63, 118)]
    assert project.load("months")["ACRR"][:, 0, 0].values.tolist() == wanted
    assert project.load("left")["ACRR"][:, 0, 0].values.tolist() == [mm(0, 61), mm(62, 117)]
    for name in "of_days", "of_rates":
        assert project.load(name)["total"][..., 0, 0].values.tolist() == [wanted]
    assert project.load("whole")["total"][0, 0] == sum(wanted)
    table = pd.read_csv(project.out / "scores.csv")
    assert table[["year", "month", "n"]].values.tolist() == [[2023, 1, 248], [2023, 2, 224]]


def test_a_lone_last_frame_counts_once_the_record_goes_on(tmp_path, scheduler):
    write_rates(tmp_path, 70)
    project = Project(tmp_path, EDGES, scheduler)
    options = {"batch": "8d", "outputs": ["scores"]}
    for end, counts in ("2023-02-01T12:00", [248]), ("2023-02-02", [248, 8]):
        record = project.run(period={"end": end}, **options)
        assert pd.read_csv(project.out / "scores.csv")["n"].tolist() == counts
    assert computed(record)["scores"] <= 16


def test_a_model_keeps_its_calendar_through_stored_stages(tmp_path, scheduler):
    model(np.arange(1, 91)).to_netcdf(tmp_path / "rates.nc")
    project = Project(tmp_path, EDGES, scheduler)
    project.run(batch="16d", outputs=["months", "of_days"])
    assert project.load("months")["ACRR"][:, 0, 0].values.tolist() == [62, 56, 62]
    assert project.load("of_days")["total"][0, :, 0, 0].values.tolist() == [62, 56, 62]


PRODUCTS = """\
name: products
batch: 8d
inputs:
  early: {dataset: early.nc}
  late: {dataset: late.nc}
  truth: {dataset: truth.nc}
steps:
  scores:
    {use: verify, input: [late, early], reference: truth, metrics: [bias], confidence: 0.9}
  months: {use: verify, input: [late, early], reference: truth, metrics: [bias], by: [year, month]}
  maps: {use: verify, input: [late, early], reference: truth, metrics: [bias], by: pixel}
outputs:
  scores: [csv]
  months: [csv, netcdf]
  maps: [zarr, netcdf]
"""


@pytest.mark.long
def test_several_products_share_a_table_and_a_report(tmp_path, scheduler):
    days = np.arange(40.0).repeat(4).reshape(-1, 2, 2)
    truth = np.where(np.isin(days, [3, 12, 14, 22, 35]), 0, np.nan)
    for name, values, part in [
        ("early", days, slice(30)),
        ("late", 2 * days, slice(10, None)),
        ("truth", truth, slice(None)),
    ]:
        data = frames(values, "ACRR", "2024-01-15", 86400).isel(time=part)
        reproc.write_netcdf(data, tmp_path / f"{name}.nc")
    project = Project(tmp_path, PRODUCTS)
    with pytest.warns(reproc.ReprocWarning, match="in 3 blocks of 1d"):
        reproc.run(project.file, out=project.out, scheduler=scheduler)
    table = pd.read_csv(project.out / "scores.csv")
    assert table[["product", "n", "bias"]].values.tolist() == [["late", 12, 32], ["early", 12, 16]]
    assert pd.read_csv(project.out / "months.csv")["bias"].tolist() == [26, 44, 13, 22]
    for maps in project.load("maps"), xr.load_dataset(project.out / "maps.nc"):
        assert (maps["bias"].sel(product="early") == 16).all()
    report = (project.out / "report.html").read_text()
    assert "a line for each product" in report
    assert "could not be drawn" not in report
