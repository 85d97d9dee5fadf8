"""How a sweep's gates and a grid's pixels lie over each other. Computed once, then remembered."""

from typing import NamedTuple

import numpy as np

from reproc.geometry.beam import GEOD, beam_above, far_range, ground_ranges, points_around
from reproc.geometry.grid import Grid
from reproc.geometry.memory import remembered
from reproc.geometry.sweep import Sweep

# Rays are projected at this spacing. Between two points they stay within a metre of straight.
_KNOT_SPACING = 4000.0
_REACH_STEP = 50_000.0


class Surroundings(NamedTuple):
    """The window of a grid that a radar may reach, and its pixel centres as the radar sees them."""

    window: tuple[slice, slice]
    azimuth: np.ndarray
    distance: np.ndarray


class Picks(NamedTuple):
    """The gate over each covered pixel of the window. In gate order, which is quickest to read."""

    gates: np.ndarray  # flat positions
    pixels: np.ndarray  # flat positions in the window


class Averaging(NamedTuple):
    """Which pixels of the window take the mean of their gates, and where the others lie."""

    pixels: np.ndarray  # flat positions in the window
    owners: np.ndarray  # for each gate, its pixel's number in `pixels`, or −1
    bins: np.ndarray  # in bins from the first one's centre; NaN if averaged or out of range


def reaches(sweep: Sweep, grid: Grid) -> bool:
    """False only if the sweep surely covers no pixel of the grid."""
    window = _window(sweep.longitude, sweep.latitude, _reach(sweep), grid)
    return 0 not in grid.window(*window).shape


def surroundings(sweep: Sweep, grid: Grid) -> Surroundings:
    return _surroundings(sweep.longitude, sweep.latitude, _reach(sweep), grid)


@remembered
def nearest_gates(sweep: Sweep, grid: Grid) -> Picks:
    azimuth = surroundings(sweep, grid).azimuth.astype(np.float64)
    rays = np.floor((azimuth - sweep.astart) * sweep.nrays / 360) % sweep.nrays
    gates = rays * sweep.nbins + np.floor(_bins(sweep, grid))
    order = np.argsort(gates, axis=None)[: np.count_nonzero(~np.isnan(gates))]
    return Picks(gates.take(order).astype(np.uint32), order.astype(np.uint32))


@remembered
def beam_heights(sweep: Sweep, grid: Grid) -> np.ndarray:
    """The beam's height in km over each pixel centre of the window."""
    distance = surroundings(sweep, grid).distance.astype(np.float64)
    return (beam_above(sweep, distance)[1] / 1000).astype(np.float32)


@remembered
def averaging(sweep: Sweep, grid: Grid) -> Averaging:
    bins = (_bins(sweep, grid) - 0.5).astype(np.float32)
    containing = _pixels_of_gates(sweep, grid)
    pixels = np.flatnonzero(np.bincount(containing[containing >= 0], minlength=bins.size) > 2)
    numbers = np.full(bins.size + 1, -1, np.int32)  # the last is for the gates outside
    numbers[pixels] = np.arange(pixels.size)
    bins.flat[pixels] = np.nan
    return Averaging(pixels.astype(np.int32), numbers[containing], bins)


def _bins(sweep: Sweep, grid: Grid) -> np.ndarray:
    """How many bins beyond the first one's front edge each pixel lies; NaN out of range."""
    slant = beam_above(sweep, surroundings(sweep, grid).distance.astype(np.float64))[0]
    bins = (slant - sweep.rstart) / sweep.rscale
    return np.where((bins >= 0) & (bins < sweep.nbins), bins, np.nan)


def _pixels_of_gates(sweep: Sweep, grid: Grid) -> np.ndarray:
    """The flat position in the window of the pixel that holds each gate's centre, or −1."""
    part = grid.window(*surroundings(sweep, grid).window)
    x, y = _rays(sweep.longitude, sweep.latitude, _reach(sweep), sweep.nrays, sweep.astart, grid)
    knots, shares = np.divmod(np.maximum(ground_ranges(sweep), 0) / _KNOT_SPACING, 1)
    before = np.minimum(knots.astype(int), x.shape[1] - 2)
    # A ray that crosses the projection's seam jumps from one side of the map to the other.
    jumps = np.abs(np.diff(x)) > 100 * np.median(np.hypot(np.diff(x), np.diff(y)))
    x, y = (axis[:, before] + np.diff(axis)[:, before] * shares for axis in (x, y))
    column, row = np.floor((x - part.west) / part.dx), np.floor((part.north - y) / part.dy)
    inside = (column >= 0) & (column < part.nx) & (row >= 0) & (row < part.ny) & ~jumps[:, before]
    return np.where(inside, row * part.nx + column, -1).astype(np.int64)


@remembered
def _rays(
    longitude: float, latitude: float, reach: float, nrays: int, astart: float, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    azimuth = astart + (np.arange(nrays) + 0.5) * 360 / nrays
    knots = np.arange(0, reach + 2 * _KNOT_SPACING, _KNOT_SPACING)
    return _on_map(grid, *points_around(longitude, latitude, azimuth, knots))


@remembered
def _surroundings(longitude: float, latitude: float, reach: float, grid: Grid) -> Surroundings:
    rows, columns = _window(longitude, latitude, reach, grid)
    lon, lat = grid.to_lonlat(*np.meshgrid(grid.x[columns], grid.y[rows]))
    radar = np.full(lon.shape, longitude), np.full(lon.shape, latitude)
    azimuth, _, distance = GEOD.inv(*radar, lon, lat)
    azimuth = np.nan_to_num(azimuth) % 360
    return Surroundings((rows, columns), azimuth.astype(np.float32), distance.astype(np.float32))


@remembered
def _window(longitude: float, latitude: float, reach: float, grid: Grid) -> tuple[slice, slice]:
    rings = np.linspace(0, 1.01 * reach, 4)
    x, y = _on_map(grid, *points_around(longitude, latitude, np.arange(0.0, 360, 5), rings))
    return _span((grid.north - y) / grid.dy, grid.ny), _span((x - grid.west) / grid.dx, grid.nx)


def _span(positions: np.ndarray, size: int) -> slice:
    known = positions[np.isfinite(positions)]
    if not known.size:
        return slice(0, 0)
    return slice(*(int(n) for n in np.clip([known.min(), known.max() + 1], 0, size)))


def _on_map(grid: Grid, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Map coordinates; NaN where the projection has none."""
    x, y = (np.where(np.isfinite(axis), axis, np.nan) for axis in grid.from_lonlat(lon, lat))
    if grid.crs.is_geographic:
        seam = (grid.west + grid.east) / 2 - 180
        x = seam + (x - seam) % 360
    return x, y


def _reach(sweep: Sweep) -> float:
    """The range, rounded up so that the sweeps of a radar share their surroundings."""
    return float(np.ceil(far_range(sweep) / _REACH_STEP) * _REACH_STEP)
