"""Satellite, lightning and model fields, brought to the radar's grid and times."""

import math
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS, grid_of
from reproc.conventions.timeline import nominal_times, present_of
from reproc.conventions.variables import pick_quantity
from reproc.errors import InputError, ParameterError, warn
from reproc.geometry.beam import GEOD
from reproc.geometry.grid import Grid
from reproc.gridding.resampling import gridded
from reproc.lazy.tiles import lazy
from reproc.steps.regrid import regrid
from reproc.times import format_duration


class Auxiliary(NamedTuple):
    term: str
    age_key: str  # the parameter that limits its age
    resampling: str  # nearest, conservative or count
    usual_names: tuple[str, ...]


AUXILIARY = {
    "cloud_type": Auxiliary("CloudType", "satellite_max_age", "nearest", ("CT", "ct", "CLASS")),
    "overshooting_tops": Auxiliary("OvershootingTops", "satellite_max_age", "nearest", ("OTS",)),
    "lightning": Auxiliary("Lightning", "lightning_max_age", "count", ("CG",)),
    "cape": Auxiliary("CAPE", "model_max_age", "conservative", ("CAPE", "cape")),
    "total_totals": Auxiliary("TotalTotals", "model_max_age", "conservative", ("TTI", "totalx")),
}


def auxiliary_frames(key: str, other: Any, radar: xr.Dataset, max_age: int) -> da.Array | None:
    """One frame for each of the radar's, NaN where none is recent enough; None if none is."""
    try:
        other = gridded(other)
        name = pick_quantity(other, None, AUXILIARY[key].usual_names)
        if extra := set(other[name].dims) - set(DIMS):
            raise InputError(f"{name} has the dimension {extra.pop()}. Select one of its values.")
        if "time" not in other[name].dims:
            raise InputError(f"{name} has no time, so its age is unknown. Give it a time axis.")
        picks = latest_frames(key, other, radar, max_age)
        needed = np.unique(picks[picks >= 0])
        if not needed.size:
            return None
        moved = _on_grid(other[[name]].isel(time=needed), name, radar, AUXILIARY[key].resampling)
    except InputError as error:
        raise ParameterError(key, str(error)) from None
    return frames_at(moved, np.where(picks >= 0, np.searchsorted(needed, picks), -1))


def latest_frames(key: str, other: xr.Dataset, radar: xr.Dataset, max_age: int) -> np.ndarray:
    """For each of the radar's times the last frame that is not newer, or −1 if it is too old."""
    held = np.flatnonzero(present_of(other))
    times, wanted = nominal_times(other)[held], nominal_times(radar)
    latest = np.searchsorted(times, wanted, side="right") - 1
    picks = np.append(held, -1)[latest]
    picks[wanted - np.append(times, 0)[latest] > max_age] = -1
    if (present_of(radar) & (picks < 0)).any():
        when = f"in the {format_duration(max_age)} up to" if max_age else "at"
        warn(f"`{key}` has no frame {when} some of the radar's times. Its term drops out there.")
    return picks


def frames_at(field: xr.DataArray, picks: np.ndarray) -> da.Array:
    """The frames at `picks`, and NaN for −1."""
    frames = lazy(field.transpose(*DIMS).data).astype(np.float32)
    if np.array_equal(picks, np.arange(len(frames))):
        return frames
    nodata = da.full((1, *frames.shape[1:]), np.nan, np.float32, chunks=(1, *frames.chunks[1:]))
    return da.concatenate([frames, nodata])[picks % (len(frames) + 1)]


def _on_grid(other: xr.Dataset, name: str, radar: xr.Dataset, resampling: str) -> xr.DataArray:
    other = other.assign({name: other[name].drop_attrs(deep=False)}).rename({name: "field"})
    if resampling == "count":
        target = grid_of(radar)
        middle = target.to_lonlat(target.x[target.nx // 2], target.y[target.ny // 2])
        cells = _cell_area(target, *middle) / _cell_area(grid_of(other), *middle)
        # Finer cells are added up, lest strikes be lost. A coarser cell's count holds all over it.
        if cells > 1.1:
            return regrid(other, like=radar, method="conservative")["field"] * np.float32(cells)
    by_area = resampling == "conservative"
    return regrid(other, like=radar, method="conservative" if by_area else "nearest")["field"]


def _cell_area(grid: Grid, longitude: Any, latitude: Any) -> float:
    x, y = grid.from_lonlat(longitude, latitude)
    across, up = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) - 0.5
    area = GEOD.polygon_area_perimeter(*grid.to_lonlat(x + across * grid.dx, y + up * grid.dy))[0]
    return abs(area) or math.inf
