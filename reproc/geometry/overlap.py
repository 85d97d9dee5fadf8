"""Where the cells of one grid lie on another."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reproc.geometry.grid import TOLERANCE, Grid
from reproc.geometry.memory import remembered

_METRES_A_DEGREE = 111_195.0
# Up to this length in metres, a cell's edge is as good as straight in another projection.
_STRAIGHT = 20_000.0


class Mesh(NamedTuple):
    """The outlines of a target's cells, in the rows and columns of a source."""

    down: np.ndarray
    across: np.ndarray
    pieces: int  # straight pieces along each side of a cell
    areas: np.ndarray  # the relative size on the ground of each source pixel
    widest: float  # a cell that seems this wide lies across the seam of the source's map


def positions(
    source: Grid, target: Grid, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The source's row and column at each crossing of the target's; whole numbers are edges."""
    x, y = np.meshgrid(target.west + columns * target.dx, target.north - rows * target.dy)
    if source.projdef != target.projdef:
        x, y = source.from_lonlat(*target.to_lonlat(x, y))
    with np.errstate(invalid="ignore"):  # a point off the map is infinite
        if source.crs.is_geographic:
            x = x - 360 * np.round((x - (source.west + source.east) / 2) / 360)
        return (source.north - y) / source.dy, (x - source.west) / source.dx


def snapped(target: Grid, source: Grid) -> Grid | None:
    """`target` moved onto the source's pixel edges, if only rounded corners keep it off them."""
    across, down = np.linspace(0, target.nx, 3), np.linspace(0, target.ny, 3)
    fits = []
    for found, own in zip(
        positions(source, target, down, across), (down[:, None], across[None]), strict=True
    ):
        ratio = (found[-1, -1] - found[0, 0]) / own.max() if np.isfinite(found).all() else 0
        if ratio <= 0:
            return None
        ratio = round(ratio) if ratio >= 1 else 1 / round(1 / ratio)
        finer = min(ratio, 1)
        first = round(found[0, 0] / finer) * finer
        if np.abs(found - first - own * ratio).max() > TOLERANCE * finer:
            return None
        fits.append((first, ratio))
    (top, height), (left, width) = fits
    west, north = source.west + left * source.dx, source.north - top * source.dy
    dx, dy = width * source.dx, height * source.dy
    return replace(target, projdef=source.projdef, west=west, north=north, dx=dx, dy=dy)


def footprint(source: Grid, target: Grid) -> tuple[slice, slice] | None:
    """Rows and columns of the source that hold all that the target covers, if it covers any."""
    samples = np.linspace(0, target.ny, 33), np.linspace(0, target.nx, 33)
    window = []
    for found, size in zip(positions(source, target, *samples), source.shape, strict=True):
        found = np.where(np.isfinite(found), found, np.nan)
        if np.isnan(found).all():
            return None
        if np.isnan(found).any():  # the map's rim runs through the target
            window.append(slice(0, size))
            continue
        bulge = max(np.abs(np.diff(found, 2, axis)).max() for axis in (0, 1))
        start = max(int(np.floor(found.min() - bulge + 1e-9)), 0)
        stop = min(int(np.ceil(found.max() + bulge - 1e-9)), size)
        if stop <= start:
            return None
        window.append(slice(start, stop))
    return window[0], window[1]


@remembered
def nearest_pixels(source: Grid, target: Grid) -> np.ndarray:
    """The flat index of the source pixel that holds each target centre, or −1."""
    found = positions(source, target, np.arange(target.ny) + 0.5, np.arange(target.nx) + 0.5)
    # A centre on an edge goes to the south-east, however the coordinates were rounded.
    row, column = (np.floor(np.nan_to_num(part, nan=-1).clip(-1, 2**30) + 1e-6) for part in found)
    inside = (row >= 0) & (row < source.ny) & (column >= 0) & (column < source.nx)
    return np.where(inside, row * source.nx + column, -1).astype(np.int32)


def mesh(source: Grid, target: Grid) -> Mesh:
    curved = source.projdef != target.projdef
    pieces = int(np.clip(np.ceil(pixel_metres(target) / _STRAIGHT), 1, 16)) if curved else 1
    rows, columns = (np.arange(size * pieces + 1) / pieces for size in target.shape)
    widest = 180 / source.dx if source.crs.is_geographic else 1e7 / source.dx
    down, across = positions(source, target, rows, columns)
    return Mesh(down, across, pieces, _relative_areas(source), widest)


def pixel_metres(grid: Grid) -> float:
    """Roughly, the longer side of a pixel."""
    return max(grid.dx, grid.dy) * (_METRES_A_DEGREE if grid.crs.is_geographic else 1)


def _relative_areas(grid: Grid) -> np.ndarray:
    """How large each pixel is on the globe. That varies slowly, so a sample is interpolated."""
    rows, columns = (np.linspace(0, size - 1, min(size, 129)) for size in grid.shape)

    def on_globe(down: float, across: float) -> np.ndarray:
        x, y = grid.west + (columns + across) * grid.dx, grid.north - (rows + down) * grid.dy
        lon, lat = np.radians(grid.to_lonlat(*np.meshgrid(x, y)))
        return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)

    with np.errstate(invalid="ignore"):
        sides = on_globe(0.5, 0.6) - on_globe(0.5, 0.4), on_globe(0.6, 0.5) - on_globe(0.4, 0.5)
        areas = np.linalg.norm(np.cross(*sides), axis=-1)
    known = areas > 0
    areas = np.where(known, areas / areas[known].max(), 1.0) if known.any() else known + 1.0
    wide = np.array([np.interp(np.arange(grid.nx), columns, row) for row in areas])
    blend = np.array([np.interp(np.arange(grid.ny), rows, unit) for unit in np.eye(rows.size)])
    return blend.T @ wide
