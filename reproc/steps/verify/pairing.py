"""The times and pixels that fields have in common, if the fields can be compared at all."""

from collections.abc import Mapping
from functools import reduce
from math import isclose
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS, grid_coords, grid_of
from reproc.conventions.groups import covered_instants
from reproc.conventions.stations import has_stations
from reproc.conventions.timeline import periods_of, present_of, times_of, with_time_axis
from reproc.conventions.variables import pick_quantity, quantities_of
from reproc.errors import InputError, warn
from reproc.geometry.grid import Grid
from reproc.geometry.overlap import snapped
from reproc.gridding.resampling import gridded
from reproc.lazy.tiles import lazy
from reproc.quantities import RAIN, REFLECTIVITIES, describe
from reproc.steps.verify.stations import at_shared_stations
from reproc.times import format_duration, format_instant


class Pairs(NamedTuple):
    """Fields of one (time, y, x) shape, in the order given."""

    arrays: list[da.Array]
    quantity: str
    units: str
    places: dict[str, xr.Variable]  # the coordinates of the grid, or of the stations
    times: np.ndarray
    instants: np.ndarray  # what decides each frame's group
    sums: bool

    def part(self, frames: slice) -> "Pairs":
        arrays = [values[frames] for values in self.arrays]
        return self._replace(
            arrays=arrays, times=self.times[frames], instants=self.instants[frames]
        )


def pair(inputs: Mapping[str, Any], quantity: str | None) -> Pairs:
    """`inputs` are named by their role, for messages. The first sets quantity and grid."""
    sets = {
        role: with_time_axis(gridded(data, role, _if_held(quantity, data) if number else quantity))
        for number, (role, data) in enumerate(inputs.items())
    }
    if any(map(has_stations, sets.values())):
        sets = at_shared_stations(sets)
    first = next(iter(sets.values()))
    name = pick_quantity(first, quantity, (*RAIN, *REFLECTIVITIES))
    sets = {role: _field_like(data, name, role) for role, data in sets.items()}
    units = _shared_units(sets)
    times = reduce(np.intersect1d, map(times_of, sets.values()))
    frames = {role: np.searchsorted(times_of(data), times) for role, data in sets.items()}
    if units == "mm":
        _check_periods(sets, frames, times)
    if has_stations(first):
        places = {name: first[name].variable for name in ("station", "longitude", "latitude")}
        windows: dict[str, tuple[slice, ...]] = dict.fromkeys(sets, ())
    else:
        grid, windows = _shared_pixels({role: grid_of(data) for role, data in sets.items()})
        places = grid_coords(grid)
    arrays = [
        lazy(_field(data).transpose(*DIMS).data)[windows[role]][_as_slice(frames[role])]
        for role, data in sets.items()
    ]
    instants = covered_instants(first)[next(iter(frames.values()))]
    return Pairs(arrays, name, units, places, times, instants, "start_time" in first.coords)


def _if_held(quantity: str | None, data: Any) -> str | None:
    """Another producer need not call its field as the first one does."""
    return quantity if quantity in (*RAIN, *getattr(data, "data_vars", ())) else None


def _field_like(data: xr.Dataset, name: str, role: str) -> xr.Dataset:
    """`data` with only the field of that name, or else with its one field."""
    held = [name] if name in data.data_vars else quantities_of(data)
    if len(held) != 1:
        raise InputError(f"The {role} holds {', '.join(held) or 'nothing'}, but no {name}.")
    if set(data[held[0]].dims) != set(DIMS):
        raise InputError(
            f"{held[0]} of the {role} has the dimensions {data[held[0]].dims}, and verify needs "
            "time, y and x. Select one value of any other; polar data go through ppi first."
        )
    return data[held]


def _field(data: xr.Dataset) -> xr.DataArray:
    return next(iter(data.data_vars.values()))


def _shared_units(sets: Mapping[str, xr.Dataset]) -> str:
    fields = {role: _field(data) for role, data in sets.items()}
    units = {r: {**describe(str(f.name)), **f.attrs}.get("units", "") for r, f in fields.items()}
    if len(set(units.values())) > 1:
        held = (f"the {r} is {f.name} in {units[r] or 'no units'}" for r, f in fields.items())
        raise InputError(
            f"The units differ: {', '.join(held)}. "
            "Bring them to one quantity first, with rain_rate or accumulate."
        )
    return str(units.popitem()[1])


def _check_periods(
    sets: Mapping[str, xr.Dataset], frames: Mapping[str, np.ndarray], times: np.ndarray
) -> None:
    periods = np.array([periods_of(data)[frames[role]] for role, data in sets.items()])
    present = np.all([present_of(data)[frames[role]] for role, data in sets.items()], axis=0)
    if (wrong := np.flatnonzero(present & (periods != periods[0]).any(axis=0))).size:
        covered = (
            f"the {role} covers {format_duration(seconds) if seconds else 'an unstated period'}"
            for role, seconds in zip(sets, periods[:, wrong[0]], strict=True)
        )
        raise InputError(
            f"The accumulation periods differ: at {format_instant(times[wrong[0]])} "
            f"{', '.join(covered)}. Accumulate them to one window, or state their start times."
        )
    if (present & (periods[0] == 0)).any():
        warn("The sums do not state their periods, which are taken to be equal.")


def _shared_pixels(grids: Mapping[str, Grid]) -> tuple[Grid, dict[str, tuple[slice, ...]]]:
    """The part of the first grid that all cover, and where it lies in each."""
    leader, first = next(iter(grids.items()))
    starts = np.array([_offset(grid, first, role, leader) for role, grid in grids.items()])
    low = starts.max(axis=0)
    high = (starts + np.array([grid.shape for grid in grids.values()])).min(axis=0)
    if (high <= low).any():
        described = "; ".join(f"the {role} has {grid}" for role, grid in grids.items())
        raise InputError(f"The grids do not overlap: {described}. Check the inputs and any bbox.")
    windows = {
        role: (slice(None), *map(slice, (low - start).tolist(), (high - start).tolist()))
        for role, start in zip(grids, starts, strict=True)
    }
    return first.window(*next(iter(windows.values()))[1:]), windows


def _offset(grid: Grid, first: Grid, role: str, leader: str) -> tuple[int, int]:
    """The row and column of `first` at which `grid` begins."""
    on = grid if grid == first else snapped(grid, first)
    if on is None or not (isclose(on.dx, first.dx) and isclose(on.dy, first.dy)):
        raise InputError(
            f"The grids differ: the {leader} has {first}; the {role} has {grid}. "
            "Bring one onto the other with the step regrid."
        )
    return round((first.north - on.north) / on.dy), round((on.west - first.west) / on.dx)


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Dask slices much more cheaply than it picks."""
    if positions.size == 0:
        return slice(0, 0)
    steps = np.unique(np.diff(positions)).tolist() or [1]
    return slice(int(positions[0]), int(positions[-1]) + 1, *steps) if not steps[1:] else positions
