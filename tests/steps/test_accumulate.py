import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import reproc
from reproc.times import to_seconds
from tests.support.datasets import frames, nothing_computes
from tests.support.odim_files import write_comp
from tests.support.rain import MIDNIGHT, dbz_of, plain_acrr, plain_windows, random_codes, rates_of

NAN = np.nan


def rates(values, **options):
    """One pixel."""
    return frames(np.reshape(values, (-1, 1, 1)), options.pop("quantity", "RATE"), **options)


def pixel(result, name="ACRR"):
    return result[name].values.ravel().tolist()


def hours_of(result):
    return ((to_seconds(result["time"].values) - MIDNIGHT) / 3600).tolist()


def test_the_three_states_stay_apart():
    dbz = [[[23, -np.inf, NAN, 23]], [[23, -np.inf, NAN, NAN]]]
    result = reproc.accumulate(frames(dbz, first="2024-06-01T00:30", cadence=1800), accept=0.5)
    np.testing.assert_allclose(pixel(result), [0.99852, 0, NAN, 0.99852], atol=5e-6)
    assert pixel(result, "valid_count") == [2, 2, 0, 1]
    assert pixel(result, "wet_count") == [2, 0, 0, 1]
    assert pixel(result, "expected_count") == [2]


@pytest.mark.parametrize(("valid", "wanted"), [(55, 2.0), (54, NAN)])
def test_55_of_100_meets_055(valid, wanted):
    data = rates([2.0] * valid + [NAN] * (100 - valid), first="2024-06-01T00:00:36", cadence=36)
    np.testing.assert_allclose(pixel(reproc.accumulate(data, accept=0.55)), [wanted])


def test_accept_zero_still_needs_one_observation():
    assert np.isnan(pixel(reproc.accumulate(rates([NAN] * 12), accept=0))).all()


def test_frames_beyond_the_series_count_as_missing():
    assert np.isnan(pixel(reproc.accumulate(rates([6.0] * 11)))).all()
    assert pixel(reproc.accumulate(rates([6.0] * 11), accept=0.9)) == [6]
    assert pixel(reproc.accumulate(rates([6.0] * 11), accept=0.9, fill_gaps=False)) == [5.5]


@pytest.mark.parametrize(("closed", "wanted"), [("right", 3), ("left", 1.5), ("both", 7 / 3)])
def test_closed_ends(closed, wanted):
    data = rates([1, 2, 4], first="2024-06-01T00:00", cadence=1800)
    result = reproc.accumulate(data, closed=closed).sel(time="2024-06-01T01:00")
    assert pixel(result) == [pytest.approx(wanted)]


def test_overlapping_sums_are_not_counted_twice():
    """Hourly sums every 15 minutes: those that end on the full hour make the day."""
    data = rates(np.arange(1, 97), quantity="ACRR", first="2024-06-01T00:15", cadence=900)
    data = data.assign_coords(start_time=data["time"] - np.timedelta64(1, "h"))
    assert pixel(reproc.accumulate(data, window="1d")) == [sum(range(4, 97, 4))]


def test_a_sum_across_a_border_is_refused():
    data = rates([1, 2], quantity="ACRR", first="2024-06-01T00:30", cadence=3600)
    with pytest.raises(reproc.InputError, match="across the border"):
        reproc.accumulate(data, window="2h")


def test_a_change_of_cadence_within_a_window():
    """Half an hour at 2 mm/h in two frames, and half an hour at 8 mm/h in six."""
    slow = rates([2] * 2, first="2024-06-01T00:15", cadence=900)
    fast = rates([8] * 6, first="2024-06-01T00:35", cadence=300)
    result = reproc.accumulate(xr.concat([slow, fast], "time", data_vars="minimal"), accept=1)
    assert (pixel(result), pixel(result, "expected_count")) == ([5], [8])


def test_days_from_a_chosen_hour():
    data = rates(np.arange(48), first="2024-06-01T07:00", cadence=3600)
    result = reproc.accumulate(data, window="1d", start_hour=6)
    assert (hours_of(result), pixel(result)) == ([30, 54], [sum(range(24)), sum(range(24, 48))])


@pytest.mark.parametrize(("window", "code"), [("month", "M"), ("season", "Q-NOV"), ("year", "Y")])
def test_calendar_windows_equal_pandas(window, code):
    days = pd.date_range("2019-01-01", "2021-12-31")
    values = np.float32(np.random.default_rng(1).gamma(0.5, 4, days.size))
    values[[40, 424, 900]] = NAN
    data = rates(values, quantity="ACRR", first="2019-01-02", cadence=86400).chunk(time=100)
    groups = pd.Series(values, dtype=float).groupby(days.to_period(code))
    periods = groups.mean().index
    lengths = ((periods + 1).start_time - periods.start_time).days
    wanted = (groups.mean() * lengths).where(groups.count() >= 0.95 * lengths)
    result = reproc.accumulate(data, window=window)
    np.testing.assert_allclose(pixel(result), wanted, rtol=1e-6)
    np.testing.assert_array_equal(result["time"], (periods + 1).start_time)


def test_hours_to_days_to_months_equals_the_month():
    codes = random_codes((29 * 48, 2, 3), nodata=0)
    data = frames(dbz_of(codes), first="2024-02-01T00:30", cadence=1800).chunk(time=500)
    daily = reproc.accumulate(reproc.accumulate(data), window="1d")
    for source in data, daily:
        month = reproc.accumulate(source, window="month", accept=1)["ACRR"]
        np.testing.assert_allclose(month, [rates_of(codes).sum(0) / 2], rtol=1e-6)


@pytest.mark.long
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    size=st.integers(2, 60),
    first=st.integers(0, 11),
    chunks=st.tuples(st.integers(1, 30), st.integers(1, 3), st.integers(2, 5)),
    window=st.sampled_from([(900, 900), (3600, 3600), (10800, 10800), (3600, 900), (7200, 1800)]),
    closed=st.sampled_from(["right", "left", "both"]),
    accept=st.sampled_from([0, 0.5, 0.95, 1]),
    fill_gaps=st.booleans(),
)
def test_any_chunking_gives_the_plain_result(
    size, first, chunks, window, closed, accept, fill_gaps
):
    (length, every), codes = window, random_codes((size, 3, 5), seed=size, nodata=0.1)
    closed = "right" if closed == "both" and every != length else closed
    data = frames(dbz_of(codes), first=f"2024-06-01T00:{5 * first:02}")
    data = data.chunk(dict(zip(("time", "y", "x"), chunks, strict=True)))
    rules = {"closed": closed, "accept": accept, "fill_gaps": fill_gaps}
    with nothing_computes():
        result = reproc.accumulate(data, window=f"{length}s", every=f"{every}s", **rules)
    seconds, ends = to_seconds(data["time"].values), to_seconds(result["time"].values)
    assert ends[0] - every <= seconds[0] <= seconds[-1] <= ends[-1]
    wanted = plain_windows(rates_of(codes), seconds, ends, length, 300, **rules)
    np.testing.assert_allclose(result["ACRR"].compute(scheduler="sync"), wanted, rtol=1e-6)


def test_a_dry_moving_window_after_a_wet_one_is_exactly_zero():
    data = rates([1e6, 0.1, 0, 0, 0], quantity="ACRR", first="2024-06-01T01:00", cadence=3600)
    assert pixel(reproc.accumulate(data, window="2h", every="1h"))[3:] == [0, 0]


@pytest.fixture(scope="module")
def stacked(tmp_path_factory):
    """Three hours with a missing file and a distance field, on a grid of several tiles."""
    folder = tmp_path_factory.mktemp("stacked")
    numbers = np.array([n for n in range(1, 13) if n != 6])
    codes = random_codes((numbers.size, 1030, 1030))
    kilometres = np.random.default_rng(2).integers(1, 250, codes.shape).astype(np.uint8)
    for number, raw, far in zip(numbers, codes, kilometres, strict=True):
        write_comp(folder / f"odim/{number}.h5", raw, time=MIDNIGHT + 900 * number, distance=far)
    reproc.index(folder / "odim", cache=folder / "cache")
    return reproc.open_stack(folder / "cache"), numbers, codes, kilometres


@pytest.mark.parametrize(
    "options",
    [
        {"accept": 0.75},
        {"window": "3h", "accept": 0.5, "distance": "max", "zr_a": 300, "zr_b": 1.4},
        {"closed": "both", "accept": 0.5, "fill_gaps": False},
    ],
)
def test_the_packed_and_the_plain_path_agree(stacked, options):
    data = stacked[0]
    with nothing_computes():
        packed = reproc.accumulate(data, **options)
        plain = reproc.accumulate(data.map(lambda field: field + 0, keep_attrs=True), **options)
    assert not any("read" in name for name in packed["ACRR"].data.dask.layers)
    xr.testing.assert_allclose(packed.compute(), plain.compute(), rtol=2e-7)


def test_the_packed_path_on_workers_equals_the_definition(stacked, scheduler):
    data, numbers, codes, kilometres = stacked
    with Client(scheduler):
        result = reproc.accumulate(data, window="3h", accept=0.9).compute()
    wanted = plain_acrr(rates_of(codes), 3, 12, 0.9)
    np.testing.assert_allclose(result["ACRR"][0], wanted, rtol=1e-6)
    metres = np.where(np.isnan(wanted), NAN, 1000 * kilometres.mean(0))  # all 11 are valid there
    np.testing.assert_allclose(result["distance"][0], metres, rtol=1e-6)
    assert result["image_count"].item() == numbers.size


@pytest.mark.parametrize(
    ("shape", "count", "cadence", "hours"),
    [((1500, 1203), 6, 600, 1), ((7, 13), 36, 1200, 2), ((3, 5), 288, 300, 24)],
)
def test_whole_windows_of_a_stack_equal_the_definition(tmp_path, shape, count, cadence, hours):
    codes, each = random_codes((count, *shape), nodata=0.05), hours * 3600 // cadence
    codes[:, : shape[0] // 2, shape[1] // 2 :] = 255  # on the large grid, a whole tile
    codes[:, -1, -2:] = 100, 0  # always wet and always dry
    for number, raw in enumerate(codes, 1):
        write_comp(tmp_path / f"odim/{number}.h5", raw, time=MIDNIGHT + cadence * number)
    reproc.index(tmp_path / "odim", cache=tmp_path / "cache")
    stack = reproc.open_stack(tmp_path / "cache")
    for fill_gaps in True, False:
        sums = reproc.accumulate(stack, window=f"{hours}h", accept=0.8, fill_gaps=fill_gaps).load()
        assert sums["valid_count"].dtype == sums["wet_count"].dtype == np.uint32
        for number, own in enumerate(np.split(codes, count // each)):
            wanted = plain_acrr(rates_of(own), hours, each, 0.8, fill_gaps)
            np.testing.assert_allclose(sums["ACRR"][number], wanted, rtol=1e-6)
            np.testing.assert_array_equal(sums["valid_count"][number], (own < 255).sum(0))
            np.testing.assert_array_equal(sums["wet_count"][number], (own % 255 > 0).sum(0))


def test_edited_data_are_not_answered_from_the_store(stacked):
    data, _, codes, _ = stacked
    edited = data.copy(deep=True)
    edited["DBZH"][0] = 40.0
    masked = data.assign(DBZH=data["DBZH"].where(data["DBZH"] < 30))
    first = rates_of(codes[:4])
    results = [reproc.accumulate(one, accept=0)["ACRR"][0] for one in (edited, masked)]
    masked_rates = np.where(dbz_of(codes[:4]) < 30, first, NAN)
    first[0] = (1e4 / 200) ** (1 / 1.6)
    for result, wanted in zip(results, (first, masked_rates), strict=True):
        np.testing.assert_allclose(result, plain_acrr(wanted, 1, 4, 0), rtol=1e-6)


def test_rain_rate():
    result = reproc.rain_rate(frames([[[23, 40, -np.inf, NAN]]]), zr_a=300, zr_b=1.4)
    np.testing.assert_allclose(pixel(result, "RATE"), [0.74728, 12.2397, 0, NAN], rtol=1e-5)
    assert pixel(reproc.rain_rate(rates([0.5], quantity="ACRR")), "RATE") == [6]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"accept": 95}, "share from 0 to 1"),
        ({"window": "1m"}, "minutes or months"),
        ({"window": "monht"}, "Did you mean 'month'"),
        ({"window": "1min"}, "more than a window"),
        ({"window": "1h", "every": "25min"}, "multiple of 25min"),
        ({"zr_b": 0}, "above 0"),
        ({"cadence": "15min"}, "closer than the cadence"),
    ],
)
def test_wrong_arguments_are_named(options, words):
    with pytest.raises(reproc.InputError, match=words):
        reproc.accumulate(rates([1.0] * 12), **options)
