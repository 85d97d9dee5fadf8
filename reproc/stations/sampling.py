"""The values of maps at points, and their means over areas."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.averaging import to_decibels, to_linear
from reproc.conventions.stations import stations_of
from reproc.errors import warn
from reproc.geometry.grid import Grid
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import spans
from reproc.wording import count, some


class Cover(NamedTuple):
    """The pixels under some stations or areas. All but `wholes` have an entry for each pair."""

    owners: np.ndarray  # rising
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    wholes: np.ndarray  # the weight of each owner, with what lies off the grid


def map_places(grid: Grid, stations: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The stations' x and y. On a grid in degrees, x runs on from its western edge."""
    own = stations_of(stations)
    lon, lat = own["longitude"].values, own["latitude"].values
    x, y = (np.ravel(axis) for axis in grid.from_lonlat(lon, lat))
    x, y = (np.where(np.isfinite(x) & np.isfinite(y), axis, np.nan) for axis in (x, y))
    return (x - grid.west) % 360 + grid.west if grid.crs.is_geographic else x, y


def pixels_under(grid: Grid, stations: xr.Dataset) -> Cover:
    x, y = map_places(grid, stations)
    rows, columns = np.floor((grid.north - y) / grid.dy), np.floor((x - grid.west) / grid.dx)
    inside = (rows >= 0) & (rows < grid.ny) & (columns >= 0) & (columns < grid.nx)
    pixels = rows[inside].astype(np.int32), columns[inside].astype(np.int32)
    cover = Cover(np.flatnonzero(inside), *pixels, np.ones(inside.sum()), np.ones(x.size))
    report_outside(cover, stations["station"].values, "station")
    return cover


def report_outside(cover: Cover, names: np.ndarray, noun: str) -> None:
    if outside := list(map(str, np.delete(np.ravel(names), np.unique(cover.owners)))):
        hint = "" if cover.owners.size else " Check their `crs`, and longitude against latitude."
        warn(f"Off the grid, and so without a value, {count(len(outside), noun)}: "
             f"{some(outside, 8)}.{hint}")  # fmt: skip


def at_points(frames: da.Array, cover: Cover) -> da.Array:
    """(time, station) from (time, y, x), for a cover of one pixel each."""
    return over_areas(frames, cover, 0.0, decibels=False)[0]


def over_areas(frames: da.Array, cover: Cover, accept: float, decibels: bool) -> list[da.Array]:
    """The mean of the valid pixels, if they cover the share `accept`; and the share they cover."""
    times, tiles = spans(frames.chunks[0]), list(_tiles(frames, cover))
    reads: list[list[Any]] = [[] for _ in times]
    if tiles:
        jobs = [Job([Cutout(frames, (span, *t.box))], {"tile": t}) for span in times for t in tiles]
        widths = tuple(tile.owners.size for tile in tiles)
        chunks = frames.chunks[0], (2,), widths
        (sums,) = map_jobs(partial(_tile_sums, decibels), jobs, chunks, [np.float64])
        reads = [[Cutout(sums, (span, (0, 2), own)) for own in spans(widths)] for span in times]
    jobs = [Job(own, {"count": b - a}) for own, (a, b) in zip(reads, times, strict=True)]
    means = partial(_means, [tile.owners for tile in tiles], cover.wholes, accept, decibels)
    return map_jobs(means, jobs, (frames.chunks[0], (cover.wholes.size,)), [np.float32] * 2)


class _Tile(NamedTuple):
    box: tuple[tuple[int, int], tuple[int, int]]
    owners: np.ndarray  # each once
    firsts: np.ndarray  # where the pixels of each begin
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


def _tiles(frames: da.Array, cover: Cover) -> list[_Tile]:
    """Only those with something in them, so that no other is read."""
    down, across = (np.cumsum(sizes) for sizes in frames.chunks[1:])
    places = down.searchsorted(cover.rows, "right"), across.searchsorted(cover.columns, "right")
    numbers, tiles = places[0] * across.size + places[1], []
    for number in np.unique(numbers).tolist():
        own, (row, column) = np.flatnonzero(numbers == number), divmod(number, across.size)
        box = spans(frames.chunks[1])[row], spans(frames.chunks[2])[column]
        pixels = cover.rows[own] - box[0][0], cover.columns[own] - box[1][0]
        owners, firsts = np.unique(cover.owners[own], return_index=True)
        tiles.append(_Tile(box, owners, firsts, *pixels, cover.weights[own]))
    return tiles


def _tile_sums(decibels: bool, block: np.ndarray, *, tile: _Tile) -> np.ndarray:
    sums = np.empty((len(block), 2, tile.owners.size))
    for frame, out in zip(block, sums, strict=True):
        values = frame[tile.rows, tile.columns].astype(np.float32)
        values, valid = to_linear(values) if decibels else values, ~np.isnan(values)
        out[0] = np.add.reduceat(np.where(valid, values, 0) * tile.weights, tile.firsts, dtype="f8")
        out[1] = np.add.reduceat(valid * tile.weights, tile.firsts, dtype="f8")
    return sums


def _means(
    owners: Sequence[np.ndarray],
    wholes: np.ndarray,
    accept: float,
    decibels: bool,
    *parts: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    sums = np.zeros((count, 2, wholes.size))
    for own, part in zip(owners, parts, strict=True):
        sums[:, :, own] += part
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = np.nan_to_num(sums[:, 1] / wholes).round(6).clip(0, 1)
        means = np.where(shares >= accept, sums[:, 0] / sums[:, 1], np.nan).astype(np.float32)
    return to_decibels(means) if decibels else means, shares.astype(np.float32)
