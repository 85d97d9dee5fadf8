"""`downscale`: rain on a finer grid."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms import downscaling
from reproc.algorithms.spline import SPLINE_HALO, spline
from reproc.checks import whole
from reproc.conventions.cartesian import grid_of
from reproc.conventions.variables import how_attrs, how_of, pick_quantity, variable
from reproc.errors import InputError, ParameterError, choose
from reproc.gridding import resampling
from reproc.kinds.step import FrameStep
from reproc.lazy.mapping import map_finer
from reproc.lazy.tiles import lazy
from reproc.quantities import RAIN, REFLECTIVITIES

TASK = "reproc.downscale"

_Splitter: TypeAlias = Callable[[np.ndarray, int, np.ndarray], None]
_METHODS: dict[str, tuple[_Splitter, int]] = {
    "dynamic": (downscaling.cascade, downscaling.CASCADE_HALO),
    "spline": (spline, SPLINE_HALO),
    "linear": (downscaling.bilinear, 1),
    "decomposition": (downscaling.replicate, 0),
}


def downscale(
    data: xr.Dataset,
    *,
    factor: int,
    method: Literal["dynamic", "spline", "linear", "decomposition"] = "dynamic",
    quantity: str | None = None,
) -> xr.Dataset:
    """RATE or ACRR with each cell split into `factor` × `factor`, and its quality QIND.

    `dynamic` is the BALTRAD cookbook's multiplicative cascade, and needs a power of two. `spline`
    is more accurate, and slower. Both keep each cell's total, as does `decomposition`, which
    copies the cell. `linear` interpolates between the cell centres.
    """
    factor, chosen = _check(factor, method)
    data = resampling.gridded(data)
    grid = grid_of(data)
    name = _rain(data, quantity)
    rain = data[name].variable
    task = {"task": TASK, "task_args": f"factor={factor},method={chosen}"}
    fine = resampling.resampled(rain, partial(_refined, chosen, factor))
    fine.attrs |= how_attrs(_appended(how_of(rain), task))
    inherited = data["QIND"].variable.set_dims(rain.sizes) if "QIND" in data else None
    quality = resampling.resampled(rain, partial(_quality, inherited, factor))
    dims = [str(dim) for dim in fine.dims]
    fields = {name: fine, "QIND": variable("QIND", dims, quality.data, **how_attrs(task))}
    if "distance" in data:
        copied = partial(_refined, "decomposition", factor)
        fields["distance"] = resampling.resampled(data["distance"].variable, copied, True)
    dx, dy, nx, ny = grid.dx / factor, grid.dy / factor, grid.nx * factor, grid.ny * factor
    return resampling.on_grid(data, fields, replace(grid, dx=dx, dy=dy, nx=nx, ny=ny))


def _check(factor: int, method: str) -> tuple[int, str]:
    factor = whole("factor", factor, 1, resampling.MAX_FACTOR)
    method = choose("method", method, _METHODS)
    if method == "dynamic" and factor.bit_count() > 1:
        below = 1 << factor.bit_length() - 1
        raise ParameterError(
            "factor",
            f"the dynamic method halves the cells, so it needs a power of two, not {factor}. "
            f"Use {below} or {2 * below}, or the method spline, which takes any factor.",
        )
    return factor, method


def _rain(data: xr.Dataset, quantity: str | None) -> str:
    name = pick_quantity(data, quantity, (*RAIN, *REFLECTIVITIES))
    if resampling.in_decibels(name, data[name].variable):
        raise InputError(
            f"{name} is reflectivity, and downscale needs RATE or ACRR. "
            "Convert it first with the step rain_rate or accumulate (or `reproc acrr`)."
        )
    if name not in RAIN and not str(data[name].attrs.get("units")).startswith("mm"):
        raise InputError(f"{name} is not rain. downscale needs RATE or ACRR, in mm/h or mm.")
    return name


def _appended(how: dict[str, str], task: dict[str, str]) -> dict[str, str]:
    return how | {key: "; ".join(filter(None, (how.get(key), task[key]))) for key in task}


def _refined(method: str, factor: int, frames: da.Array) -> da.Array:
    method = method if factor > 1 else "decomposition"
    return map_finer(partial(_split, method, factor), [frames], _METHODS[method][1], factor)


def _quality(inherited: xr.Variable | None, factor: int, frames: da.Array) -> da.Array:
    """In tasks of its own, which are dropped when nothing reads QIND."""
    inputs = [frames]
    if inherited is not None:
        inputs.append(lazy(inherited.transpose(..., "y", "x").data.reshape(frames.shape)))
    return map_finer(partial(_split_quality, factor), inputs, 1, factor)


def _split(method: str, factor: int, frames: np.ndarray) -> np.ndarray:
    splitter, halo = _METHODS[method]
    ny, nx = ((size - 2 * halo) * factor for size in frames.shape[1:])
    result = np.empty((len(frames), ny, nx), np.float32)
    for frame, out in zip(frames, result, strict=True):
        splitter(np.ascontiguousarray(frame, np.float32), factor, out)
    return result


def _split_quality(
    factor: int, frames: np.ndarray, inherited: np.ndarray | None = None
) -> np.ndarray:
    cells = np.ascontiguousarray(frames, np.float32)
    quality = np.stack([downscaling.split_quality(frame, factor) for frame in cells])
    if inherited is not None:  # where it is nodata, as for an input without QIND
        quality *= np.nan_to_num(inherited[:, 1:-1, 1:-1], nan=1).clip(0, 1)
    return _split("decomposition", factor, quality)


STEP = FrameStep(downscale, _check)
