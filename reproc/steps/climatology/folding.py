"""Cutting a climatology into parts for the fold.

A block of the state is (some groups, all layers, some rows, a tile's columns). A part is a bundle
of consecutive blocks of the input, so that small grids take few tasks.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod

import dask.array as da
import numpy as np

from reproc.algorithms.pixel_states import FRAME, GROUP
from reproc.lazy.folding import Cutout, Fold, Job, Part, fold, fold_states
from reproc.lazy.tiles import Chunks, Span, spans
from reproc.steps.climatology.state import StateVariable

BLOCK_BYTES = 32 << 20
BUNDLE_BYTES = 128 << 20
BUNDLE_BLOCKS = 16


def state_of_frames(
    frames: da.Array, slots: np.ndarray, facts: np.ndarray, groups: int, kept: StateVariable
) -> da.Array:
    """(group, layer, y, x) from (time, y, x).

    Frame i goes to group `slots[i]`. `facts[i]` holds its seconds, weight and time.
    """
    entries = np.column_stack([np.arange(slots.size), slots, facts]).astype(np.int64)
    chunks, size, parts = _chunks(frames, groups, kept), _bundle_size(frames), []
    tiles = [
        ((top, bottom), columns, strip)
        for top, bottom in spans(frames.chunks[1])
        for strip in spans(_cut(bottom - top, max(chunks[2])))
        for columns in spans(frames.chunks[2])
    ]
    for first, stop in spans(chunks[0]):
        blocks = list(_blocks(frames, entries, first, stop))
        for start in range(0, len(blocks), size):
            times, own = zip(*blocks[start : start + size], strict=True)
            shared = {"groups": stop - first, "entries": own}
            jobs = [
                Job([Cutout(frames, (span, y, x)) for span in times], {**shared, "strip": strip})
                for y, x, strip in tiles
            ]
            parts.append(Part(range(first, stop), jobs))
    how = Fold("climatology", partial(_add, kept), partial(_merge, kept))
    return evenly_chunked(fold(how, parts, chunks, [kept.dtype])[0])


def merged_states(
    states: Sequence[da.Array], slots: np.ndarray, groups: int, kept: StateVariable
) -> da.Array:
    """Merge the states' groups, in the order of time, into `slots`. Other groups are empty."""
    tiles = {1: -1, 2: states[0].chunks[2], 3: states[0].chunks[3]}
    source = da.concatenate([state.rechunk(tiles) for state in states])
    if np.array_equal(slots, np.arange(groups)) and source.dtype == kept.dtype:
        return evenly_chunked(source)
    widen = partial(np.asarray, dtype=kept.dtype)  # a histogram's integers grow with the period
    fan_in = max(2, _bundle_size(source))
    how = Fold("climatology", np.asarray, partial(_merge, kept), lambda _: widen, fan_in=fan_in)
    chunks = _chunks(source, groups, kept)
    return evenly_chunked(fold_states(how, [source], slots, chunks, [kept.dtype])[0])


def evenly_chunked(values: da.Array) -> da.Array:
    """`values` in chunks that zarr can store: all alike, but for a smaller last one."""
    return values.rechunk(tuple(max(*sizes, 1) for sizes in values.chunks))


def _chunks(source: da.Array, groups: int, kept: StateVariable) -> Chunks:
    *_, height, width = source.chunksize
    rows = _strip_rows(height, BLOCK_BYTES // (kept.pixel_bytes * width))
    strips = tuple(strip for size in source.chunks[-2] for strip in _cut(size, rows))
    slabs = _cut(groups, max(1, BLOCK_BYTES // (kept.pixel_bytes * rows * width)))
    return slabs, (kept.layers,), strips, source.chunks[-1]


def _cut(size: int, step: int) -> tuple[int, ...]:
    return tuple(min(step, size - start) for start in range(0, size, step))


def _strip_rows(height: int, fitting: int) -> int:
    """Rows in a strip: a divisor of the tile's height if one is near, as it needs no rechunking."""
    most = min(height, max(1, fitting))
    return next((rows for rows in range(most, most // 3, -1) if height % rows == 0), most)


def _bundle_size(source: da.Array) -> int:
    fitting = BUNDLE_BYTES // max(1, prod(source.chunksize) * source.dtype.itemsize)
    return min(max(1, fitting), BUNDLE_BLOCKS)


def _blocks(
    frames: da.Array, entries: np.ndarray, first: int, stop: int
) -> Iterator[tuple[Span, np.ndarray]]:
    """The times that feed these groups, with entries that count from the block and from `first`."""
    wanted = entries[(entries[:, GROUP] >= first) & (entries[:, GROUP] < stop)]
    times = spans(frames.chunks[0])
    for span, (low, high) in zip(times, wanted[:, FRAME].searchsorted(times).tolist(), strict=True):
        if high > low:
            own = wanted[low:high].copy()
            own[:, FRAME] -= span[0]
            own[:, GROUP] -= first
            yield span, own


def _add(
    kept: StateVariable,
    *blocks: np.ndarray,
    groups: int,
    strip: Span,
    entries: Sequence[np.ndarray],
) -> np.ndarray:
    (top, bottom), columns = strip, blocks[0].shape[2]
    state = kept.empty(groups, (bottom - top) * columns)
    for block, own in zip(blocks, entries, strict=True):
        if block.dtype == np.float32 and block.flags.c_contiguous:
            values, first = block, top * columns
        else:  # copy no more than the strip
            values, first = np.ascontiguousarray(block[:, top:bottom], np.float32), 0
        frames = values.reshape(len(block), -1)
        frames.flags.writeable = False  # of this view only; it spares a second compiled version
        kept.add(state, frames, first, own)
    return state.reshape(groups, kept.layers, bottom - top, columns)


def _merge(
    kept: StateVariable, shape: tuple[int, ...], slots: Sequence[Sequence[int]], *states: np.ndarray
) -> np.ndarray:
    merged = kept.empty(shape[0], prod(shape[2:])).reshape(shape)
    for groups, state in zip(slots, states, strict=True):
        for group, later in zip(groups, state, strict=True):
            if group >= 0:
                kept.merge(merged[group], later)
    return merged
