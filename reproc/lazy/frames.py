"""Dask graphs in which each block reads whole frames of arrays that share only their time axis."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from operator import getitem
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from reproc.lazy.cutouts import spans
from reproc.lazy.tiles import Chunks, even_chunks


class Call(NamedTuple):
    """How one block is made: `function` gets the block's frames of the inputs numbered `reads`."""

    function: Callable[..., Sequence[np.ndarray]]
    reads: Sequence[int]


def whole_frames(array: Any) -> da.Array:
    """A (time, ·, ·) array with no chunk border inside a frame."""
    if not isinstance(array, da.Array):
        # Unlike from_array, this neither copies nor hashes the values.
        name, chunks = f"frames-{uuid4().hex}", tuple((size,) for size in array.shape)
        return da.Array({(name, 0, 0, 0): array}, name, chunks, meta=array[:0, :0, :0])
    return array if array.numblocks[1:] == (1, 1) else array.rechunk({1: -1, 2: -1})


def shared_times(arrays: Sequence[da.Array], size: int, most: int) -> tuple[int, ...]:
    """Chunks of at most `most` frames, none of which straddles a chunk border of the arrays."""
    edges = sorted({0, size}.union(*(accumulate(array.chunks[0]) for array in arrays)))
    parts = (even_chunks(stop - start, max(most, 1)) for start, stop in pairwise(edges))
    return tuple(size for sizes in parts for size in sizes) or (0,)


def map_frames(
    label: str, calls: Sequence[Call], inputs: Sequence[da.Array], chunks: Chunks, results: int
) -> list[da.Array]:
    """That many float32 arrays. `calls` has one entry per block, in C order.

    The inputs come from `whole_frames`, and the chunks in time from `shared_times`.
    """
    name = f"{label}-{tokenize(calls, [array.name for array in inputs], chunks)}"
    blocks = list(np.ndindex(*map(len, chunks)))
    times, starts = spans(chunks[0]), [np.cumsum((0, *array.chunks[0][:-1])) for array in inputs]
    layer = {}
    for block, (function, reads) in zip(blocks, calls, strict=True):
        (first, end), sources, cuts = times[block[0]], [], []
        for n in reads:
            chunk = int(np.searchsorted(starts[n], first, side="right")) - 1
            sources.append(TaskRef((inputs[n].name, chunk, 0, 0)))
            cuts.append(slice(first - int(starts[n][chunk]), end - int(starts[n][chunk])))
        key = (name, *block)
        layer[key] = Task(key, partial(_on_cuts, function, cuts), *sources)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)
    return [_member(graph, name, blocks, chunks, number) for number in range(results)]


def _on_cuts(function: Callable[..., Any], cuts: Sequence[slice], *chunks: np.ndarray) -> Any:
    return function(*(chunk[cut] for chunk, cut in zip(chunks, cuts, strict=True)))


def _member(graph: Any, source: str, blocks: Sequence[Any], chunks: Chunks, n: int) -> da.Array:
    name = f"part-{n}-{source}"
    keys = [(name, *block) for block in blocks]
    layer = {key: Task(key, getitem, TaskRef((source, *key[1:])), n) for key in keys}
    graph = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: {source}})
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))


def nodata_block(shape: Sequence[int]) -> np.ndarray:
    """NaN that takes no memory."""
    return np.broadcast_to(np.float32(np.nan), tuple(shape))


def is_nodata_block(block: np.ndarray) -> bool:
    return block.size > 0 and not any(block.strides) and bool(np.isnan(block.flat[0]))
