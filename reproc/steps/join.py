"""`join`: one series from several that follow each other in time."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from reproc.aligning.cycles import stretches_of
from reproc.aligning.selecting import (
    NO_FRAME,
    Selection,
    Timeline,
    frames_from,
    frames_of_times,
    picked,
    timelines_of,
)
from reproc.conventions.cartesian import grid_coords, grid_of
from reproc.conventions.timeline import periods_of, present_of, time_coords
from reproc.conventions.variables import (
    COMPANIONS,
    agreed,
    how_attrs,
    how_of,
    quantities_of,
    shared_attrs,
    shared_product,
)
from reproc.errors import InputError
from reproc.gridding.resampling import gridded
from reproc.kinds.step import SelectingStep, no_parameters


def join(data: Sequence[xr.Dataset]) -> xr.Dataset:
    """Series of one quantity on one grid, as one series on the union of their times.

    Where several have data at a time, the one later in the list gives the whole frame. Use
    `regrid` first to bring them onto one grid. `distance` and QIND are nodata where a series lacks
    them. Counters are kept only if all series have them.
    """
    parts = [gridded(part) for part in (data if isinstance(data, list | tuple) else [data])]
    if not parts or any("time" not in part.dims for part in parts):
        raise InputError("join needs a list of series, each with a time axis, such as [old, new].")
    return _joined(parts, _select(timelines_of(parts)))


def _select(timelines: Sequence[Timeline], _: None = None) -> Selection:
    _require_alike([timeline.sample for timeline in timelines])
    times = _common_times(timelines)
    frames = np.array([frames_of_times(timeline.times, times) for timeline in timelines])
    held = np.array(
        [picked(timeline.present, own) for timeline, own in zip(timelines, frames, strict=True)]
    )
    merit = (frames >= 0).astype(int) + held
    winners = len(timelines) - 1 - merit[::-1].argmax(axis=0)
    picks = np.where(np.arange(len(timelines))[:, None] == winners, frames, NO_FRAME)
    if any("start_time" in timeline.sample.coords for timeline in timelines):
        return Selection(times, None, picks)
    # A snapshot does not stand for time that another series has covered.
    cadences = _of_winners([timeline.cadences for timeline in timelines], picks)
    takes_over = np.diff(winners, prepend=winners[:1]) != 0
    gaps = np.diff(times, prepend=times[:1])
    return Selection(times, np.where(takes_over, np.minimum(cadences, gaps), cadences), picks)


def _common_times(timelines: Sequence[Timeline]) -> np.ndarray:
    """A missing frame is no gap where a frame of another series stands for its time."""
    held = reduce(np.union1d, [timeline.times[timeline.present] for timeline in timelines])
    missing = reduce(np.union1d, [timeline.times[~timeline.present] for timeline in timelines])
    covered = np.any([stretches_of(timeline).seen(missing) for timeline in timelines], axis=0)
    return np.union1d(held, missing[~covered])


def _of_winners(values: Sequence[np.ndarray], picks: np.ndarray) -> np.ndarray:
    return np.sum([picked(*pair) for pair in zip(values, picks, strict=True)], axis=0)


def _require_alike(parts: Sequence[xr.Dataset]) -> None:
    if any("azimuth" in part.dims for part in parts):
        raise InputError("join takes series of maps. Put volumes through ppi first.")
    first = parts[0]
    for number, part in enumerate(parts[1:], 2):
        if not grid_of(first).same_as(grid_of(part)):
            raise InputError(
                f"The series are on different grids: the first has {grid_of(first)}; number "
                f"{number} has {grid_of(part)}. Bring them onto one with regrid."
            )
        if _contents(first) != _contents(part):
            raise InputError(
                f"The first series holds {_contents(first)}, but number {number} holds "
                f"{_contents(part)}. Make the same quantity of both, by accumulate or rain_rate."
            )


def _contents(part: xr.Dataset) -> str:
    units = {name: part[name].attrs.get("units") for name in sorted(quantities_of(part))}
    return ", ".join(f"{name} in {unit}" if unit else name for name, unit in units.items())


def _joined(parts: Sequence[xr.Dataset], selection: Selection, _: None = None) -> xr.Dataset:
    along, last = _time_coords(parts, selection), parts[-1]
    names = [
        name
        for name in dict.fromkeys(name for part in parts for name in part.variables)
        if name not in along and (name in COMPANIONS or all(name in p.variables for p in parts))
    ]
    variables = {name: _variable(name, parts, selection.picks) for name in names}
    coords = {name: variables.pop(name) for name in names if name in last.coords}
    attrs = {**last.attrs, **shared_product(parts), **how_attrs(agreed(list(map(how_of, parts))))}
    return xr.Dataset(variables, {**along, **coords, **grid_coords(grid_of(parts[0]))}, attrs)


def _time_coords(parts: Sequence[xr.Dataset], selection: Selection) -> dict[str, xr.Variable]:
    times, cadences, picks = selection
    if cadences is None:
        cadences = _of_winners([timeline.cadences for timeline in timelines_of(parts)], picks)
    starts = None
    if any("start_time" in part.coords for part in parts):
        starts = times - _of_winners([periods_of(part) for part in parts], picks)
    present = _of_winners([present_of(part) for part in parts], picks) > 0
    return time_coords(times, cadence=cadences, present=present, starts=starts)


def _variable(name: Any, parts: Sequence[xr.Dataset], picks: np.ndarray) -> xr.Variable:
    numbers = [n for n, part in enumerate(parts) if name in part.variables]
    variables = [parts[n].variables[name] for n in numbers]
    if "time" not in variables[0].dims:
        return variables[-1]
    joined = frames_from(variables, picks[numbers])
    joined.attrs = shared_attrs(variables)
    return joined


STEP = SelectingStep(join, no_parameters, several="parts", select=_select, combine=_joined)
