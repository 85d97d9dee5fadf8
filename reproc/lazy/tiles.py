"""Run a kernel over the chunks of (time, y, x) arrays, with a halo if it needs one."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from math import isqrt
from typing import Any, TypeAlias
from uuid import uuid4

import dask.array as da
import numpy as np

from reproc.lazy.cutouts import Job, map_windows, spans
from reproc.stack.segments import tile_of
from reproc.store.shards import even_tile

Chunks: TypeAlias = tuple[tuple[int, ...], ...]

# The most pixels in a block whose size is ours to choose: 32 MB of float32.
BLOCK_PIXELS = 2**23
_MOST_TILES = 8  # along each side of a shard


def map_tiles(
    kernel: Callable[..., Any],
    inputs: Sequence[Any],
    dtypes: Sequence[Any] = (np.float32,),
    *,
    halo: int | tuple[int, int] = 0,
    per_frame: bool = False,
    chunks: Chunks | None = None,
) -> list[da.Array]:
    """The lazy results of `kernel(*blocks)`, one per dtype. Give parameters with `partial`.

    `inputs` are numpy or dask arrays of one (time, y, x) shape, chunked in any way. The kernel gets
    blocks of `chunks` (by default the first input's) with `halo` more pixels on each side in y and
    x, NaN past the edge, and must not write to them. It returns an array, or a tuple of arrays,
    *without* the halo. With `per_frame` it gets and returns contiguous (y, x) frames. It is a
    plain function, which may call compiled ones.
    """
    arrays = [lazy(array) for array in inputs]
    if len(shapes := {array.shape for array in arrays}) > 1:
        raise ValueError(f"The inputs differ in shape: {sorted(shapes)}.")
    chunks = chunks or arrays[0].chunks
    if 0 in arrays[0].shape:
        return [da.empty(arrays[0].shape, dtype=dtype, chunks=-1) for dtype in dtypes]
    chunks = tuple(tuple(filter(None, sizes)) for sizes in chunks)
    if per_frame:
        kernel = partial(_each_frame, kernel, tuple(dtypes))
    return map_windows(kernel, arrays, tile_jobs(chunks, halo), chunks, dtypes)


def tile_jobs(chunks: Chunks, halo: int | tuple[int, int] = 0) -> list[Job]:
    """A job for each block of `chunks`, widened by the halo in y and x."""
    margins = (0, *halo) if isinstance(halo, tuple) else (0, halo, halo)
    axes = [
        [(start - margin, stop + margin) for start, stop in spans(sizes)]
        for sizes, margin in zip(chunks, margins, strict=True)
    ]
    return [Job(window) for window in product(*axes)]


def _each_frame(kernel: Callable[..., Any], dtypes: Sequence[Any], *blocks: np.ndarray) -> Any:
    results: list[np.ndarray] = []
    for n, frames in enumerate(zip(*blocks, strict=True)):
        made = kernel(*map(np.ascontiguousarray, frames))
        made = made if isinstance(made, tuple) else (made,)
        results = results or [
            np.empty((len(blocks[0]), *frame.shape), dtype)
            for frame, dtype in zip(made, dtypes, strict=True)
        ]
        for result, frame in zip(results, made, strict=True):
            result[n] = frame
    return results[0] if len(results) == 1 else tuple(results)


def lazy(array: Any) -> da.Array:
    """A (time, y, x) dask array as it is; a numpy array in blocks of a sensible size."""
    if isinstance(array, da.Array):
        return array
    array = np.asarray(array)
    if array.size == 0:
        return da.from_array(array)
    # Views under a random name: da.from_array would copy all the data, and hash them.
    name = f"array-{uuid4().hex}"
    chunks = limited(tuple((size,) for size in array.shape), BLOCK_PIXELS)
    blocks = product(*(range(len(sizes)) for sizes in chunks))
    views = (array[part] for part in da.core.slices_from_chunks(chunks))
    graph = {(name, *block): view for block, view in zip(blocks, views, strict=True)}
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), array.dtype))


def limited(chunks: Chunks, pixels: int) -> Chunks:
    """`chunks`, split first in time and then in space until no block has more than `pixels`."""
    times, rows, columns = chunks
    if max(rows) * max(columns) > pixels:
        side = max(isqrt(pixels), 1)
        columns = even_chunks(sum(columns), max(side, pixels // sum(rows)))
        rows = even_chunks(sum(rows), max(pixels // max(columns), 1))
    frames = max(pixels // (max(rows) * max(columns)), 1)
    return tuple(part for size in times for part in even_chunks(size, frames)), rows, columns


def shard_tiling(shape: tuple[int, int]) -> tuple[tuple[int, int], tuple[int, int]]:
    """The sizes of a tile and of a shard, in which a campaign stores frames of this shape."""
    tile = tile_of(shape)
    down, across = (even_tile(-(-n // t), _MOST_TILES) for n, t in zip(shape, tile, strict=True))
    return tile, (down * tile[0], across * tile[1])


def even_chunks(size: int, most: int) -> tuple[int, ...]:
    """The fewest chunks of at most `most`, all equal but for a shorter last one."""
    if size == 0:
        return ()
    step = -(-size // -(-size // most))
    return tuple(min(step, size - start) for start in range(0, size, step))
