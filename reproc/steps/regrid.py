"""`regrid`: the same fields on another grid."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import product
from typing import Any, Literal, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.averaging import weighted_means
from reproc.algorithms.polygons import cover
from reproc.checks import share
from reproc.conventions.cartesian import grid_of
from reproc.errors import InputError, ParameterError, choose
from reproc.formats.datasets.opening import map_of
from reproc.geometry import overlap
from reproc.geometry.grid import Grid
from reproc.geometry.memory import remembered
from reproc.gridding import resampling
from reproc.kinds.step import FrameStep
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import BLOCK_PIXELS, Box, even_chunks, shared_times, spans

_TILE_SIDE = 1024  # the most pixels along a tile, on either grid


class _Tile(NamedTuple):
    """A part of the target, and the part of the source under it."""

    target: Grid
    source: Grid | None
    box: Box


def regrid(
    data: xr.Dataset,
    *,
    like: xr.Dataset,
    method: Literal["conservative", "nearest"] | None = None,
    accept: float = 0.5,
) -> xr.Dataset:
    """`data` on the grid of `like`.

    `conservative` gives each cell the mean of the pixels under it, weighted by the area that they
    share, if valid pixels fill the share `accept` of it. Reflectivity is averaged in Z. `nearest`
    takes the pixel under the cell's centre. By default classes go by `nearest`, all else by area.
    """
    chosen, accept = _check(method, accept)
    data = resampling.gridded(data)
    source, target = grid_of(data), _target(like)
    maps = resampling.maps_of(data)
    labels = [n for n, f in maps.items() if resampling.is_class(n, f) or f.dtype.kind == "M"]
    if labels and chosen == "conservative":
        raise ParameterError("method", f"{labels[0]} has no mean. Use nearest.")
    if source.same_as(target):
        return resampling.on_grid(data, maps, target)
    fields = {}
    for name, field in maps.items():
        picks = chosen == "nearest" or name in labels or (bool(labels) and name == "QIND")
        kernel: Callable[..., np.ndarray] = _nearest if picks else partial(_by_area, accept=accept)
        if resampling.in_decibels(name, field) and not picks:
            kernel = partial(resampling.in_linear_units, kernel)
        fields[name] = resampling.resampled(field, partial(_moved, kernel, source, target), picks)
    return resampling.on_grid(data, fields, target)


def _check(method: str | None, accept: float) -> tuple[str | None, float]:
    method = None if method is None else choose("method", method, ("conservative", "nearest"))
    return method, share("accept", accept)


def _target(like: Any) -> Grid:
    if isinstance(like, Grid):
        return like
    if not isinstance(like, xr.Dataset | xr.DataArray):
        raise ParameterError(
            "like", "it must be data on a map grid: in a campaign, the name of an input or a step."
        )
    return grid_of(map_of(like))


def _moved(kernel: Callable[..., Any], source: Grid, target: Grid, frames: da.Array) -> da.Array:
    rows, columns, tiles = _tiling(source, target)
    largest = max(grid.nx * grid.ny for tile in tiles for grid in tile[:2] if grid)
    times = shared_times([frames], len(frames), 2 * BLOCK_PIXELS // largest)
    jobs = [
        Job([Cutout(frames, (span, *tile.box))], {"source": tile.source, "target": tile.target})
        for span, tile in product(spans(times), tiles)
    ]
    dtype = frames.dtype if frames.dtype.kind == "M" else np.dtype(np.float32)
    return map_jobs(kernel, jobs, (times, rows, columns), [dtype])[0]


@lru_cache(maxsize=32)
def _tiling(source: Grid, target: Grid) -> tuple[tuple[int, ...], tuple[int, ...], list[_Tile]]:
    """Tiles that depend on the two grids alone, so that all graphs use the same weights."""
    target = overlap.snapped(target, source) or target
    coarser = max(overlap.pixel_metres(target) / overlap.pixel_metres(source), 1)
    rows, columns = (even_chunks(size, max(int(_TILE_SIDE / coarser), 8)) for size in target.shape)
    tiles = []
    for down, across in product(spans(rows), spans(columns)):
        part = target.window(slice(*down), slice(*across))
        if under := overlap.footprint(source, part):
            box = tuple((axis.start, axis.stop) for axis in under)
            tiles.append(_Tile(part, source.window(*under), box))
        else:
            tiles.append(_Tile(part, None, ((0, 0), (0, 0))))
    if not any(tile.source for tile in tiles):
        raise InputError(
            f"The grids do not overlap: the data have {source}; `like` has {target}. "
            "Check that both are the intended ones."
        )
    return rows, columns, tiles


def _by_area(frames: np.ndarray, source: Grid | None, target: Grid, accept: float) -> np.ndarray:
    if source is None:
        return _nodata(frames, target)
    starts, pixels, shares = _area_weights(source, target)
    return weighted_means(frames, starts, pixels, shares, accept).reshape(-1, *target.shape)


@remembered
def _area_weights(source: Grid, target: Grid) -> tuple[np.ndarray, ...]:
    return cover(*overlap.mesh(source, target))


def _nearest(frames: np.ndarray, source: Grid | None, target: Grid) -> np.ndarray:
    result = _nodata(frames, target)
    if source is not None:
        pixels = overlap.nearest_pixels(source, target)
        for frame, out in zip(frames, result, strict=True):
            np.copyto(out, frame.take(pixels), where=pixels >= 0)
    return result


def _nodata(frames: np.ndarray, target: Grid) -> np.ndarray:
    nodata = np.array("NaT", frames.dtype) if frames.dtype.kind == "M" else np.float32("nan")
    return np.full((len(frames), *target.shape), nodata)


STEP = FrameStep(regrid, _check, grids=("like",))
