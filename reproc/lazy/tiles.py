"""How arrays are cut into blocks: chunks in time, and tiles in space."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, product
from math import isqrt
from typing import Any, TypeAlias
from uuid import uuid4

import dask.array as da
import numpy as np

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Span: TypeAlias = tuple[int, int]  # the first index, and one past the last
Box: TypeAlias = tuple[Span, ...]  # one for each axis

# The most pixels in a block whose size is ours to choose: 32 MB of float32.
BLOCK_PIXELS = 2**23


def lazy(array: Any) -> da.Array:
    """A dask array as it is. A numpy array as one, in blocks of a sensible size if it is 3-D."""
    if isinstance(array, da.Array):
        return array
    array = np.asarray(array)
    if array.size == 0:
        return da.from_array(array)
    # Views under a random name: da.from_array would copy all the data, and hash them.
    name = f"array-{uuid4().hex}"
    whole = tuple((size,) for size in array.shape)
    chunks = limited(whole, BLOCK_PIXELS) if array.ndim == 3 else whole
    blocks = product(*(range(len(sizes)) for sizes in chunks))
    views = (array[part] for part in da.core.slices_from_chunks(chunks))
    graph = {(name, *block): view for block, view in zip(blocks, views, strict=True)}
    return da.Array(graph, name, chunks, meta=np.empty((0,) * array.ndim, array.dtype))


def spans(sizes: Sequence[int]) -> list[Span]:
    """Where consecutive chunks lie."""
    return list(pairwise(accumulate(sizes, initial=0)))


def boxes(chunks: Sequence[Sequence[int]]) -> list[Box]:
    """Where the blocks lie, in C order."""
    return list(product(*map(spans, chunks)))


def widened(box: Box, margins: Sequence[int]) -> Box:
    return tuple((a - margin, b + margin) for (a, b), margin in zip(box, margins, strict=True))


def shared_times(arrays: Sequence[da.Array], size: int, most: int) -> tuple[int, ...]:
    """Chunks of at most `most` frames, none of which straddles a chunk border of the arrays."""
    edges = sorted({0, size}.union(*(accumulate(array.chunks[0]) for array in arrays)))
    parts = (even_chunks(stop - start, max(most, 1)) for start, stop in pairwise(edges))
    return tuple(size for sizes in parts for size in sizes) or (0,)


def limited(chunks: Chunks, pixels: int) -> Chunks:
    """`chunks`, split first in time and then in space until no block has more than `pixels`."""
    times, rows, columns = chunks
    if max(rows) * max(columns) > pixels:
        side = max(isqrt(pixels), 1)
        columns = even_chunks(sum(columns), max(side, pixels // sum(rows)))
        rows = even_chunks(sum(rows), max(pixels // max(columns), 1))
    frames = max(pixels // (max(rows) * max(columns)), 1)
    return tuple(part for size in times for part in even_chunks(size, frames)), rows, columns


def even_chunks(size: int, most: int) -> tuple[int, ...]:
    """The fewest chunks of at most `most`, all equal but for a shorter last one."""
    if size == 0:
        return ()
    step = -(-size // -(-size // most))
    return tuple(min(step, size - start) for start in range(0, size, step))


def nodata_block(shape: Sequence[int]) -> np.ndarray:
    """NaN that takes no memory."""
    return np.broadcast_to(np.float32(np.nan), tuple(shape))


def is_nodata_block(block: np.ndarray) -> bool:
    return block.size > 0 and not any(block.strides) and bool(np.isnan(block.flat[0]))
