"""Run a kernel that makes a finer grid, in blocks whose size does not depend on the factor."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import dask.array as da
import numpy as np

from reproc.lazy.cutouts import Job, Span, map_windows, spans
from reproc.lazy.tiles import BLOCK_PIXELS, Chunks, limited, shard_tiling


def map_finer(
    kernel: Callable[..., np.ndarray], inputs: Sequence[da.Array], halo: int, factor: int
) -> da.Array:
    """`kernel` gets blocks with a halo, as in `map_tiles`, and returns `factor` times finer."""
    count, ny, nx = inputs[0].shape
    if not count:
        return da.empty((0, ny * factor, nx * factor), dtype=np.float32, chunks=-1)
    chunks = _fine_chunks(inputs[0].chunks, factor)
    axes = ([_under(span, halo, factor) for span in spans(sizes)] for sizes in chunks[1:])
    jobs = [
        Job((times, rows, columns), {"part": (down, across)})
        for times, (rows, down), (columns, across) in product(spans(chunks[0]), *axes)
    ]
    return map_windows(partial(_finer, kernel), inputs, jobs, chunks, [np.float32], factor > 2)[0]


def _fine_chunks(coarse: Chunks, factor: int) -> Chunks:
    """A large frame is cut into the rows of tiles in which a campaign stores it.

    A block that fed several shards would wait in memory for all of them, and dask takes the
    shards in no useful order.
    """
    times, *space = (tuple(filter(None, sizes)) for sizes in coarse)
    rows, columns = (tuple(size * factor for size in sizes) for sizes in space)
    if sum(rows) * sum(columns) > BLOCK_PIXELS:
        (height, _), (_, width) = shard_tiling((sum(rows), sum(columns)))
        rows, columns = da.core.normalize_chunks((height, width), (sum(rows), sum(columns)))
    return limited((times, rows, columns), BLOCK_PIXELS)


def _under(fine: Span, halo: int, factor: int) -> tuple[Span, slice]:
    """The cells that these pixels need, and the pixels' place among the cells' children."""
    first, stop = fine[0] // factor, -(-fine[1] // factor)
    return (first - halo, stop + halo), slice(fine[0] - first * factor, fine[1] - first * factor)


def _finer(
    kernel: Callable[..., np.ndarray], *blocks: np.ndarray, part: tuple[slice, slice]
) -> np.ndarray:
    return kernel(*blocks)[:, part[0], part[1]]
