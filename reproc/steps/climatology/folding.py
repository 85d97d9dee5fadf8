"""The graph that folds frames, or the states of stretches of time, into one state per group.

A task makes one block of the state, (some groups, all layers, some rows, a tile's columns), from
a bundle of consecutive input blocks. A tree merges the bundles. So no task's memory depends on
the length of the series, and small grids take few tasks.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from reproc.algorithms.tallies import FRAME, GROUP
from reproc.steps.climatology.state import Tally

BLOCK_BYTES = 32 << 20
BUNDLE_BYTES = 128 << 20
BUNDLE_BLOCKS = 16
FAN_IN = 4

# Blocks along the input's first axis, each with the entries that pick from it.
Bundle = list[tuple[int, np.ndarray]]


def fold_frames(
    frames: da.Array, slots: np.ndarray, facts: np.ndarray, groups: int, tally: Tally
) -> da.Array:
    """(group, layer, y, x) from (time, y, x).

    Frame i goes to group `slots[i]`. `facts[i]` holds its seconds, weight and time.
    """
    entries = np.column_stack([np.arange(slots.size), slots, facts]).astype(np.int64)
    return _fold(frames, entries, groups, tally, _add_frames)


def fold_states(
    states: Sequence[da.Array], slots: np.ndarray, groups: int, tally: Tally
) -> da.Array:
    """Merge the states' groups, in the order of time, into `slots`. Other groups are empty."""
    tiles = {1: -1, 2: states[0].chunks[2], 3: states[0].chunks[3]}
    source = da.concatenate([state.rechunk(tiles) for state in states])
    if np.array_equal(slots, np.arange(groups)) and source.dtype == tally.dtype:
        return evenly_chunked(source)
    entries = np.column_stack([np.arange(slots.size), slots]).astype(np.int64)
    return _fold(source, entries, groups, tally, _add_states)


def evenly_chunked(values: da.Array) -> da.Array:
    """`values` in chunks that zarr can store: all alike, but for a smaller last one."""
    return values.rechunk(tuple(max(*sizes, 1) for sizes in values.chunks))


def _fold(source: da.Array, entries: np.ndarray, groups: int, tally: Tally, add: Any) -> da.Array:
    name = f"climatology-{tokenize(source, entries, groups, tally, BLOCK_BYTES)}"
    *_, height, width = source.chunksize
    rows = _strip_rows(height, BLOCK_BYTES // (tally.pixel_bytes * width))
    strips = [(tile, s) for tile, size in enumerate(source.chunks[-2]) for s in _cut(size, rows)]
    slabs = _cut(groups, max(1, BLOCK_BYTES // (tally.pixel_bytes * rows * width)))
    layer_index = (0,) * (source.ndim - 3)
    graph = _Graph(name, partial(_merge_blocks, tally))
    for g, slab in enumerate(slabs):
        bundles = _bundles(source, entries, slab)
        for y, (tile, strip) in enumerate(strips):
            for x, columns in enumerate(source.chunks[-1]):
                make = partial(_make_block, add, tally, (len(slab), len(strip), columns), strip)
                leaves = [
                    _leaf(make, bundle, source.name, (*layer_index, tile, x)) for bundle in bundles
                ]
                graph.add_tree((name, g, 0, y, x), leaves)
    heights = tuple(len(strip) for _, strip in strips)
    chunks = (tuple(map(len, slabs)), (tally.layers,), heights, source.chunks[-1])
    layers = HighLevelGraph.from_collections(name, graph.tasks, dependencies=[source])
    return evenly_chunked(da.Array(layers, name, chunks, meta=np.empty((0,) * 4, tally.dtype)))


def _cut(size: int, step: int) -> list[range]:
    return [range(start, min(start + step, size)) for start in range(0, size, step)]


def _strip_rows(height: int, fitting: int) -> int:
    """Rows in a strip: a divisor of the tile's height if one is near, as it needs no rechunking."""
    most = min(height, max(1, fitting))
    return next((rows for rows in range(most, most // 3, -1) if height % rows == 0), most)


def _bundles(source: da.Array, entries: np.ndarray, slab: range) -> list[Bundle]:
    blocks = list(_blocks(source, entries, slab))
    fitting = BUNDLE_BYTES // max(1, int(np.prod(source.chunksize)) * source.dtype.itemsize)
    size = min(max(1, fitting), BUNDLE_BLOCKS)
    return [blocks[start : start + size] for start in range(0, len(blocks), size)] or [[]]


def _blocks(source: da.Array, entries: np.ndarray, slab: range) -> Iterator[tuple[int, np.ndarray]]:
    """The blocks that feed these groups, with entries that count from the block and the slab."""
    wanted = entries[(entries[:, GROUP] >= slab.start) & (entries[:, GROUP] < slab.stop)]
    borders = np.cumsum([0, *source.chunks[0]])
    for block, (start, stop) in enumerate(pairwise(np.searchsorted(wanted[:, FRAME], borders))):
        if stop > start:
            own = wanted[start:stop].copy()
            own[:, FRAME] -= borders[block]
            own[:, GROUP] -= slab.start
            yield block, own


def _leaf(make: Callable, bundle: Bundle, source: str, place: tuple[int, ...]) -> tuple:
    blocks = List(*(TaskRef((source, block, *place)) for block, _ in bundle))
    return partial(make, [entries for _, entries in bundle]), blocks


class _Graph:
    def __init__(self, name: str, merge: Callable) -> None:
        self.tasks: dict[Any, Task] = {}
        self._keys = ((f"part-{name}", number) for number in count())
        self._merge = merge

    def add_tree(self, key: tuple, calls: list[tuple]) -> None:
        """Make `key` the merged result of `calls`, each a function and its argument."""
        while len(calls) > 1:
            parts = [self._add(next(self._keys), call) for call in calls]
            families = (parts[start : start + FAN_IN] for start in range(0, len(parts), FAN_IN))
            calls = [(self._merge, List(*family)) for family in families]
        self._add(key, calls[0])

    def _add(self, key: tuple, call: tuple) -> TaskRef:
        self.tasks[key] = Task(key, *call)
        return TaskRef(key)


def _make_block(
    add: Callable,
    tally: Tally,
    shape: tuple[int, int, int],
    strip: range,
    entries: Sequence[np.ndarray],
    blocks: Sequence[np.ndarray],
) -> np.ndarray:
    groups, rows, columns = shape
    state = tally.empty(groups, rows * columns)
    for block, own in zip(blocks, entries, strict=True):
        add(tally, state, np.asarray(block), strip, own)
    return state.reshape(groups, tally.layers, rows, columns)


def _add_frames(
    tally: Tally, state: np.ndarray, block: np.ndarray, strip: range, entries: np.ndarray
) -> None:
    first = strip.start * block.shape[2]
    if block.dtype != np.float32 or not block.flags.c_contiguous:  # copy no more than the strip
        block, first = np.ascontiguousarray(block[:, strip.start : strip.stop], np.float32), 0
    frames = block.reshape(len(block), -1)
    frames.flags.writeable = False  # of this view only; it spares a second compiled version
    tally.add(state, frames, first, entries)


def _add_states(
    tally: Tally, state: np.ndarray, block: np.ndarray, strip: range, entries: np.ndarray
) -> None:
    for row, group in entries:
        later = block[row, :, strip.start : strip.stop]
        tally.merge(state[group], later.reshape(tally.layers, -1))


def _merge_blocks(tally: Tally, blocks: Sequence[np.ndarray]) -> np.ndarray:
    merged = blocks[0].copy()
    for block in blocks[1:]:
        for into, later in zip(merged, block, strict=True):
            tally.merge(into, later)
    return merged
