"""From the sweeps of a volume to lazy fields on a grid, tile by tile."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from reproc.algorithms import gridding
from reproc.algorithms.averaging import to_linear
from reproc.conventions.cartesian import DIMS, grid_coords
from reproc.conventions.timeline import time_coords
from reproc.conventions.variables import SITES, how_attrs, how_of, variable
from reproc.errors import ParameterError, choose
from reproc.geometry import footprint
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.gridding.volumes import Scan, Volume
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import BLOCK_PIXELS, even_chunks, lazy, nodata_block, shared_times, spans
from reproc.quantities import DISTANCE_TASK, RAIN, is_reflectivity

METHODS = ("mean", "nearest")
_TILE_SIDE = 1200
_BLOCK_PIXELS = BLOCK_PIXELS // 4  # a composite holds the blocks of many radars at once


class Beam(NamedTuple):
    """One sweep at one time."""

    geometry: Sweep
    values: np.ndarray
    quality: np.ndarray | None


class Gridder(NamedTuple):
    method: str
    in_decibels: bool

    def values(self, beam: Beam, grid: Grid, out: np.ndarray) -> None:
        """Fill the window of the sweep's surroundings."""
        if self.method == "nearest":
            gridding.pick(beam.values, *footprint.nearest_gates(beam.geometry, grid), out)
        elif self.in_decibels:
            with np.errstate(over="ignore"):
                out[:] = gridding.to_dbz(_mean(to_linear(beam.values), beam.geometry, grid))
        else:
            out[:] = _mean(beam.values, beam.geometry, grid)

    def quality(self, beam: Beam, grid: Grid, out: np.ndarray) -> None:
        """The same for the quality of the gates that have data."""
        if beam.quality is None:
            out[:] = np.nan
            return
        quality = np.empty_like(beam.quality)
        gridding.where_observed(beam.quality, beam.values, quality)
        Gridder(self.method, False).values(beam._replace(values=quality), grid, out)


# Given one time's beams, lowest first, and a tile: fill that frame of each result.
Painter = Callable[[Sequence[Beam], Grid, Sequence[np.ndarray]], None]


def gridder_for(quantity: str, method: str | None) -> Gridder:
    has_mean = is_reflectivity(quantity) or quantity in RAIN
    method = choose("method", method or ("mean" if has_mean else "nearest"), METHODS)
    if method == "mean" and not has_mean:
        raise ParameterError("method", f"{quantity} and its undetect have no mean. Use nearest.")
    return Gridder(method, is_reflectivity(quantity))


def check_method(method: str | None) -> None:
    if method is not None:
        choose("method", method, METHODS)


def _mean(values: np.ndarray, sweep: Sweep, grid: Grid) -> np.ndarray:
    """The mean of a pixel's gates where it holds more than two, else bilinear."""
    plan, azimuth = footprint.averaging(sweep, grid), footprint.surroundings(sweep, grid).azimuth
    pixels = gridding.interpolate(values, azimuth, sweep.astart, plan.bins)
    gridding.average(values, plan.owners, plan.pixels, pixels)
    return pixels


def paint(
    volume: Volume,
    used: np.ndarray,
    grid: Grid,
    painter: Painter,
    fields: Mapping[str, Mapping[str, Any]],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """The `fields` (names and attributes), distance and, if the volume has it, QIND.

    `painter` fills them in that order from the scans that `used` (time, scan) marks.
    """
    qualities = [scan.quality for scan in volume.scans if scan.quality is not None]
    fields = {**fields, "distance": how_attrs({"task": DISTANCE_TASK})}
    if qualities:
        fields["QIND"] = history(qualities[0])
    needed = np.flatnonzero(used.any(axis=0)).tolist()
    scans = [volume.scans[n] for n in needed]
    arrays = _arrays(scans, used[:, needed], grid, painter, len(fields))
    variables = {
        name: variable(name, DIMS, array, **fields[name])
        for name, array in zip(fields, arrays, strict=True)
    }
    present = time_coords(np.zeros(len(used)), present=used.any(axis=1))["present"]
    coords = {**volume.time_coords, "present": present, **grid_coords(grid)}
    site = volume.scans[0].geometry
    place = {SITES: json.dumps({volume.radar: [site.longitude, site.latitude]})}
    return xr.Dataset(variables, coords, {**volume.attrs, "object": "IMAGE", **place, **attrs})


def history(field: xr.Variable) -> dict[str, str]:
    """The attribute that says which algorithms a field has been through."""
    return how_attrs(how) if (how := how_of(field)) else {}


def _arrays(
    scans: Sequence[Scan], used: np.ndarray, grid: Grid, painter: Painter, count: int
) -> list[Any]:
    # A sweep's tiles are put together once, and not for each tile of the grid.
    held = [
        [lazy(one.data).rechunk({1: -1, 2: -1}) for one in fields if one is not None]
        for fields in ((scan.values, scan.quality) for scan in scans)
    ]
    inputs = [array for arrays in held for array in arrays]
    rows, columns = (even_chunks(size, _TILE_SIDE) for size in grid.shape)
    times = shared_times(inputs, len(used), _BLOCK_PIXELS // (rows[0] * columns[0]))
    tiles = [grid.window(slice(*a), slice(*b)) for a, b in product(spans(rows), spans(columns))]
    reached = [[footprint.reaches(scan.geometry, tile) for scan in scans] for tile in tiles]
    jobs = []
    for (start, stop), (tile, near) in product(spans(times), zip(tiles, reached, strict=True)):
        chosen = np.flatnonzero(used[start:stop].any(axis=0) & np.array(near, bool)).tolist()
        sweeps = [(scans[n].geometry, scans[n].quality is not None) for n in chosen]
        reads = [Cutout(array, ((start, stop),)) for n in chosen for array in held[n]]
        jobs.append(Job(reads, {"tile": tile, "sweeps": sweeps, "used": used[start:stop, chosen]}))
    kernel = partial(_grid, painter, count)
    return map_jobs(kernel, jobs, (times, rows, columns), [np.float32] * count)


def _grid(
    painter: Painter,
    count: int,
    *arrays: np.ndarray,
    tile: Grid,
    sweeps: Sequence[tuple[Sweep, bool]],
    used: np.ndarray,
) -> list[np.ndarray]:
    shape = (len(used), *tile.shape)
    if not sweeps:
        return [nodata_block(shape)] * count
    results = [np.empty(shape, np.float32) for _ in range(count)]
    for time, marks in enumerate(used.tolist()):
        frames = [result[time] for result in results]
        if any(marks):
            painter(list(_beams(sweeps, marks, [array[time] for array in arrays])), tile, frames)
        else:
            for frame in frames:
                frame.fill(np.nan)
    return results


def _beams(
    sweeps: Sequence[tuple[Sweep, bool]], marks: Sequence[bool], frames: Sequence[np.ndarray]
) -> Iterator[Beam]:
    remaining = (np.ascontiguousarray(frame, np.float32) for frame in frames)
    for (geometry, has_quality), marked in zip(sweeps, marks, strict=True):
        beam = Beam(geometry, next(remaining), next(remaining) if has_quality else None)
        if marked:
            yield beam
