"""return_levels, against lmoments3 and on maxima whose true levels are known."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import genextreme

import reproc
from tests.support.datasets import frames, nothing_computes
from tests.support.gauges import gauges_at

pytestmark = pytest.mark.filterwarnings("ignore:The levels for")
PERIODS = np.array([2, 10, 50, 100])


def maxima(years, shape=-0.1, side=8):
    values = genextreme.rvs(shape, 30, 8, (years, side, side), random_state=years)
    grid = frames(values[:1]).isel(time=0, drop=True).coords
    return xr.Dataset({"maximum": (("year", "y", "x"), values)}, {"year": range(years), **grid})


@pytest.mark.parametrize("shape", ["free", 0])
def test_levels_equal_lmoments3s_without_the_incomplete_years(shape):
    distr = pytest.importorskip("lmoments3.distr")
    data = maxima(15)
    data["availability"] = xr.ones_like(data["maximum"]).where(data["year"] != 4, 0.9)
    data["maximum"][7, 0] = np.nan
    with nothing_computes():
        levels = reproc.return_levels(data.chunk(year=1, x=3), shape=shape)
    levels, law = levels.compute(), distr.gev if shape == "free" else distr.gum
    for y, x in np.ndindex(8, 8):
        own = data["maximum"][:, y, x].drop_sel(year=4).dropna("year").values
        wanted = law(**law.lmom_fit(own)).ppf(1 - 1 / PERIODS)
        np.testing.assert_allclose(levels["return_level"][:, y, x], wanted, rtol=1e-3)
        assert levels["years"][y, x] == own.size


@pytest.mark.parametrize("years", [10, 30])
@pytest.mark.parametrize(("true", "shape"), [(-0.2, "free"), (0.1, "free"), (-0.1, -0.1)])
def test_intervals_cover_as_often_as_they_claim(years, true, shape):
    levels = reproc.return_levels(maxima(years, true, 70), shape=shape).compute()
    truth = genextreme.isf(1 / PERIODS, true, 30, 8)[:, None, None]
    covered = (levels["return_level_low"] <= truth) & (truth <= levels["return_level_high"])
    np.testing.assert_allclose(covered.mean(["y", "x"]), 0.9, atol=0.025)


@pytest.mark.long
def test_a_pooled_shape_is_steadier_and_the_same_in_any_chunks():
    data = maxima(20, -0.15, 40)
    pooled = reproc.return_levels(data, shape="pooled", radius=4).compute()
    xr.testing.assert_allclose(
        reproc.return_levels(data.chunk(x=7, y=9), shape="pooled", radius=4), pooled
    )
    assert pooled["shape"].std() < reproc.return_levels(data)["shape"].std() / 5
    assert pooled["shape"].mean() == pytest.approx(-0.15, abs=0.05)


def test_stations_pool_with_those_nearby():
    rain = genextreme.rvs(-0.1, 30, 8, (12, 3), random_state=0)
    gauges = gauges_at([7, 7.1, 9], [50] * 3, rain, "2001-01-01", 365 * 86400)
    free, pooled = (
        reproc.return_levels(gauges, shape=own)["shape"].values for own in ("free", "pooled")
    )
    assert (pooled[0], pooled[2]) == pytest.approx((pooled[1], free[2]))
    assert min(free[:2]) < pooled[0] < max(free[:2])


def test_short_records_warn_and_hopeless_pixels_are_nodata():
    data = maxima(10)
    data["maximum"][:, 0, 0], data["maximum"][2:, 0, 1] = 0, np.nan
    with pytest.warns(reproc.ReprocWarning, match="50, 100 years lie far beyond a record of 10"):
        levels = reproc.return_levels(data).compute()
    assert np.isnan(levels["return_level"][0, 0, :3]).values.tolist() == [True, True, False]
    with pytest.raises(reproc.InputError, match="`by: year`"):
        reproc.return_levels(frames(np.ones((3, 2, 2)), "ACRR"))


@pytest.mark.long
def test_oldebroek(samples):
    """Its years go by the date in the file, so the days are taken to be calendar days."""
    keys = {"columns": {"value": "RD"}, "units": "0.1 mm", "positions": {336: [5.9, 52.4]}}
    path = samples / "long-series/neerslaggeg_OLDEBROEK_336.txt"
    days = reproc.open_stations(path, **keys, label="start", time_of_day="00:00")
    levels = reproc.return_levels(reproc.climatology(days, by="year", statistics="maximum"))
    assert (levels["return_level"].dims, levels["years"]) == (("period", "station"), 81)
    np.testing.assert_allclose(
        levels["return_level"][:, 0], [33.920, 50.705, 67.908, 75.971], rtol=1e-4
    )
