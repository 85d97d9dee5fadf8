"""Grids as xarray coordinates: `x`, `y` and the CF grid mapping `crs`."""

import warnings
from dataclasses import InitVar, astuple, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from reproc.errors import InputError
from reproc.geometry.grid import Grid

DIMS = ("time", "y", "x")

_ON_THE_DOT = 1e-6  # of a pixel


@dataclass(frozen=True, eq=False, repr=False)
class _GridWithAxes(Grid):
    """A grid that remembers the coordinates that it was read from, as do grids made from it.

    Edges and centres do not convert exactly, and xarray aligns only what is equal bit for bit.
    The axes are no field: they count in no comparison or signature, and travel in no task.
    """

    axes: InitVar[dict[str, xr.Variable] | None] = None

    def __post_init__(self, axes: dict[str, xr.Variable] | None) -> None:
        object.__setattr__(self, "axes", axes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and astuple(self) == astuple(other)

    __hash__ = Grid.__hash__

    def __repr__(self) -> str:
        return repr(Grid(*astuple(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, astuple(self)


def grid_coords(grid: Grid) -> dict[str, xr.Variable]:
    if grid.crs.is_geographic:
        x = {"standard_name": "longitude", "units": "degrees_east"}
        y = {"standard_name": "latitude", "units": "degrees_north"}
    else:
        x = {"standard_name": "projection_x_coordinate", "units": "m"}
        y = {"standard_name": "projection_y_coordinate", "units": "m"}
    known = getattr(grid, "axes", None) or {}
    ys, north = _centres(grid.north, -grid.dy, grid.ny, known.get("y"))
    xs, west = _centres(grid.west, grid.dx, grid.nx, known.get("x"))
    return {
        "y": xr.Variable("y", ys, {**y, "axis": "Y", "spacing": grid.dy, "edge": north}),
        "x": xr.Variable("x", xs, {**x, "axis": "X", "spacing": grid.dx, "edge": west}),
        "crs": xr.Variable((), np.int32(0), dict(_grid_mapping(grid.projdef))),
    }


def _centres(
    edge: float, step: float, size: int, known: xr.Variable | None
) -> tuple[np.ndarray, float]:
    """The pixels' centres, and the edge from which they are counted, which a crop keeps."""
    if known is None:
        return edge + (np.arange(size) + 0.5) * step, edge
    origin = float(known.attrs.get("edge", edge))
    skipped = (edge - origin) / step
    is_whole = abs(skipped - round(skipped)) < _ON_THE_DOT
    counted = (origin, round(skipped)) if is_whole else (edge, 0)
    centres = counted[0] + (counted[1] + np.arange(size) + 0.5) * step
    first = int(np.abs(known.values - centres[0]).argmin())
    same = known.values[first : first + size].astype(np.float64)
    is_same = same.size == size and np.abs(same - centres).max() < _ON_THE_DOT * abs(step)
    return same if is_same else centres, origin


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
            "open_stack, open_odim and open_dataset give them. Polar data go through ppi first."
        )
    dx, dy = _spacing(data["x"], 1), _spacing(data["y"], -1)
    west, north = float(data["x"][0]) - dx / 2, float(data["y"][0]) + dy / 2
    axes = {name: data[name].variable for name in "xy"}
    shape = axes["x"].size, axes["y"].size
    return _GridWithAxes(data["crs"].attrs["projdef"], west, north, dx, dy, *shape, axes)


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
