"""The tasks that write shards of a result.

Tiles are compressed a few at a time, so that no task holds a whole shard. One task joins them and
owns the file.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef

from reproc.store.inventory import StoredFile
from reproc.store.shards import ShardedArray

_PIXELS_PER_TASK = 8_000_000

Origin = tuple[int, ...]  # time, row, column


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


def corners(array: ShardedArray) -> Iterator[tuple[int, ...]]:
    """The first pixel of each of the shards that make one stretch of time."""
    return product(
        *(range(0, size, span) for size, span in zip(array.shape, array.span, strict=True))
    )


class ShardTasks:
    def __init__(self, name: str, array: ShardedArray, values: da.Array | None) -> None:
        self.tasks: dict[Any, Task] = {}
        self.keys: list[Any] = []
        self._name, self._array, self._values = name, array, values
        chunks = ((), (), ()) if values is None else values.chunks
        self._borders = [np.cumsum([0, *sizes]) for sizes in chunks]

    def add(self, content: Content) -> None:
        array = self._array
        for row, column in corners(array):
            bands = [self._band(content, *band) for band in self._bands(row, column)]
            key = (f"store-{self._name}", content.number, row, column)
            self.tasks[key] = Task(key, partial(_write, array, content.number, row, column), *bands)
            self.keys.append(key)

    def _bands(self, row: int, column: int) -> Iterator[tuple[int, range]]:
        (height, width), span = self._array.tile, self._array.span
        count = max(1, _PIXELS_PER_TASK // (self._array.frames * height * width))
        lefts = range(column, column + span[1], width)
        for top in range(row, row + span[0], height):
            for first in range(0, len(lefts), count):
                yield top, lefts[first : first + count]

    def _band(self, content: Content, top: int, lefts: range) -> Any:
        if not (content.slots.size or content.copied):
            return [b""] * len(lefts)
        blocks = list(self._blocks(content.positions, top, lefts))
        origins = [
            tuple(int(b[n]) for b, n in zip(self._borders, at, strict=True)) for at in blocks
        ]
        compress = partial(_compress, self._array, content, top, lefts, origins)
        key = (f"compress-{self._name}", content.number, top, lefts.start)
        name = "" if self._values is None else self._values.name
        self.tasks[key] = Task(key, compress, *(TaskRef((name, *at)) for at in blocks))
        return TaskRef(key)

    def _blocks(self, positions: np.ndarray, top: int, lefts: range) -> Iterator[tuple[int, ...]]:
        times, rows, columns = self._borders
        height, width = self._array.tile
        return product(
            np.unique(times.searchsorted(positions, "right") - 1).tolist(),
            _overlapping(rows, top, top + height),
            _overlapping(columns, lefts[0], lefts[-1] + width),
        )


def _overlapping(borders: np.ndarray, start: int, stop: int) -> range:
    last = min(int(borders.searchsorted(stop)), borders.size - 1)
    return range(int(borders.searchsorted(start, "right")) - 1, last)


def _compress(
    array: ShardedArray,
    content: Content,
    top: int,
    lefts: range,
    origins: Sequence[Origin],
    *blocks: np.ndarray,
) -> list[bytes]:
    chunks = []
    for left in lefts:
        if top >= array.shape[0] or left >= array.shape[1]:
            chunks.append(b"")
            continue
        tile = np.full((array.frames, *array.tile), array.fill, array.dtype)
        for old, number, sources, slots in content.copied:
            if chunk := old.fetch(number, top, left):
                tile[slots] = old.inflate(chunk)[sources]
        for (time, row, column), block in zip(origins, blocks, strict=True):
            _paste(tile, content, np.asarray(block), (time, row - top, column - left))
        chunks.append(array.compress(tile))
    return chunks


def _paste(tile: np.ndarray, content: Content, block: np.ndarray, origin: Origin) -> None:
    time, row, column = origin
    rows = slice(max(row, 0), min(row + block.shape[1], tile.shape[1]))
    columns = slice(max(column, 0), min(column + block.shape[2], tile.shape[2]))
    if rows.start < rows.stop and columns.start < columns.stop:
        part = block[
            :, rows.start - row : rows.stop - row, columns.start - column : columns.stop - column
        ]
        for slot, position in zip(content.slots.tolist(), content.positions.tolist(), strict=True):
            if 0 <= position - time < len(block):
                tile[slot, rows, columns] = part[position - time]


def _write(
    array: ShardedArray, number: int, row: int, column: int, *bands: list[bytes]
) -> StoredFile:
    return array.write_chunks(number, list(chain(*bands)), row, column)
