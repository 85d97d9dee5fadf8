"""Mapping a kernel over blocks: tiles with a halo, whole frames, or any cutouts.

A kernel gets numpy arrays, to which it must not write, and returns one array for each of `dtypes`:
several as a tuple. It is a plain function or a `partial` of one, and may call compiled functions.
A compiled function that is itself sent to a worker would be compiled there again.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from math import prod
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.utils import funcname

from reproc.lazy.graphs import Cutout, Graph, Job
from reproc.lazy.tiles import (
    BLOCK_PIXELS,
    Box,
    Chunks,
    Span,
    boxes,
    lazy,
    limited,
    shared_times,
    spans,
    widened,
)
from reproc.store.sizes import shard_tiling

__all__ = ["Cutout", "Job", "map_finer", "map_frames", "map_jobs", "map_tiles"]

Kernel: TypeAlias = Callable[..., Any]
# Given a block's place in the result, one slice for each axis: further keywords for its kernel.
Keywords: TypeAlias = Callable[..., dict[str, Any]]


def map_jobs(
    kernel: Kernel,
    jobs: Sequence[Job],
    chunks: Chunks,
    dtypes: Sequence[Any] = (np.float32,),
    *,
    swells: bool = False,
    per_time: int = 0,
) -> list[da.Array]:
    """The general form: the blocks of `chunks`, in C order, are made by one job each.

    If the kernel `swells` its input, the scheduler holds its tasks back as it does those that read
    files. Otherwise workers make blocks faster than they use them.
    """
    if 0 in (shape := tuple(map(sum, chunks))):
        return [da.empty(shape, dtype=dtype, chunks=-1) for dtype in dtypes]
    graph = Graph(funcname(kernel).strip("_"), jobs, kernel, chunks, dtypes)
    for block, job in zip(np.ndindex(*map(len, chunks)), jobs, strict=True):
        graph.call((graph.name, *block), kernel, job, swells)
    return graph.arrays(chunks, dtypes, per_time)


def map_tiles(
    kernel: Kernel,
    inputs: Sequence[Any],
    dtypes: Sequence[Any] = (np.float32,),
    *,
    halo: int | tuple[int, int] = 0,
    per_frame: bool = False,
    beside: Sequence[tuple[da.Array, np.ndarray]] = (),
    chunks: Chunks | None = None,
    keywords: Keywords | None = None,
) -> list[da.Array]:
    """Results of the first input's (time, y, x) shape. Other inputs have it too, or are (y, x).

    The kernel gets blocks of `chunks` (by default the first input's) with `halo` more pixels on
    each side in y and x, NaN past the edge. It returns blocks *without* the halo. With `per_frame`
    it gets and returns contiguous (y, x) frames. `beside` is as in `map_frames`.
    """
    arrays = [lazy(array) for array in inputs]
    shape = arrays[0].shape
    if any(array.shape not in (shape, shape[1:]) for array in arrays):
        raise ValueError(f"The inputs differ in shape: {[array.shape for array in arrays]}.")
    chunks = tuple(tuple(filter(None, sizes)) for sizes in chunks or arrays[0].chunks)
    margins = (0, *halo) if isinstance(halo, tuple) else (0, halo, halo)
    jobs = []
    for box in boxes(chunks):
        wide = widened(box, margins)
        job = _job([Cutout(array, wide[-array.ndim :]) for array in arrays], box, keywords)
        jobs.append(_beside(job, wide, beside))
    kernel = partial(_with_lists, kernel, len(arrays)) if beside else kernel
    kernel = partial(_each_frame, kernel, tuple(dtypes)) if per_frame else kernel
    return map_jobs(kernel, jobs, chunks, dtypes)


def map_frames(
    kernel: Kernel,
    inputs: Sequence[Any],
    dtypes: Sequence[Any] = (np.float32,),
    *,
    shape: tuple[int, ...] | None = None,
    beside: Sequence[tuple[da.Array, np.ndarray]] = (),
    per_time: int = 0,
    pixels: int = BLOCK_PIXELS,
    keywords: Keywords | None = None,
) -> list[da.Array]:
    """Results from whole frames of `inputs`, which share their first axis, time, and no other.

    A frame of a result has `shape`, by default the first input's; the last `per_time` results have
    one number for each frame. The kernel gets as many frames as fit into `pixels`. Each of `beside`
    is some maps and the number of each frame's one, or −1. They follow as a list of maps.
    """
    arrays = [lazy(array) for array in inputs]
    if len(counts := {len(array) for array in arrays}) > 1:
        raise ValueError(f"The inputs differ in their number of frames: {sorted(counts)}.")
    shape = arrays[0].shape[1:] if shape is None else shape
    largest = max(1, prod(shape), *(prod(array.shape[1:]) for array in arrays))
    chunks = (shared_times(arrays, counts.pop(), pixels // largest), *((size,) for size in shape))
    jobs = [
        _beside(_job([Cutout(array, box[:1]) for array in arrays], box, keywords), box, beside)
        for box in boxes(chunks)
    ]
    kernel = partial(_with_lists, kernel, len(arrays)) if beside else kernel
    return map_jobs(kernel, jobs, chunks, dtypes, per_time=per_time)


def _beside(job: Job, box: Box, beside: Sequence[tuple[da.Array, np.ndarray]]) -> Job:
    """Each map is read once, however many frames have it."""
    reads, places = list(job.reads), []
    for maps, picks in beside:
        numbers, which = np.unique(picks[slice(*box[0])], return_inverse=True)
        places.append((len(reads) + which).tolist())
        reads += [Cutout(maps, ((n, n + 1), *box[1:])) for n in numbers.tolist()]
    return Job(reads, {**(job.keywords or {}), "places": places}) if beside else job


def _with_lists(
    kernel: Kernel, count: int, *blocks: np.ndarray, places: list[list[int]], **keywords: Any
) -> Any:
    return kernel(*blocks[:count], *([blocks[n][0] for n in own] for own in places), **keywords)


def map_finer(kernel: Kernel, inputs: Sequence[da.Array], halo: int, factor: int) -> da.Array:
    """As `map_tiles`, for a kernel that returns `factor` times finer. Blocks do not grow by it."""
    count, ny, nx = inputs[0].shape
    if not count:
        return da.empty((0, ny * factor, nx * factor), dtype=np.float32, chunks=-1)
    chunks = _fine_chunks(inputs[0].chunks, factor)
    axes = ([_under(span, halo, factor) for span in spans(sizes)] for sizes in chunks[1:])
    jobs = [
        Job([Cutout(array, (times, rows, columns)) for array in inputs], {"part": (down, across)})
        for times, (rows, down), (columns, across) in product(spans(chunks[0]), *axes)
    ]
    return map_jobs(partial(_finer, kernel), jobs, chunks, swells=factor > 2)[0]


def _job(reads: Sequence[Cutout], box: Box, keywords: Keywords | None) -> Job:
    return Job(reads, keywords(*(slice(*span) for span in box)) if keywords else None)


def _each_frame(kernel: Kernel, dtypes: Sequence[Any], *blocks: np.ndarray, **keywords: Any) -> Any:
    count = len(blocks[0])
    results: list[np.ndarray] = []
    for n in range(count):
        frames = (np.ascontiguousarray(block[n] if block.ndim == 3 else block) for block in blocks)
        made = kernel(*frames, **keywords)
        made = made if isinstance(made, tuple) else (made,)
        results = results or [np.empty((count, *made[0].shape), dtype) for dtype in dtypes]
        for result, frame in zip(results, made, strict=True):
            result[n] = frame
    return results[0] if len(results) == 1 else tuple(results)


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


def _finer(kernel: Kernel, *blocks: np.ndarray, part: tuple[slice, slice]) -> np.ndarray:
    return kernel(*blocks)[:, part[0], part[1]]
