"""`upscale`: a coarser grid, by block means."""

from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.averaging import block_means
from reproc.checks import share, whole
from reproc.conventions.cartesian import grid_of
from reproc.errors import InputError
from reproc.gridding import resampling
from reproc.kinds.step import FrameStep
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import boxes


def upscale(data: xr.Dataset, *, factor: int, accept: float = 1.0) -> xr.Dataset:
    """The mean of each `factor` × `factor` pixels, counted from the upper left.

    A cell is valid if the share `accept` of its pixels is. Pixels past the edge are nodata, so
    the last row and column of cells may reach beyond the input. Reflectivity is averaged in Z.
    """
    factor, accept = _check(factor, accept)
    data = resampling.gridded(data)
    grid = grid_of(data)
    fields = {}
    for name, field in resampling.maps_of(data).items():
        if resampling.is_class(name, field) or field.dtype.kind == "M":
            raise InputError(f"{name} has no mean. Use regrid with method nearest instead.")
        kernel = partial(block_means, factor=factor, accept=accept)
        if resampling.in_decibels(name, field):
            kernel = partial(resampling.in_linear_units, kernel)
        fields[name] = resampling.resampled(field, partial(_coarsened, kernel, factor))
    ny, nx = (-(-size // factor) for size in grid.shape)
    coarse = replace(grid, dx=grid.dx * factor, dy=grid.dy * factor, nx=nx, ny=ny)
    return resampling.on_grid(data, fields, coarse)


def _check(factor: int, accept: float) -> tuple[int, float]:
    return whole("factor", factor, 1, resampling.MAX_FACTOR), share("accept", accept)


def _coarsened(kernel: partial[np.ndarray], factor: int, frames: da.Array) -> da.Array:
    """Each block holds the cells that begin in one of the input's chunks."""
    edges = [
        np.unique([0, *(-(-np.cumsum(sizes) // factor))]).tolist() for sizes in frames.chunks[1:]
    ]
    cells = [tuple(np.diff(axis).tolist()) for axis in edges]
    pixels = ([size * factor for size in sizes] for sizes in cells)
    jobs = [Job([Cutout(frames, box)]) for box in boxes([frames.chunks[0], *pixels])]
    return map_jobs(kernel, jobs, (frames.chunks[0], *cells))[0]


STEP = FrameStep(upscale, _check)
