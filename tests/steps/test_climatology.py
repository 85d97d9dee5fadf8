from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import reproc
from reproc.errors import InputError, ParameterError
from reproc.steps.climatology import STEP, folding
from tests.support.climate import (
    QUANTILES,
    THRESHOLDS,
    assert_matches_reference,
    chunked,
    hourly_with_gaps,
    showers,
)
from tests.support.datasets import frames, nothing_computes

NAN, INF = np.nan, np.inf
EVERYTHING = {"thresholds": THRESHOLDS, "quantiles": QUANTILES, "accept": 0.8}


@pytest.fixture(scope="module")
def hourly():
    return hourly_with_gaps()


def pixel(values, quantity="ACRR", first="2020-01-01T01:00", cadence=3600):
    return frames(np.reshape(values, (-1, 1, 1)), quantity, first=first, cadence=cadence)


def reduction(**parameters):
    defaults = {**reproc.climatology.__kwdefaults__}
    del defaults["classes"]
    return STEP.reducer(STEP.read({**defaults, **parameters}))


def in_batches(data, borders, **parameters):
    reducer = reduction(**parameters)
    cuts = pairwise([0, *borders, None])
    states = [reducer.partial(data.isel(time=slice(*cut))) for cut in cuts]
    half = len(states) // 2
    halves = [reducer.merge(states[:half]), reducer.merge(states[half:])]
    return reducer.finish(reducer.merge(halves)).compute()


@pytest.mark.parametrize(
    "by",
    [[], ["year"], ["month"], ["season"], ["hour"], ["year", "month"], ["year", "season"]],
    ids=str,
)
def test_every_statistic_equals_pandas(hourly, by):
    with nothing_computes():
        result = reproc.climatology(chunked(hourly, time=1000, y=2), by=by, **EVERYTHING)
    assert_matches_reference(result.compute(), hourly, by, 0.8)


def test_diurnal_cycle_of_each_season():
    data = hourly_with_gaps("2019-11-20", "2020-03-02", shape=(1, 3))
    result = reproc.climatology(data, by=["hour", "season"], **EVERYTHING).compute()
    assert result["mean"].dims == ("season", "hour", "y", "x")
    assert_matches_reference(result, data, ["season", "hour"], 0.8)


@pytest.mark.long
@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    by=st.sampled_from([None, "year", "month", "hour"]),
    chunks=st.tuples(st.integers(300, 9000), st.integers(1, 3), st.integers(2, 4)),
    borders=st.lists(st.integers(0, 11_000), max_size=4).map(sorted),
)
def test_chunks_and_batches_change_nothing(hourly, by, chunks, borders):
    whole = reproc.climatology(hourly, by=by, **EVERYTHING).compute()
    parts = hourly.chunk(dict(zip(("time", "y", "x"), chunks, strict=True)))
    xr.testing.assert_identical(in_batches(parts, borders, by=by, **EVERYTHING), whole)


def test_large_states_are_cut_into_strips_and_slabs(monkeypatch):
    data = hourly_with_gaps("2020-01-30", "2020-02-02", shape=(12, 5))
    monkeypatch.setattr(folding, "BLOCK_BYTES", 7000)
    monkeypatch.setattr(folding, "BUNDLE_BLOCKS", 2)
    parameters = {**EVERYTHING, "by": "month", "accept": 0}
    state = reduction(**parameters).partial(data.chunk(time=7, y=7))
    assert state["histogram"].data.chunksize[::2] == (1, 1)
    result = in_batches(data.chunk(time=7, y=7), [30], **parameters)
    assert_matches_reference(result, data, ["month"], 0)


def test_states_are_small_and_survive_zarr(hourly, tmp_path):
    reducer = reduction(by="month", **EVERYTHING)
    states = []
    for number, part in enumerate([slice(0, 240), slice(240, None)]):
        reducer.partial(hourly.isel(time=part)).to_zarr(tmp_path / str(number), consolidated=False)
        states.append(xr.open_zarr(tmp_path / str(number), consolidated=False))
    assert states[0].sizes["group"] == 1
    assert states[0]["histogram"].dtype == np.uint8
    with nothing_computes():
        result = reducer.finish(reducer.merge(states))
    assert_matches_reference(result.compute(), hourly, ["month"], 0.8)


def test_batches_that_never_ran_are_gaps_and_not_dry():
    data = pixel(np.ones(365 + 366 + 365), first="2019-01-02", cadence=86400)
    reducer = reduction(by="year")
    states = [reducer.partial(data.isel(time=part)) for part in (slice(365), slice(-73, None))]
    result = reducer.finish(reducer.merge(states)).squeeze()
    assert result["year"].values.tolist() == [2019, 2020, 2021]
    np.testing.assert_allclose(result["availability"], [1, 0, 0.2])
    np.testing.assert_array_equal(result["total"], [365, NAN, NAN])


def test_accept_is_met_exactly_and_gaps_may_stay_unfilled():
    data = pixel([2.0] * 55 + [NAN] * 45)
    assert reproc.climatology(data, accept=0.55)["total"].values == 200
    assert reproc.climatology(data, accept=0.55, fill_gaps=False)["total"].values == 110
    assert np.isnan(reproc.climatology(data, accept=0.56)["total"].values)


def test_rates_are_weighted_by_time_when_the_cadence_changes():
    coarse = pixel([8, 8, 8, 8], "RATE", first="2020-01-01T00:15", cadence=900)
    fine = pixel([0] * 6 + [2] * 6, "RATE", first="2020-01-01T01:05", cadence=300)
    data = xr.concat([coarse, fine], "time")
    for borders in ([], [4], [2, 9]):
        result = in_batches(data, borders, thresholds=5, quantiles=[0.6]).squeeze()
        found = [result[name].item() for name in ("total", "mean", "wet_fraction", "frequency")]
        assert found == [9, 4.5, 0.75, 0.5]
        assert result["count"] == 4
        assert result["quantiles"].item() == pytest.approx(8, rel=0.02)


def test_reflectivity_keeps_undetect_and_averages_linearly():
    values = np.array([[-INF, -INF, NAN], [20, -INF, NAN], [30, -INF, NAN], [-5.5, -INF, NAN]])
    result = reproc.climatology(frames(values[:, None]), quantiles=[0.25, 0.5], thresholds=20)
    result = result.squeeze().compute()
    mean = 10 * np.log10((100 + 1000 + 10**-0.55) / 4)
    np.testing.assert_allclose(result["mean"], [mean, -INF, NAN], rtol=1e-6)
    np.testing.assert_array_equal(result["maximum"], [30, -INF, NAN])
    np.testing.assert_array_equal(result["wet_fraction"], [0.75, 0, NAN])
    np.testing.assert_array_equal(result["count"], [2, 0, NAN])
    np.testing.assert_array_equal(result["quantiles"], [[-INF, -INF, NAN], [-5.5, -INF, NAN]])
    assert "total" not in result


@pytest.mark.parametrize("error", [0.002, 0.02, 0.2])
def test_quantiles_keep_their_stated_error(error):
    values = np.float32(10 ** np.random.default_rng(0).uniform(-3, 4.6, (64, 5, 5)))
    shares = np.arange(1, 16) / 16
    result = reproc.climatology(frames(values, "ACRR"), quantiles=shares, quantile_error=error)
    exact = np.quantile(values, shares, axis=0, method="inverted_cdf")
    allowed = np.where(exact < 0.01, 0.005, exact * (error + 1e-6))
    assert np.all(abs(result["quantiles"].values - exact) <= allowed)


def test_quantiles_out_of_range_are_nodata():
    result = reproc.climatology(pixel([-3, 0, 1e6]), quantiles=[0, 0.5, 1])
    np.testing.assert_array_equal(result["quantiles"].squeeze(), [NAN, 0, NAN])


def test_days_from_six_utc_belong_to_the_date_on_which_they_start():
    data = pixel([1] * 31 + [2] * 29, first="2020-01-02T06:00", cadence=86400)
    result = reproc.climatology(data, by="month", accept=1).squeeze()
    assert result["total"].values.tolist() == [31, 58]
    assert result["period_start"].values[0] == np.datetime64("2020-01-01T06:00")
    assert result["period_end"].values[1] == np.datetime64("2020-03-01T06:00")


def test_one_selected_time():
    result = reproc.climatology(pixel([1, 3]).isel(time=1))
    assert (result["total"].values, result["availability"].values) == (3, 1)


def overlapping():
    data = pixel([1, 2, 3])
    return data.assign_coords(start_time=data["start_time"] - np.timedelta64(2, "h"))


def test_overlapping_sums_have_no_total():
    assert "total" not in reproc.climatology(overlapping())
    with pytest.raises(ParameterError, match="3h sums overlap"):
        reproc.climatology(overlapping().isel(time=0), statistics="total")


def test_sums_of_unlike_length_are_only_totalled():
    hours, quarters = pixel([1, 1]), pixel([1] * 4, first="2020-01-01T02:15", cadence=900)
    data = xr.concat([hours, quarters], "time")
    assert in_batches(data, [2], statistics="total")["total"] == 6
    with pytest.raises(ParameterError, match="mix sums over 15min and 1h"):
        in_batches(data, [2], statistics="maximum")


def test_a_stretch_is_not_merged_twice():
    reducer = reduction()
    with pytest.raises(InputError, match="repeats time"):
        reducer.merge([reducer.partial(pixel([1, 2]))] * 2)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"statistics": "maximun"}, "Did you mean 'maximum'"),
        ({"statistics": ["count"]}, "Add thresholds"),
        ({"statistics": "convective_share"}, "classify_convection"),
        ({"quantiles": [95]}, "write 0.95"),
        ({"thresholds": "1 mm"}, "without a unit"),
        ({"accept": -1}, "from 0 to 1"),
        ({"quantile_error": 0}, "from 0.001"),
        ({"by": ["season", "month"]}, "Choose either"),
        ({"by": "Hour"}, "1d cannot be grouped by hour"),
    ],
)
def test_mistakes_are_explained(parameters, message):
    with pytest.raises(ParameterError, match=message):
        reproc.climatology(pixel([1, 2], cadence=86400), **parameters)


def test_unusable_data_are_explained():
    with pytest.raises(ParameterError, match="needs RATE or ACRR, not DBZH"):
        reproc.climatology(pixel([1], "DBZH"), statistics="total")
    with pytest.raises(InputError, match="no frame"):
        reproc.climatology(pixel([1]).isel(time=slice(0)))
    with pytest.raises(InputError, match="ppi"):
        reproc.climatology(xr.DataTree())


def test_convective_share_equals_numpy():
    rate = showers((200, 4, 5))
    codes = np.random.default_rng(2).choice([0, 1, 2, NAN], rate.shape, p=[0.1, 0.5, 0.3, 0.1])
    rate[:, 0, 0], codes[:100, 1, 1] = 0, NAN
    classes = chunked(frames(codes, "CLASS").drop_isel(time=[7, 8]), time=33)
    codes[[7, 8]] = NAN
    with nothing_computes():
        result = reproc.climatology(chunked(frames(rate, "RATE"), x=2), classes=classes, accept=0.7)
    with np.errstate(invalid="ignore"):
        wanted = (rate * (codes == 2)).sum(0) / (rate * np.isfinite(codes)).sum(0)
    wanted[1, 1] = NAN
    np.testing.assert_allclose(result["convective_share"], wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("rain", "message"),
    [
        (pixel([1, 2]), "not for a sum over 1h"),
        (pixel([1, 2], "RATE", first="2020-01-01T01:02"), "none has the time"),
        (frames(np.ones((2, 2, 2)), "RATE"), "their grid"),
        (pixel([1, 2], "DBZH"), "needs RATE or ACRR"),
    ],
)
def test_classes_must_fit_the_rain(rain, message):
    with pytest.raises(ParameterError, match=message):
        reproc.climatology(rain, classes=pixel([1, 2], "CLASS"))


def test_hours_to_days_to_months_equal_the_month_computed_directly():
    rate = showers(((31 + 31 + 29) * 48, 2, 2))
    data = chunked(frames(rate, "RATE", first="2019-12-01T00:30", cadence=1800), time=1000)
    wanted = [part.sum(0) / 2 for part in np.split(rate, [31 * 48, 62 * 48])]
    hours = reproc.accumulate(data, window="1h", accept=1)
    days = reproc.accumulate(hours, window="1d", accept=1)
    months = reproc.accumulate(days, window="month", accept=1)
    for result in months, reproc.accumulate(data, window="month", accept=1):
        np.testing.assert_allclose(result["ACRR"], wanted, rtol=1e-6)
    for sums in hours, days, months:
        totals = reproc.climatology(sums, by="month", statistics="total", accept=1)
        np.testing.assert_allclose(totals["total"].sel(month=[12, 1, 2]), wanted, rtol=1e-6)


@pytest.mark.parametrize("hours", [1, 6, 72])
def test_annual_maxima_of_moving_sums_equal_pandas(hours):
    values = showers((24 * 20, 1, 1), seed=hours)
    values[100:110] = NAN
    data = frames(values, "ACRR", first="2019-12-22T01:00", cadence=3600)
    moving = reproc.accumulate(data, window=f"{hours}h", every="1h", accept=1)
    result = reproc.climatology(moving, by="year", statistics="maximum", accept=0).squeeze()
    rolling = data["ACRR"].squeeze().to_series().rolling(hours).sum()
    years = rolling.groupby((rolling.index - np.timedelta64(1, "s")).year)
    np.testing.assert_allclose(result["maximum"], years.max(), rtol=1e-6)
    np.testing.assert_allclose(result["availability"], years.count() / [8760, 8784], rtol=1e-6)
