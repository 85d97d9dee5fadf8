"""accumulate, climatology and verify agree on the period of a frame, also at a record's ends."""

import dask
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import reproc
from tests.support.climate import model
from tests.support.datasets import frames


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def steady(first, last, hours=6, quantity="RATE"):
    """0.1 mm an hour."""
    count = len(pd.date_range(first, last, freq=f"{hours}h"))
    value = 0.1 * hours if quantity == "ACRR" else 0.1
    return frames(np.full((count, 1, 1), value), quantity, first, round(hours * 3600))


def totals(data, by, **options):
    return reproc.climatology(data, by=by, statistics="total", **options).squeeze(["y", "x"])


DAYS = pd.period_range("2023-01", "2023-12", freq="M").days_in_month.to_numpy()
YEARS = {
    "from midnight": ("2023-01-01T00:00", "2023-12-31T18:00"),
    "to midnight": ("2023-01-01T06:00", "2024-01-01T00:00"),
    "with both": ("2023-01-01T00:00", "2024-01-01T00:00"),
    "one frame more": ("2023-01-01T00:00", "2024-01-01T06:00"),
}


@pytest.mark.parametrize("quantity", ["RATE", "ACRR"])
@pytest.mark.parametrize("ends", YEARS.values(), ids=YEARS)
def test_a_year_has_twelve_whole_months(ends, quantity):
    data = steady(*ends, quantity=quantity)
    for series in data, reproc.accumulate(data, window="1d").compute():
        np.testing.assert_allclose(totals(series, "month")["total"], DAYS * 2.4, rtol=1e-6)
        months = reproc.accumulate(series, window="month")["ACRR"].squeeze()
        np.testing.assert_allclose(months, DAYS * 2.4, rtol=1e-6)
        assert reproc.accumulate(series, window="year")["time"].dt.year.values.tolist() == [2024]
        for by in "year", ["year", "month"], ["year", "hour"]:
            assert reproc.verify(series, reference=series, by=by)["year"].values.tolist() == [2023]
        assert totals(series, ["year", "month"])["year"].values.tolist() == [2023]


@pytest.mark.parametrize(
    "options", [{"closed": "left"}, {"start_hour": 6}, {"start_hour": 18}, {"accept": 0}], ids=str
)
def test_days_of_any_kind_open_no_other_year(options):
    days = reproc.accumulate(steady(*YEARS["with both"]), window="1d", **options)
    assert days.sizes["time"] == 366
    np.testing.assert_allclose(totals(days, "month")["total"], DAYS * 2.4, rtol=1e-6)


def test_months_closed_on_the_left_end_with_the_year():
    months = reproc.accumulate(steady(*YEARS["with both"]), window="month", closed="left", accept=1)
    np.testing.assert_allclose(months["ACRR"].squeeze(), DAYS * 2.4, rtol=1e-6)


def test_a_frame_opens_no_season_but_counts_in_one_that_is_open():
    spring = steady("2023-03-01T00:00", "2023-06-01T00:00")
    assert totals(spring, "season")["season"].values.tolist() == ["MAM"]
    assert reproc.accumulate(spring, window="season").sizes["time"] == 1
    year = totals(spring, "year", accept=0, fill_gaps=False)["total"]
    np.testing.assert_allclose(year, (92 * 4 + 1) * 0.6, rtol=1e-6)


def test_two_frames_open_a_month_and_so_does_a_monthly_sum():
    data = steady("2022-12-31T18:00", "2023-02-01T00:00")
    result = totals(data, "month")
    np.testing.assert_allclose(result["availability"].sel(month=[12, 1]), [2 / 124, 1], rtol=1e-6)
    months = reproc.accumulate(steady("2022-12-01T06:00", "2023-03-01"), window="month")
    np.testing.assert_allclose(totals(months, "month")["total"], [74.4, 67.2, 74.4], rtol=1e-6)


@pytest.mark.parametrize("closed", ["right", "left"])
def test_a_sum_of_the_border_image_is_no_gap_in_hours_or_in_the_whole(closed):
    hourly = reproc.accumulate(steady("2024-06-10", "2024-06-12", hours=0.25), closed=closed)
    assert hourly.sizes["time"] == 49
    np.testing.assert_allclose(totals(hourly, None, accept=1)["total"], 4.8, rtol=1e-6)
    np.testing.assert_allclose(totals(hourly, "hour", accept=1)["total"], [0.2] * 24, rtol=1e-6)


def test_a_first_sum_that_holds_one_image_of_two_counts():
    rates = steady("2024-06-10T01:00", "2024-06-10T04:00", hours=0.5)
    rates["RATE"][0] = 7
    assert reproc.climatology(reproc.accumulate(rates, accept=0.5))["maximum"] == 7


def test_a_day_of_snapshots_from_midnight_fills_every_hour():
    result = totals(steady("2024-06-01T00:00", "2024-06-01T23:45", hours=0.25), "hour", accept=1)
    np.testing.assert_allclose(result["total"], [0.1] * 24, rtol=1e-6)


def test_scores_follow_the_times_that_all_inputs_have():
    long, short = steady("2022-12-20", "2023-02-10"), steady("2023-01-01", "2023-02-01")
    scores = reproc.verify(long, reference=short, by="month")
    assert (scores["month"].values.tolist(), scores["n"].values.tolist()) == ([1], [124])
    assert reproc.verify(long, reference=short)["n"] == 125


def test_a_moving_sum_is_scored_in_the_hour_in_which_it_ends():
    moving = reproc.accumulate(
        steady("2024-06-10T01:00", "2024-06-10T08:00", 1), window="6h", every="1h"
    )
    scores = reproc.verify(moving, reference=moving, by="hour")
    assert scores["hour"].values[scores["n"] > 0].tolist() == [5, 6, 7]


@pytest.mark.parametrize("ends", [np.arange(1, 366), DAYS.cumsum()], ids=["days", "months"])
def test_a_model_without_leap_days_is_complete(ends):
    data, strict = model(ends), {"statistics": "total", "accept": 1}
    months = reproc.accumulate(data, window="month", accept=1, quantity="pr")
    np.testing.assert_allclose(months["ACRR"][:, 0, 0], 2 * DAYS, rtol=1e-6)
    assert months["image_count"].equals(months["expected_count"])
    for series in data, months:
        found = reproc.climatology(series, by="month", **strict)["total"]
        np.testing.assert_allclose(found[:, 0, 0], 2 * DAYS, rtol=1e-6)
        np.testing.assert_allclose(reproc.climatology(series, **strict)["total"], 730, rtol=1e-6)
        year = reproc.accumulate(series, window="year", accept=1)["ACRR"]
        np.testing.assert_allclose(year, 730, rtol=1e-6)


def test_datasets_that_users_opened_are_scored():
    ours, theirs = model(range(1, 61), "standard"), model(range(1, 71), "standard")
    scores = reproc.verify(ours, reference=theirs.rename(pr="rr"), by="month", quantity="pr")
    assert scores["n"].values.tolist() == [31 * 4, 29 * 4]


@pytest.mark.long
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    month=st.integers(0, 26),
    minutes=st.sampled_from([10, 15, 30, 60, 180, 360, 720, 1440]),
    months=st.integers(1, 3),
    beyond=st.tuples(*[st.one_of(st.integers(-2, 2), st.integers(-12, 25))] * 2),
    quantity=st.sampled_from(["RATE", "ACRR"]),
    fill_gaps=st.booleans(),
)
@example(month=1, minutes=5, months=1, beyond=(1, -1), quantity="RATE", fill_gaps=True)
def test_monthly_totals_agree_with_each_other_and_with_numpy(
    month, minutes, months, beyond, quantity, fill_gaps
):
    """The record is some whole months, and `beyond` them so many frames at each end."""
    step, start = np.timedelta64(minutes, "m"), np.datetime64("2022-12") + month
    times = np.arange(start + (1 - beyond[0]) * step, start + months + (1 + beyond[1]) * step, step)
    random = np.random.default_rng(month)
    values = np.float32(random.gamma(0.5, 2, (len(times), 1, 2)))
    values[..., 1][random.random((len(times), 1)) < 0.1] = np.nan
    values[[0, -1]] = 100  # a frame in the wrong month must show
    data = frames(values, quantity, str(times[0]), minutes * 60)

    own = (times - step).astype("datetime64[M]")
    opened = np.arange(start - (beyond[0] > 1), start + months + (beyond[1] > 1))
    mm = np.ma.masked_invalid(values * np.float64(minutes / 60 if quantity == "RATE" else 1))
    due = ((opened + 1).astype("datetime64[m]") - opened.astype("datetime64[m]")) // step
    wanted = [
        (mm[own == one].mean(0) * count if fill_gaps else mm[own == one].sum(0)).filled(np.nan)
        for one, count in zip(opened, due, strict=True)
    ]

    rules = {"accept": 0, "fill_gaps": fill_gaps}
    summed = reproc.accumulate(data, window="month", **rules)
    np.testing.assert_array_equal(summed["start_time"], opened.astype("datetime64[ns]"))
    np.testing.assert_allclose(summed["ACRR"], wanted, rtol=1e-6)
    grouped = reproc.climatology(data, by=["year", "month"], statistics="total", **rules)
    grouped = (
        grouped.compute().stack(cell=["year", "month"]).dropna("cell", subset=["period_start"])
    )
    np.testing.assert_array_equal(grouped["period_start"], summed["start_time"])
    np.testing.assert_allclose(grouped["total"].transpose("cell", ...), wanted, rtol=1e-6)
