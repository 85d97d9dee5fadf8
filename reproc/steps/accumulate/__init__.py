"""`accumulate`: ACRR, a reduction over time with hit counters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import gcd
from typing import Literal

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS
from reproc.conventions.groups import lacks_leap_days, leap_day_seconds
from reproc.conventions.stations import from_row
from reproc.conventions.timeline import periods_of, times_of
from reproc.conventions.variables import how_attrs, how_of, variable
from reproc.kinds.step import Schedule, Stage, WindowStep
from reproc.periods.windows import Windows
from reproc.quantities import is_reflectivity
from reproc.steps.accumulate import folding
from reproc.steps.accumulate.parameters import Parameters, check
from reproc.steps.accumulate.state import Finish, Summation
from reproc.steps.accumulate.weights import Cells, cells_of
from reproc.steps.rain_rate import rain_input
from reproc.times import DAY, HOUR, Duration, parse_duration, to_datetime64

__all__ = ["STEP", "Parameters", "accumulate", "accumulate_windows"]

_COUNTERS = {
    "valid_count": "valid observations",
    "wet_count": "observations with echo",
    "expected_count": "images that the window should hold",
    "image_count": "images that the window holds",
}
_MOST_PARTS = 48  # stored states that make one window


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
    windows = window, every, start_hour, closed
    parameters = check(*windows, accept, fill_gaps, zr_a, zr_b, distance, quantity, cadence)
    data, _ = rain_input(data, quantity)
    result = accumulate_windows(data, parameters)
    if isinstance(parameters.windows.length, int):
        return result
    ends = _schedule(times_of(data), parameters).times
    return result.sel(time=slice(*to_datetime64(ends[[0, -1]])))


def accumulate_windows(data: xr.Dataset, parameters: Parameters) -> xr.Dataset:
    if parameters.windows.every:
        cellwise = replace(parameters, windows=parameters.windows.cells)
        return _from_states(_states(data, cellwise), parameters)
    frame, arrays, cells, summation = _prepared(data, parameters)
    return _result(
        frame, folding.rain_of_frames(arrays, cells, _finish(frame, summation, parameters))
    )


def _prepared(
    data: xr.Dataset, parameters: Parameters
) -> tuple[xr.Dataset, list[da.Array], Cells, Summation]:
    data, name = rain_input(data, parameters.quantity)
    cadence = parse_duration(parameters.cadence) if parameters.cadence else None
    cells = cells_of(data, parameters.windows, name == "ACRR", cadence)
    weights = np.unique(cells.weights[cells.weights > 0]).tolist() or [1]
    zr = (parameters.zr_a, parameters.zr_b) if is_reflectivity(name) else None
    summation = replace(
        _merging("distance" in data, parameters),
        zr=zr,
        sums=name == "ACRR",
        weight=weights[0] if len(weights) == 1 else None,
    )
    frame = folding.windows_like(
        *(data, cells.starts, cells.ends, cells.ends - cells.starts),
        expected_seconds=cells.expected_seconds,
        expected_count=cells.expected_count,
        image_count=cells.image_count,
    )
    how = how_of(data) | ({"zr_a": zr[0], "zr_b": zr[1]} if zr else {})
    frame.attrs = {**data.attrs, **how_attrs(how), **_product(parameters.windows)}
    arrays = [_lazy(data, key) for key in (name, "distance") if key in data]
    return frame, arrays, cells, summation


def _lazy(data: xr.Dataset, name: str) -> da.Array:
    values = data[name].variable
    if values.dims != DIMS:
        values = values.set_dims({dim: data.sizes[dim] for dim in DIMS})
    return values.data if values.chunks else values.chunk({"time": "auto"}).data


def _product(windows: Windows) -> dict[str, str]:
    hours = f"{windows.length / HOUR:.10g}" if isinstance(windows.length, int) else ""
    return {"product": "RR", "prodpar": hours}


def _merging(has_distance: bool, parameters: Parameters) -> Summation:
    return Summation(None, False, parameters.distance if has_distance else None, None)


def _finish(frame: xr.Dataset, summation: Summation, parameters: Parameters) -> Finish:
    rule = parameters.accept, parameters.fill_gaps
    spared = _spared(frame)
    lengths, expected = periods_of(frame) - spared, frame["expected_seconds"].values - spared
    return Finish(summation, *rule, lengths, expected)


def _spared(frame: xr.Dataset) -> np.ndarray:
    """The seconds of each month or longer window that the data's calendar does not have."""
    ends, lengths = times_of(frame), periods_of(frame)
    if not lacks_leap_days(frame):
        return np.zeros_like(ends)
    daily = frame["expected_seconds"].values <= DAY * frame["expected_count"].values
    return leap_day_seconds(ends - lengths, ends) * (daily & (lengths >= 28 * DAY))


def _result(frame: xr.Dataset, fields: dict[str, da.Array]) -> xr.Dataset:
    if (spared := _spared(frame)).any():
        share = 1 - spared / periods_of(frame)
        frame = frame.assign(expected_count=(frame["expected_count"] * share).round())
    variables = {name: variable(name, DIMS, values) for name, values in fields.items()}
    variables |= {
        name: frame.variables[name].astype(np.int32) for name in _COUNTERS if name in frame
    }
    for name, meaning in _COUNTERS.items():
        variables[name].attrs |= {"long_name": meaning, "units": "1"}
    return from_row(xr.Dataset(variables, frame.coords, frame.attrs))


def _states(data: xr.Dataset, parameters: Parameters) -> xr.Dataset:
    frame, arrays, cells, summation = _prepared(data, parameters)
    return frame.assign(folding.states_of_frames(arrays, cells, summation))


def _longer(states: xr.Dataset, parameters: Parameters) -> xr.Dataset:
    return folding.regrouped(
        states, parameters.windows, _merging("distance_total" in states, parameters)
    )


def _from_states(states: xr.Dataset, parameters: Parameters) -> xr.Dataset:
    summation = _merging("distance_total" in states, parameters)
    whole = _longer(states, parameters)
    fields = folding.rain_of_states(whole, _finish(whole, summation, parameters))
    return _result(
        whole.drop_vars(summation.names).assign_attrs(_product(parameters.windows)), fields
    )


def _stages(parameters: Parameters, span: int, cadence: int) -> list[Stage]:
    """Long windows are made from stored states of shorter ones."""
    windows = parameters.windows
    too_long = windows.span > (span // 4 if windows.every else max(span, DAY))
    if not too_long or windows.closed == "both" or (cadence > DAY and not windows.every):
        # A batch is no whole record, so it must not lose the windows at its ends.
        whole = [_stage(accumulate_windows, parameters, windows)]
        return [] if isinstance(windows.length, int) else whole
    shortest, *between = [windows.cells] if windows.every else _parts(windows)
    return [
        _stage(_states, parameters, shortest, "_states"),
        *(_stage(_longer, parameters, part, "_longer") for part in between),
        _stage(_from_states, parameters, replace(windows, closed="right")),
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


def _stage(
    make: Callable[..., xr.Dataset], parameters: Parameters, windows: Windows, name: str = "last"
) -> Stage:
    """The stamps of stored stages rest on `name` and on how `windows` prints, so both must stay."""
    keys = "zr_a", "zr_b", "distance", "quantity", "cadence"
    folding = {key: getattr(parameters, key) for key in keys}
    recipe = {"use": name, "windows": windows, "parameters": folding}
    own = replace(parameters, windows=windows)
    return Stage(partial(make, parameters=own), windows.schedule, recipe)


def _schedule(times: np.ndarray, parameters: Parameters) -> Schedule:
    windows = parameters.windows
    return windows.schedule(times[windows.opening(times)])


STEP = WindowStep(
    accumulate,
    check,
    schedule=_schedule,
    takes_start=lambda parameters: parameters.windows.closed != "right",
    stages=_stages,
    uses_quality=False,
)
