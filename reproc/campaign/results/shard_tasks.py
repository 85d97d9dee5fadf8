"""The tasks that write shards of a result.

Tiles are compressed a few at a time, so that no task holds a whole shard. One task joins them and
owns the file.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from reproc.algorithms.rain import area_sums
from reproc.lazy.graphs import Cutout, Graph, Job
from reproc.store.inventory import StoredFile
from reproc.store.shards import ShardedArray

_PIXELS_PER_TASK = 8_000_000


class Copied(NamedTuple):
    """Frames that an existing shard holds, and the slots that they go to."""

    array: ShardedArray
    number: int
    sources: np.ndarray
    slots: np.ndarray


class Content(NamedTuple):
    """What goes into one shard: frames at `positions` of the computed values, and copied ones."""

    number: int
    slots: np.ndarray
    positions: np.ndarray
    copied: list[Copied]
    measured: bool  # the computed frames' `area_sums` are wanted


class Written(NamedTuple):
    file: StoredFile
    sums: list[np.ndarray]  # of each band of tiles


def corners(array: ShardedArray) -> Iterator[tuple[int, ...]]:
    """The first pixel of each of the shards that make one stretch of time."""
    return product(*map(partial(range, 0), array.shape, array.span))


def add_writes(graph: Graph, array: ShardedArray, values: da.Array, content: Content) -> list[Any]:
    """Add the tasks for one stretch of time, and give the keys of those that write."""
    runs = np.split(content.positions, np.flatnonzero(np.diff(content.positions) > 1) + 1)
    times = [(int(run[0]), int(run[-1]) + 1) for run in runs if run.size]
    (height, width), (ny, nx), keys = array.tile, array.shape, []
    for row, column in corners(array):
        place, bands = (array.url, content.number), []
        for top, lefts in _bands(array, row, column):
            box = (top, min(top + height, ny)), (lefts[0], min(lefts[-1] + width, nx))
            is_inside = top < ny and lefts[0] < nx
            job = Job([Cutout(values, (span, *box)) for span in times if is_inside])
            compress = partial(_compress, array, content, top, lefts)
            bands.append(graph.call((f"compress-{graph.name}", *place, top, *lefts), compress, job))
        keys.append((graph.name, *place, row, column))
        graph.add(keys[-1], partial(_write, array, content.number, row, column), *bands)
    return keys


def _bands(array: ShardedArray, row: int, column: int) -> Iterator[tuple[int, range]]:
    (height, width), span = array.tile, array.span
    count = max(1, _PIXELS_PER_TASK // (array.frames * height * width))
    lefts = range(column, column + span[1], width)
    for top, first in product(range(row, row + span[0], height), range(0, len(lefts), count)):
        yield top, lefts[first : first + count]


def _compress(
    array: ShardedArray, content: Content, top: int, lefts: range, *runs: np.ndarray
) -> tuple[list[bytes], list[np.ndarray]]:
    chunks = []
    for left in lefts:
        fresh = [run[:, :, left - lefts[0] :][:, :, : array.tile[1]] for run in runs]
        if top >= array.shape[0] or left >= array.shape[1] or not (fresh or content.copied):
            chunks.append(b"")
        elif len(fresh) == 1 and not content.copied and content.slots[-1] < len(fresh[0]):
            chunks.append(array.compress(fresh[0]))  # they are the first frames, in their order
        else:
            tile = np.full((array.frames, *array.tile), array.fill, array.dtype)
            for old, number, sources, slots in content.copied:
                if chunk := old.fetch(number, top, left):
                    tile[slots] = old.inflate(chunk)[sources]
            for slot, frame in zip(content.slots, chain(*fresh), strict=True):
                tile[slot, : frame.shape[0], : frame.shape[1]] = frame
            chunks.append(array.compress(tile))
    sums = [area_sums(np.require(run, "f4", ["C", "W"])) for run in runs if content.measured]
    return chunks, [np.concatenate(sums)] if sums else []


def _write(array: ShardedArray, number: int, row: int, column: int, *bands: Any) -> Written:
    chunks, sums = (list(chain(*own)) for own in zip(*bands, strict=True))
    return Written(array.write_chunks(number, chunks, row, column), sums)
