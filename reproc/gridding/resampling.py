"""What the steps that change the grid have in common."""

from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.averaging import to_decibels, to_linear
from reproc.conventions.cartesian import grid_coords
from reproc.conventions.timeline import with_time_axis
from reproc.conventions.variables import COMPANIONS, quantities_of
from reproc.errors import InputError
from reproc.formats.datasets.opening import adopted
from reproc.geometry.grid import Grid
from reproc.lazy.tiles import lazy
from reproc.quantities import is_reflectivity

MAX_FACTOR = 1024


def gridded(data: Any, role: str = "input", quantity: str | None = None) -> xr.Dataset:
    """`data` as a Dataset, with its time axis if it has a time."""
    data = adopted(data, quantity)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "data")
    if not isinstance(data, xr.Dataset):
        remedy = "Polar data go through ppi first." if isinstance(data, xr.DataTree) else ""
        raise InputError(f"The {role} must be a Dataset on a map grid. {remedy}".strip())
    return with_time_axis(data) if "time" in data.coords else data


def maps_of(data: xr.Dataset) -> dict[str, xr.Variable]:
    """The fields and their quality fields. Counters describe the old pixels, and are left out."""
    names = [*quantities_of(data), *(name for name in COMPANIONS if name in data.data_vars)]
    return {name: data[name].variable for name in names if {"x", "y"} <= set(data[name].dims)}


def is_class(name: str, field: xr.Variable) -> bool:
    return name == "CLASS" or "flag_values" in field.attrs


def in_decibels(name: str, field: xr.Variable) -> bool:
    return is_reflectivity(name) or field.attrs.get("units") == "dBZ"


def in_linear_units(average: Callable[..., np.ndarray], frames: np.ndarray, **options: Any) -> Any:
    """`average` of reflectivities, taken in Z."""
    return to_decibels(average(to_linear(frames), **options))


def resampled(
    field: xr.Variable, function: Callable[[da.Array], da.Array], same_values: bool = False
) -> xr.Variable:
    """`function` of (frames, y, x), for a field with any dimensions before y and x."""
    field = field.transpose(..., "y", "x")
    leading = field.shape[:-2]
    frames = field.data if field.ndim == 3 else field.data.reshape(-1, *field.shape[-2:])
    frames = lazy(frames)
    result = function(frames if frames.dtype.kind in "fM" else frames.astype(np.float32))
    # New values do not lie on the lattice of the old files' codes.
    attrs = {k: v for k, v in field.attrs.items() if same_values or k != "odim_encoding"}
    return xr.Variable(field.dims, result.reshape(*leading, *result.shape[-2:]), attrs)


def on_grid(data: xr.Dataset, fields: Mapping[str, xr.Variable], grid: Grid) -> xr.Dataset:
    """`fields` on `grid`, with the other coordinates and the attributes of `data`."""
    coords = {
        name: values.variable
        for name, values in data.coords.items()
        if not {"x", "y"} & set(values.dims)
    }
    return xr.Dataset(fields, {**coords, **grid_coords(grid)}, dict(data.attrs))
