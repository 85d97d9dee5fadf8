"""`accumulate`: ACRR, a reduction over time with hit counters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import gcd
from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS
from reproc.conventions.timeline import periods_of, times_of
from reproc.conventions.variables import how_attrs, how_of, variable
from reproc.errors import ParameterError, choose
from reproc.formats.datasets.opening import adopted
from reproc.kinds.rain_input import check_zr, rain_input
from reproc.kinds.step import Parameters, Schedule, Stage, Step
from reproc.periods.groups import lacks_leap_days, leap_day_seconds
from reproc.periods.windows import Windows, windows_from
from reproc.quantities import is_reflectivity
from reproc.steps.accumulate import state
from reproc.steps.accumulate.finish import FIELDS, Finish
from reproc.steps.accumulate.graph import Ending, tally_arrays
from reproc.steps.accumulate.state import DTYPES, Recipe
from reproc.steps.accumulate.totals import ended, regrouped, window_frame
from reproc.steps.accumulate.weights import Cells, cells_of
from reproc.times import DAY, HOUR, Duration, parse_duration, to_datetime64

_COUNTERS = {
    "valid_count": "valid observations",
    "wet_count": "observations with echo",
    "expected_count": "images that the window should hold",
    "image_count": "images that the window holds",
}
_MOST_PARTS = 48  # stored tallies that make one window


def accumulate(
    data: xr.Dataset,
    *,
    window: Duration = "1h",
    every: Duration | None = None,
    start_hour: float | str = 0,
    closed: Literal["right", "left", "both"] = "right",
    accept: float = 0.95,
    fill_gaps: bool = True,
    zr_a: float = 200.0,
    zr_b: float = 1.6,
    distance: Literal["mean", "max"] = "mean",
    quantity: str | None = None,
    cadence: Duration | None = None,
) -> xr.Dataset:
    """ACRR in mm: the mean rate of a pixel's valid observations, times the window's length.

    `window` is a duration, `month`, `season` or `year`; with `every` it moves. Windows are
    (start, end], start at `start_hour` UTC and are labelled by their end. A pixel is nodata
    unless the share `accept` of the window was observed. Without `fill_gaps`, what was seen is
    summed unscaled. Reflectivity becomes rain by Z = `zr_a` · R^`zr_b`. `quantity` defaults to
    the first of DBZH, TH, RATE and ACRR, and `cadence` to that of the data. A first or last
    frame opens no month, season or year in which it would be alone.

    The result also holds valid_count, wet_count, expected_count, image_count and, if the input
    has one, the mean or greatest `distance`.
    """
    parameters = dict(locals())
    windows = _check(parameters)
    data, _ = rain_input(adopted(data, quantity), quantity)
    result = accumulate_windows(data, windows, parameters)
    if isinstance(windows.length, int):
        return result
    ends = _schedule(times_of(data), parameters).times
    return result.sel(time=slice(*to_datetime64(ends[[0, -1]])))


def accumulate_windows(data: xr.Dataset, windows: Windows, parameters: Parameters) -> xr.Dataset:
    if windows.every:
        return _from_tallies(_tallies(data, windows.cells, parameters), windows, parameters)
    frame, arrays, cells, recipe = _prepared(data, windows, parameters)
    ending = _ending(frame, recipe, parameters)
    return _result(frame, tally_arrays(arrays, cells, recipe, ending, _fields(recipe)))


def _check(parameters: Parameters) -> Windows:
    check_rules(parameters)
    return windows_from(parameters)


def check_rules(parameters: Parameters) -> None:
    check_zr(parameters)
    choose("distance", parameters["distance"], ("mean", "max"))
    if not 0 <= parameters["accept"] <= 1:
        raise ParameterError(
            "accept", f"is a share from 0 to 1, such as 0.95, not {parameters['accept']}."
        )
    if parameters["cadence"] is not None:
        parse_duration(parameters["cadence"], "cadence")


def _prepared(
    data: xr.Dataset, windows: Windows, parameters: Parameters
) -> tuple[xr.Dataset, list[da.Array], Cells, Recipe]:
    data, name = rain_input(data, parameters["quantity"])
    cadence = parameters["cadence"] and parse_duration(parameters["cadence"], "cadence")
    cells = cells_of(data, windows, name == "ACRR", cadence)
    weights = np.unique(cells.weights[cells.weights > 0]).tolist() or [1]
    zr = check_zr(parameters) if is_reflectivity(name) else None
    recipe = replace(
        _merging("distance" in data, parameters),
        zr=zr,
        sums=name == "ACRR",
        weight=weights[0] if len(weights) == 1 else None,
    )
    frame = window_frame(
        *(data, cells.starts, cells.ends, cells.ends - cells.starts),
        expected_seconds=cells.expected_seconds,
        expected_count=cells.expected_count,
        image_count=cells.image_count,
    )
    how = how_of(data) | ({"zr_a": zr[0], "zr_b": zr[1]} if zr else {})
    frame.attrs = {**data.attrs, **how_attrs(how), **_product(windows)}
    arrays = [_lazy(data, key) for key in (name, "distance") if key in data]
    return frame, arrays, cells, recipe


def _lazy(data: xr.Dataset, name: str) -> da.Array:
    values = data[name].variable
    if values.dims != DIMS:
        values = values.set_dims({dim: data.sizes[dim] for dim in DIMS})
    return values.data if values.chunks else values.chunk({"time": "auto"}).data


def _product(windows: Windows) -> dict[str, str]:
    hours = f"{windows.length / HOUR:.10g}" if isinstance(windows.length, int) else ""
    return {"product": "RR", "prodpar": hours}


def _merging(has_distance: bool, parameters: Parameters) -> Recipe:
    rule = choose("distance", parameters["distance"], ("mean", "max"))
    return Recipe(None, False, rule if has_distance else None, None)


def _fields(recipe: Recipe) -> dict[str, Any]:
    return FIELDS | ({"distance": np.float32} if recipe.distance else {})


def _ending(frame: xr.Dataset, recipe: Recipe, parameters: Parameters) -> Ending:
    rule = float(parameters["accept"]), bool(parameters["fill_gaps"])
    spared = _spared(frame)
    lengths, expected = periods_of(frame) - spared, frame["expected_seconds"].values - spared
    return lambda part: Finish(recipe, *rule, lengths[part], expected[part])


def _spared(frame: xr.Dataset) -> np.ndarray:
    """The seconds of each month or longer window that the data's calendar does not have."""
    ends, lengths = times_of(frame), periods_of(frame)
    if not lacks_leap_days(frame):
        return np.zeros_like(ends)
    daily = frame["expected_seconds"].values <= DAY * frame["expected_count"].values
    return leap_day_seconds(ends - lengths, ends) * (daily & (lengths >= 28 * DAY))


def _result(frame: xr.Dataset, fields: dict[str, da.Array]) -> xr.Dataset:
    share = 1 - _spared(frame) / periods_of(frame)
    frame = frame.assign(expected_count=(frame["expected_count"] * share).round())
    variables = {name: variable(name, DIMS, values) for name, values in fields.items()}
    variables |= {
        name: frame[name].variable.astype(np.int32) for name in _COUNTERS if name in frame
    }
    for name, meaning in _COUNTERS.items():
        variables[name].attrs |= {"long_name": meaning, "units": "1"}
    return xr.Dataset(variables, frame.coords, frame.attrs)


def _tallies(data: xr.Dataset, windows: Windows, parameters: Parameters) -> xr.Dataset:
    frame, arrays, cells, recipe = _prepared(data, windows, parameters)
    dtypes = {name: DTYPES[name] for name in recipe.names}
    settle = partial(state.settled, recipe)
    tallies = tally_arrays(arrays, cells, recipe, lambda _: settle, dtypes)
    return frame.assign({name: (DIMS, values) for name, values in tallies.items()})


def _longer(tallies: xr.Dataset, windows: Windows, parameters: Parameters) -> xr.Dataset:
    return regrouped(tallies, windows, _merging("distance_total" in tallies, parameters))


def _from_tallies(tallies: xr.Dataset, windows: Windows, parameters: Parameters) -> xr.Dataset:
    recipe = _merging("distance_total" in tallies, parameters)
    whole = _longer(tallies, windows, parameters)
    fields = ended(whole, recipe, _ending(whole, recipe, parameters), _fields(recipe))
    return _result(whole.drop_vars(recipe.names).assign_attrs(_product(windows)), fields)


def _stages(parameters: Parameters, span: int, cadence: int) -> list[Stage]:
    """Long windows are made from stored tallies of shorter ones."""
    windows = _check(parameters)
    too_long = windows.span > (span // 4 if windows.every else max(span, DAY))
    if not too_long or windows.closed == "both" or (cadence > DAY and not windows.every):
        # A batch is no whole record, so it must not lose the windows at its ends.
        whole = [_stage(accumulate_windows, windows, parameters)]
        return [] if isinstance(windows.length, int) else whole
    shortest, *between = [windows.cells] if windows.every else _parts(windows)
    tallied = {key: parameters[key] for key in ("zr_a", "zr_b", "distance", "quantity", "cadence")}
    return [
        _stage(_tallies, shortest, tallied),
        *(_stage(_longer, part, tallied) for part in between),
        _stage(_from_tallies, replace(windows, closed="right"), parameters),
    ]


def _parts(windows: Windows) -> list[Windows]:
    """Ever longer windows, each of which divides the next."""
    whole = windows.length
    lengths: list[int | str] = [DAY] if whole == "month" else [DAY, "month"]
    if isinstance(whole, int):
        lengths = [length := gcd(whole, DAY)]
        while whole // length > _MOST_PARTS:
            factor = max(n for n in range(1, _MOST_PARTS + 1) if whole // length % n == 0)
            if factor == 1:
                break
            lengths.append(length := length * factor)
    first, *others = (replace(windows, length=length) for length in lengths)
    return [first, *(replace(other, closed="right") for other in others)]


def _stage(function: Callable[..., xr.Dataset], windows: Windows, parameters: Parameters) -> Stage:
    step = Step(function, schedule=lambda times, _: windows.schedule(times), uses_quality=False)
    return Stage(step, {"windows": windows, "parameters": dict(parameters)})


def _schedule(times: np.ndarray, parameters: Parameters) -> Schedule:
    windows = _check(parameters)
    return windows.schedule(times[windows.opening(times)])


STEP = Step(
    accumulate,
    check=_check,
    schedule=_schedule,
    takes_start=lambda parameters: _check(parameters).closed != "right",
    stages=_stages,
    uses_quality=False,
)
