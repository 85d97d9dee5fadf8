"""Grids as xarray coordinates: `x`, `y` and the CF grid mapping `crs`."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from reproc.errors import InputError
from reproc.geometry.grid import Grid

DIMS = ("time", "y", "x")


def grid_coords(grid: Grid) -> dict[str, xr.Variable]:
    if grid.crs.is_geographic:
        x = {"standard_name": "longitude", "units": "degrees_east"}
        y = {"standard_name": "latitude", "units": "degrees_north"}
    else:
        x = {"standard_name": "projection_x_coordinate", "units": "m"}
        y = {"standard_name": "projection_y_coordinate", "units": "m"}
    return {
        "y": xr.Variable("y", grid.y, {**y, "axis": "Y", "spacing": grid.dy}),
        "x": xr.Variable("x", grid.x, {**x, "axis": "X", "spacing": grid.dx}),
        "crs": xr.Variable((), np.int32(0), dict(_grid_mapping(grid.projdef))),
    }


@lru_cache(maxsize=64)
def _grid_mapping(projdef: str) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what CF cannot express, crs_wkt still holds
        return {**pyproj.CRS(projdef).to_cf(), "projdef": projdef}


def grid_of(data: xr.Dataset | xr.DataArray) -> Grid:
    """The grid that the coordinates describe, so a cropped Dataset gives a cropped grid."""
    if not {"x", "y", "crs"} <= set(data.coords) or "projdef" not in data["crs"].attrs:
        raise InputError(
            "The data are not on a map grid: they need the coordinates x, y and crs, as "
            "open_stack and open_odim give them. Polar data go through ppi first."
        )
    dx, dy = _spacing(data["x"], 1), _spacing(data["y"], -1)
    west, north = float(data["x"][0]) - dx / 2, float(data["y"][0]) + dy / 2
    return Grid(data["crs"].attrs["projdef"], west, north, dx, dy, data["x"].size, data["y"].size)


def _spacing(axis: xr.DataArray, direction: int) -> float:
    if axis.ndim != 1 or axis.size == 0:
        raise InputError(f"The selection leaves no {axis.name} axis. Note that y runs southward.")
    steps = np.diff(axis.values) * direction
    stated = axis.attrs.get("spacing")
    if stated and np.allclose(steps, stated, rtol=1e-7, atol=0):
        return float(stated)
    if steps.size and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return float(steps.mean())
    raise InputError(
        f"The {axis.name} axis is not evenly spaced from "
        f"{'west to east' if direction > 0 else 'north to south'}. Sort it, or select a slice."
    )
