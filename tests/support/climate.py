"""A multi-year series with gaps, and its statistics by plain numpy and pandas."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.support.datasets import frames

THRESHOLDS = [0.7, 5.0]
QUANTILES = [0.0, 0.5, 0.9, 0.99, 1.0]
SEASON = dict(enumerate(["DJF"] * 2 + ["MAM"] * 3 + ["JJA"] * 3 + ["SON"] * 3 + ["DJF"], 1))


def showers(shape, seed=0):
    """Mostly dry, in tenths of a mm, so that ties and values at a threshold occur."""
    random = np.random.default_rng(seed)
    return np.round(random.gamma(0.6, 3, shape) * (random.random(shape) < 0.3), 1)


def chunked(data, **chunks):
    """The fields in dask chunks, and the coordinates in memory, as a stack has them."""
    return data.chunk(chunks).assign_coords(data.coords)


def hourly_with_gaps(start="2019-11-10", end="2021-03-05", shape=(3, 4)):
    """Hourly sums over a leap day: single gaps, a lost fortnight, a dead and a dry pixel."""
    ends = pd.date_range(start, end, freq="h", inclusive="right")
    values = showers((len(ends), *shape))
    values[np.random.default_rng(1).random(values.shape) < 0.03] = np.nan
    values[:, 0, 0], values[:, 0, 1] = np.nan, 0
    lost = (ends > "2020-06-03") & (ends <= "2020-06-17")
    values[lost] = np.nan
    data = frames(values, "ACRR", first=str(ends[0]), cadence=3600)
    return data.assign_coords(present=data["present"].copy(data=~lost))


def labels(starts, by):
    """A table of the groups of the hours that begin at `starts`."""
    winter = (starts.month == 12) & ("season" in by)
    columns = {
        "all": np.zeros(len(starts), int),
        "year": starts.year + winter,
        "season": starts.month.map(SEASON),
        "month": starts.month,
        "hour": starts.hour,
    }
    return pd.DataFrame({name: columns[name] for name in by or ["all"]})


def calendar_hours(starts, by):
    """All hours of the months, seasons or years that the series touches."""
    units = {"month": "M", "season": "Q-NOV", "year": "Y"}
    unit = next((units[name] for name in units if name in by), "h")
    first, last = starts[0].to_period(unit).start_time, starts[-1].to_period(unit).end_time
    return pd.date_range(first, last, freq="h")


def reference(data, by, accept):
    """For each group of hourly sums: its labels and its statistics."""
    ends = data.indexes["time"]
    starts = ends - pd.Timedelta("1h")
    calendar, table = labels(calendar_hours(starts, by), by), labels(starts, by)
    for group in calendar.drop_duplicates().to_dict("records"):
        expected = (calendar == pd.Series(group)).all(axis=1).sum()
        rows = (table == pd.Series(group)).all(axis=1).to_numpy()
        found = _statistics(data["ACRR"].values[rows], ends[rows], expected, accept)
        yield (group if by else {}), found


def _statistics(values, ends, expected, accept):
    maps = {name: np.full(values.shape[1:], np.nan) for name in _PLAIN}
    maps["time_of_maximum"] = np.full(values.shape[1:], np.datetime64("NaT", "ns"))
    maps["availability"] = np.isfinite(values).sum(0) / expected
    for name, levels in ("count", THRESHOLDS), ("frequency", THRESHOLDS), ("quantiles", QUANTILES):
        maps[name] = np.full((len(levels), *values.shape[1:]), np.nan)
    for y, x in np.argwhere((maps["availability"] >= accept) & (maps["availability"] > 0)):
        series = pd.Series(values[:, y, x], ends).dropna()
        precise = series.astype(float)
        maps["total"][y, x] = precise.mean() * expected
        maps["mean"][y, x] = precise.mean()
        maps["maximum"][y, x] = series.max()
        maps["wet_fraction"][y, x] = (series > 0).mean()
        if series.max() > 0:
            maps["time_of_maximum"][y, x] = series.idxmax()
        maps["count"][:, y, x] = [(precise.round(3) >= level).sum() for level in THRESHOLDS]
        maps["frequency"][:, y, x] = maps["count"][:, y, x] / len(series)
        maps["quantiles"][:, y, x] = np.quantile(precise, QUANTILES, method="inverted_cdf")
    return maps


_PLAIN = ("total", "mean", "maximum", "wet_fraction")


def assert_matches_reference(result, data, by, accept):
    seen = 0
    for group, maps in reference(data, by, accept):
        found = result.sel(group)
        np.testing.assert_array_equal(found["time_of_maximum"], maps.pop("time_of_maximum"))
        for name, wanted in maps.items():
            error = 0.02 + 1e-6 if name == "quantiles" else 1e-6
            np.testing.assert_allclose(found[name], wanted, error, err_msg=f"{name} {group}")
        seen += np.isfinite(maps["mean"]).sum()
    assert seen == result["mean"].count() > 0


def model(ends, calendar="noleap"):
    """2 mm a day as CF has it, opened with xarray. `ends` count the days of 2024."""
    ends, units = np.asarray(ends, float), {"units": "days since 2024-01-01", "calendar": calendar}
    bounds = np.c_[np.r_[0, ends[:-1]], ends]
    rain = np.diff(bounds)[..., None] * np.full((2, 2), 2.0)
    described = {"units": "mm", "cell_methods": "time: sum"}
    variables = {"pr": (("time", "lat", "lon"), rain, described), "bounds": (("time", "b"), bounds)}
    coords = {
        "time": ("time", bounds.mean(1), {**units, "bounds": "bounds"}),
        "lat": ("lat", [55.0, 55.1], {"units": "degrees_north"}),
        "lon": ("lon", [10.0, 10.1], {"units": "degrees_east"}),
    }
    return xr.decode_cf(xr.Dataset(variables, coords))
