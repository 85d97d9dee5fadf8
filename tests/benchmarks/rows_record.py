"""Gauge adjustment, clutter, advection and return levels. Both sides start in memory."""

import contextlib
import io
import warnings
from functools import partial

import numpy as np
import xarray as xr
from scipy.stats import genextreme

import reproc
from reproc.conventions.cartesian import grid_of
from tests.benchmarks.harness import Contest, Row
from tests.benchmarks.series import repeated
from tests.support.datasets import frames
from tests.support.gauges import gauges_at, gauges_on

HOURS = 12


def series(workspace, folder, count):
    paths = repeated(workspace, folder, count)
    data = xr.concat(map(reproc.open_odim, paths), "time", data_vars="minimal", coords="minimal")
    return reproc.rain_rate(data)["RATE"].values


def german_hour(workspace):
    """The map, and its gauges with one value each."""
    if not workspace.samples:
        rain = frames(np.random.default_rng(0).gamma(0.3, 1, (1, 900, 900)), "ACRR")
        rows, columns = np.random.default_rng(1).integers(900, size=(2, 1142))
        return rain, gauges_on(rain, rows, columns, 1.2 * rain["ACRR"].values[:, rows, columns])
    folder = workspace.samples / "gauges-dwd"
    reproc.index(folder / "odim", cache=workspace.folder / "cache")
    rain = reproc.accumulate(reproc.open_stack(workspace.folder / "cache"), start_hour="00:50")
    return rain.compute(), reproc.open_stations(folder / "gauges.csv").compute()


def adjustment(method, workspace):
    """Five other gauges are missing at each time. wradlib's KED does an 81st of one map."""
    from wradlib import adjust, ipol

    rain, gauges = german_hour(workspace)
    grid, field, random = grid_of(rain), rain["ACRR"].values[0], np.random.default_rng(0)
    under = reproc.extract(rain, at=gauges)["ACRR"].values[0]
    gauges, under = gauges.isel(station=~np.isnan(under)), under[~np.isnan(under)]
    values = np.repeat(gauges["ACRR"].values[:1].astype(float), HOURS, axis=0)
    for own in values:
        own[random.choice(own.size, 5, replace=False)] = np.nan
    hours = 2 if method == "ked" else HOURS
    position = gauges["longitude"].values, gauges["latitude"].values
    radar = frames([field] * hours, "ACRR", "2024-06-01T01:00", 3600, grid=grid)
    gauges = gauges_at(*position, values[:hours])
    places = np.column_stack(grid.from_lonlat(*position)) / 1000
    pixels = np.stack(np.meshgrid(grid.x, grid.y), -1).reshape(-1, 2) / 1000

    def ours():
        return reproc.adjust(radar, gauges=gauges, method=method, screen=False)["ACRR"].values

    def additive():
        scheme = adjust.AdjustAdd(places, pixels, nnear_raws=1)
        return np.reshape([scheme(own, field.ravel()) for own in values], (hours, *field.shape))

    def ked():
        some = np.flatnonzero(~np.isnan(field))[::81]
        used, law = ~np.isnan(values[0]), "0.1 Nug(0) + 0.9 Exp(30)"
        with warnings.catch_warnings(action="ignore"):
            scheme = ipol.ExternalDriftKriging(places[used], pixels[some], cov=law, nnearest=20)
            return scheme(values[0, used], src_drift=under[used], trg_drift=field.ravel()[some])

    def agree(one, other):  # but for ties between neighbours
        assert np.mean(abs(one - other)[~np.isnan(one + other)] < 1e-3) > 0.999

    if method == "ked":
        return Contest(ours, ked, None, peer_share=1 / 81 / hours)
    return Contest(ours, additive, agree if method == "additive" else None)


def gabella(workspace):
    from wradlib.classify import filter_gabella

    rates = series(workspace, "opera-nimbus", 4)
    data = frames(rates, "RATE")
    with np.errstate(divide="ignore"):
        dbz = np.nan_to_num(10 * np.log10(200 * rates.astype(float) ** 1.6), nan=-32, neginf=-32)
    rule = {"wsize": 5, "thrsnorain": 0, "tr1": 6, "n_p": 6, "tr2": 1.3, "rm_nans": False}

    def agree(cleaned, flagged):
        np.testing.assert_array_equal(cleaned, np.where(np.array(flagged) & (rates > 0), 0, rates))

    return Contest(
        lambda: reproc.remove_clutter(data)["RATE"].values,
        lambda: [filter_gabella(one, cartesian=True, **rule) for one in dbz],
        agree,
    )


def advection(workspace):
    """pysteps as in its example of advection correction."""
    with contextlib.redirect_stdout(io.StringIO()):
        from pysteps import motion
    from scipy.ndimage import map_coordinates

    rates = series(workspace, "fmi-1km", 7)[::3]
    data, filled = frames(rates, "RATE", "2024-06-01T00:00", 900), np.nan_to_num(rates)
    pixels = np.indices(rates.shape[1:], float)

    def between(pair):
        with np.errstate(divide="ignore"):
            flow = motion.get_method("LK")(np.log(pair), fd_kwargs={"buffer_mask": 10})[::-1]
        return [
            (1 - f) * map_coordinates(pair[0], pixels - f * flow, order=1)
            + f * map_coordinates(pair[1], pixels + (1 - f) * flow, order=1)
            for f in (1 / 3, 2 / 3)
        ]

    return Contest(
        lambda: reproc.advect(data)["RATE"].values,
        lambda: [between(filled[n : n + 2]) for n in range(len(filled) - 1)],
        None,
    )


def levels(_):
    """lmoments3 does one row of 400, and gives no intervals."""
    from lmoments3.distr import gev

    values = np.float32(genextreme.rvs(-0.1, 30, 8, (20, 400, 400), random_state=0))
    grid, periods = frames(values[:1]).isel(time=0, drop=True).coords, np.array([2, 10, 50])
    data = xr.Dataset({"maximum": (("year", "y", "x"), values)}, {"year": range(20), **grid})
    return Contest(
        lambda: reproc.return_levels(data, periods=periods).compute()["return_level"].values,
        lambda: [gev.ppf(1 - 1 / periods, **gev.lmom_fit(own)) for own in values[:, 0].T],
        lambda ours, peer: np.testing.assert_allclose(ours[:, 0].T, peer, rtol=1e-3),
        peer_share=1 / 400,
    )


ROWS = [
    Row("adjust, additive, DWD", "wradlib `AdjustAdd`", 10, partial(adjustment, "additive")),
    Row("adjust, the default, DWD", "wradlib `AdjustAdd`", 3, partial(adjustment, None)),
    Row("adjust, ked, a pixel", "wradlib `ExternalDriftKriging`", 50, partial(adjustment, "ked")),
    Row("Gabella, NIMBUS", "wradlib `filter_gabella`", 15, gabella),
    Row("advect, motion and warping, fmi-1km", "pysteps' Lucas-Kanade", 25, advection),
    Row("return levels with intervals, a pixel", "lmoments3 in a loop", 50, levels),
]
