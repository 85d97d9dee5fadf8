"""`return_levels`: how much rain is exceeded once in so many years."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

from reproc.algorithms import extremes
from reproc.checks import listed, number, share, whole
from reproc.conventions.cartesian import grid_of
from reproc.conventions.groups import covered_instants, group_keys
from reproc.conventions.stations import as_row, from_row, has_stations
from reproc.conventions.variables import pick_quantity
from reproc.errors import InputError, ParameterError, choose, warn
from reproc.kinds.step import WholeStep
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import BLOCK_PIXELS, boxes, lazy, limited, widened

_FAR_BEYOND = 3  # lengths of the record
_KM_PER_DEGREE = 111.2
_FITTED = {
    "location": "location of the GEV",
    "scale": "scale of the GEV",
    "shape": "shape k of the GEV, negative for a heavy tail",
    "years": "years that were used",
}


class Parameters(NamedTuple):
    periods: tuple[float, ...]
    shape: str | float
    radius: float
    confidence: float | None
    accept: float
    min_years: int


def return_levels(
    maxima: xr.Dataset,
    *,
    periods: Sequence[float] = (2, 10, 50, 100),
    shape: Literal["free", "pooled"] | float = "free",
    radius: float = 25.0,
    confidence: float | None = 0.9,
    accept: float = 0.95,
    min_years: int = 3,
) -> xr.Dataset:
    """`return_level` over `period`, in years: a GEV fitted to annual maxima by L-moments.

    `maxima` are those of a climatology by year, of a map or of stations. A year counts where its
    `availability` reaches `accept`, and a pixel needs `min_years` of them.

    The `shape` k is fitted for each pixel (`free`), `pooled` over `radius` km around it, or a
    number such as −0.114; 0 is Gumbel's. `return_level_low` and `return_level_high` hold the
    interval for `confidence`. The result also has `location`, `scale`, `shape` and `years`.
    """
    parameters = _check(periods, shape, radius, confidence, accept, min_years)
    data, field = _annual(maxima, parameters.accept)
    _warn_if_short(field.sizes["year"], parameters)
    if field.dims[-1] != "x":  # a single series
        field = field.expand_dims(["y", "x"], axis=(-2, -1))
    fitted = _fit(field, parameters)
    units, leading = {"units": field.attrs.get("units", "mm")}, field.dims[1:]
    bounds = {"_low": "lower", "_high": "upper"} if parameters.confidence else {}
    titles = {"": "return level"} | {
        suffix: f"{side} end of the return level's {100 * (confidence or 0):g} % interval"
        for suffix, side in bounds.items()
    }
    size, variables = len(parameters.periods), {}
    for n, (suffix, title) in enumerate(titles.items()):
        levels = fitted[len(_FITTED) + n * size :][:size]
        attrs = {"long_name": title, **units}
        variables[f"return_level{suffix}"] = xr.Variable(("period", *leading), levels, attrs)
    for n, (name, title) in enumerate(_FITTED.items()):
        attrs = {"long_name": title, **(units if n < 2 else {"units": "1"})}
        variables[name] = xr.Variable(leading, fitted[n], attrs)
    return _result(variables, field, data, parameters)


def _check(
    periods: Sequence[float],
    shape: str | float,
    radius: float,
    confidence: float | None,
    accept: float,
    min_years: int,
) -> Parameters:
    years = tuple(sorted({number("periods", period) for period in listed(periods)}))
    if not years or years[0] <= 1:
        raise ParameterError("periods", "they are years, each above 1, such as [2, 10, 100].")
    if isinstance(shape, str):
        shape = choose("shape", shape, ("free", "pooled"))
    elif not -1 < (shape := number("shape", shape)) < 1:
        raise ParameterError("shape", f"{shape:g} must lie between −1 and 1, such as −0.114.")
    if number("radius", radius) <= 0:
        raise ParameterError("radius", f"must be above 0 km, not {radius}.")
    if confidence is not None and not 0 < share("confidence", confidence) < 1:
        raise ParameterError("confidence", f"{confidence} must lie between 0 and 1, such as 0.9.")
    least = whole("min_years", min_years, 3, 10_000)
    return Parameters(years, shape, float(radius), confidence, share("accept", accept), least)


def _annual(maxima: Any, accept: float) -> tuple[xr.Dataset, xr.DataArray]:
    """The data, and their maxima (year, ..., y, x) without the incomplete years."""
    data = maxima.to_dataset(name="maximum") if isinstance(maxima, xr.DataArray) else maxima
    if isinstance(data, xr.Dataset) and "time" in data.dims and "year" not in data.dims:
        years = group_keys(covered_instants(data), "year")
        if np.unique(years).size == years.size:
            data = (
                data.drop_vars("year", errors="ignore")
                .rename(time="year")
                .assign_coords(year=years)
            )
    if not isinstance(data, xr.Dataset) or "year" not in data.dims:
        raise InputError(
            "Return levels need one maximum for each year. Make them with climatology, "
            "`by: year` and `statistics: [maximum]`."
        )
    if "availability" in data and "maximum" not in data:
        raise InputError("The climatology has no maximum. Add `maximum` to its `statistics`.")
    data = as_row(data)
    names = [str(name) for name in data.data_vars]
    field = data[names[0] if len(names) == 1 else pick_quantity(data, None, ("maximum", "ACRR"))]
    if "availability" in data:
        field = field.where(data["availability"] >= accept - 1e-6).assign_attrs(field.attrs)
    return data, field.transpose("year", ..., "y", "x", missing_dims="ignore")


def _warn_if_short(years: int, parameters: Parameters) -> None:
    if years < parameters.min_years:
        warn(f"Return levels need {parameters.min_years} years, and the record has {years}.")
    elif far := [f"{own:g}" for own in parameters.periods if own > _FAR_BEYOND * years]:
        warn(
            f"The levels for {', '.join(far)} years lie far beyond a record of {years} years. "
            "Mind their intervals, and consider a pooled or fixed `shape`."
        )


def _fit(field: xr.DataArray, parameters: Parameters) -> Any:
    """(layer, ..., y, x): the fitted numbers, then the levels and their bounds."""
    values = lazy(field.data.reshape(field.shape[0], -1, *field.shape[-2:]))
    years, groups, *plane = values.shape
    layers = len(_FITTED) + len(parameters.periods) * (3 if parameters.confidence else 1)
    tiles = limited(((1,), *values.chunks[2:]), BLOCK_PIXELS // max(years, 4 * layers))[1:]
    halo, pool = (0, 0), None
    if parameters.shape == "pooled" and has_stations(field):
        tiles, pool = ((1,), (plane[1],)), partial(_among_stations, _neighbours(field, parameters))
    elif parameters.shape == "pooled":
        halo = _halo(field, parameters.radius)
        pool = partial(_among_pixels, halo)
    chunks = ((layers,), (1,) * groups, *tiles)
    jobs = [
        Job([Cutout(values, ((0, years), *widened(box[1:], (0, *halo))))]) for box in boxes(chunks)
    ]
    (fitted,) = map_jobs(partial(_levels, parameters, halo, pool), jobs, chunks)
    return fitted.reshape(layers, *field.shape[1:])


def _halo(field: xr.DataArray, radius: float) -> tuple[int, int]:
    grid = grid_of(field)
    height, width = grid.dy / 1000, grid.dx / 1000
    if grid.crs.is_geographic:
        height = grid.dy * _KM_PER_DEGREE
        width = grid.dx * _KM_PER_DEGREE * np.cos(np.radians(grid.y.mean()))
    return min(round(radius / height), grid.ny), min(round(radius / width), grid.nx)


def _neighbours(field: xr.DataArray, parameters: Parameters) -> list[list[int]]:
    lon, lat = (np.radians(field[name].values) for name in ("longitude", "latitude"))
    if np.isnan(lon + lat).any():
        raise ParameterError("shape", "pooling needs the stations' positions. Give `positions`.")
    unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return list(KDTree(unit).query_ball_point(unit, np.radians(parameters.radius / _KM_PER_DEGREE)))


def _among_stations(neighbours: list[list[int]], values: np.ndarray) -> np.ndarray:
    return np.array([[values[0, own].sum() for own in neighbours]])


def _among_pixels(halo: tuple[int, int], values: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter(values, [2 * side + 1 for side in halo], mode="constant")


def _levels(
    parameters: Parameters, halo: tuple[int, int], pool: Any, block: np.ndarray
) -> np.ndarray:
    series = np.ascontiguousarray(block.reshape(len(block), -1).T, np.float64)
    moments = extremes.l_moments(series).T.reshape(4, *block.shape[2:])
    usable = (moments[0] >= parameters.min_years) & (moments[2] > 0)
    if pool:  # each by its years, as in Hosking and Wallis's regional analysis
        weighted, weights = np.where(usable, [moments[3] * moments[0], moments[0]], 0)
        moments[3] = pool(weighted) / np.where(usable, pool(weights), 1)
    inner = tuple(slice(side, size - side) for side, size in zip(halo, usable.shape, strict=True))
    usable, moments = usable[inner], moments[:, *inner]
    found = _of_moments(parameters, *moments[:, usable])
    result = np.full((len(found), 1, *usable.shape), np.nan, np.float32)
    result[:, 0, usable], result[list(_FITTED).index("years")] = found, moments[0]
    return result


def _of_moments(
    parameters: Parameters, years: np.ndarray, l1: np.ndarray, l2: np.ndarray, skewness: np.ndarray
) -> np.ndarray:
    periods, given = parameters.periods, parameters.shape
    shape = extremes.shape_of(skewness) if isinstance(given, str) else np.full(l1.shape, given)
    location, scale = extremes.location_and_scale(l1, l2, shape)
    rows = [
        [location, scale, shape, years],
        location + scale * extremes.growth(shape, np.array(periods)).T,
    ]
    if parameters.confidence:
        factors = np.empty((2, l1.size, len(periods)))
        bounds, known = (
            (extremes.free_bounds, skewness) if given == "free" else (extremes.known_bounds, shape)
        )
        for count in np.unique(years):
            own = years == count
            factors[:, own] = bounds(int(count), known[own], periods, parameters.confidence)
        rows += [np.maximum(l1 + l2 * side.T, np.minimum(l1, 0)) for side in factors]
    return np.concatenate(rows)


def _result(
    variables: dict[str, xr.Variable], field: xr.DataArray, data: xr.Dataset, parameters: Parameters
) -> xr.Dataset:
    coords = {name: own.variable for name, own in field.coords.items() if "year" not in own.dims}
    about = {"long_name": "return period in years", "units": "1"}
    coords["period"] = xr.Variable("period", list(parameters.periods), about)
    for own in variables.values():
        own.attrs |= {"grid_mapping": "crs"} if "crs" in coords else {}
    result = xr.Dataset(variables, coords, data.attrs)
    return from_row(result) if "x" in data.dims else result.squeeze(["y", "x"])


STEP = WholeStep(return_levels, _check, uses_quality=False)
