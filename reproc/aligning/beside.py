"""A further input beside each frame: a series, one map for all times, or a map for each year."""

from typing import Any

import numpy as np
import xarray as xr

from reproc.aligning.selecting import NO_FRAME, frames_of_times
from reproc.conventions.cartesian import grid_of
from reproc.conventions.groups import GROUPINGS, SEASONS, covered_instants, group_keys
from reproc.conventions.stations import as_row
from reproc.conventions.timeline import present_of, times_of
from reproc.conventions.variables import pick_quantity
from reproc.errors import InputError, ParameterError, warn
from reproc.formats.datasets.opening import adopted
from reproc.lazy.tiles import lazy

_PREFERRED = ("mask", "total", "ACRR", "RATE", "DBZH", "TH", "mean", "maximum")


def maps_beside(key: str, other: Any, data: xr.Dataset) -> tuple[Any, np.ndarray]:
    """The maps (n, y, x) or sweeps of `other`, and the number of each frame's one, or NO_FRAME."""
    try:
        field = _field(other, data)
    except InputError as error:
        raise ParameterError(key, str(error)) from None
    groups = [str(dim) for dim in field.dims[:-2]]
    if groups == ["time"]:
        picks = frames_of_times(times_of(field.to_dataset(name="field")), times_of(data))
    elif set(groups) <= set(GROUPINGS):
        picks = _of_groups(field, groups, covered_instants(data))
    else:
        raise ParameterError(key, f"it has the dimension {groups[0]}. Select one of its values.")
    if (present_of(data) & (picks < 0)).sum() > ("year" in groups):  # but for one on a border
        warn(f"`{key}` has no map for some of the frames, and is nodata there.")
    maps = field.data if field.ndim == 3 else field.data.reshape(-1, *field.shape[-2:])
    return lazy(maps).astype(np.float32), picks


def _field(other: Any, data: xr.Dataset) -> xr.DataArray:
    dims = ("azimuth", "range") if "azimuth" in data.dims else ("y", "x")
    if isinstance(other, np.ndarray) and other.ndim == 2:
        other = xr.DataArray(other, dims=dims)
    other = as_row(adopted(other))
    if isinstance(other, xr.Dataset):
        other = other[pick_quantity(other, None, _PREFERRED)]
    if not isinstance(other, xr.DataArray) or not set(dims) <= set(other.dims):
        raise InputError(f"it must have the dimensions {' and '.join(dims)}, as the data have.")
    if dims[1] == "x" and "crs" in other.coords and not grid_of(other).same_as(grid_of(data)):
        raise InputError(f"it has {grid_of(other)}, but the data {grid_of(data)}. Use regrid.")
    if any(other.sizes[dim] != data.sizes[dim] for dim in dims):
        shapes = (" × ".join(str(own.sizes[dim]) for dim in dims) for own in (other, data))
        raise InputError(
            "it has {} values, but a frame has {}. Give one that fits.".format(*shapes)
        )
    return other.transpose(..., *dims)


def _of_groups(field: xr.DataArray, groups: list[str], instants: np.ndarray) -> np.ndarray:
    picks, known = np.zeros(instants.size, np.int64), np.ones(instants.size, bool)
    for name in groups:
        labels = field[name].values.tolist()
        keys = np.array([SEASONS.index(own) for own in labels] if name == "season" else labels)
        matches = group_keys(instants, name, groups)[:, None] == keys
        picks, known = picks * keys.size + matches.argmax(axis=1), known & matches.any(axis=1)
    return np.where(known, picks, NO_FRAME)
