"""Dask graphs in which each block of a result reads a window of its (time, y, x) inputs."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, product
from math import prod
from operator import getitem
from typing import Any, NamedTuple, TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import funcname

Span: TypeAlias = tuple[int, int]
Window: TypeAlias = tuple[Span, ...]  # along time, y and x; it may reach past the edges
Slices: TypeAlias = tuple[slice, ...]


class Job(NamedTuple):
    """What one block reads, and the keyword arguments that only its kernel call gets."""

    window: Window
    keywords: dict[str, Any] | None = None


def spans(sizes: Sequence[int]) -> list[Span]:
    """First and one-past-last index of consecutive chunks."""
    return [(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]


def map_windows(
    kernel: Callable[..., Any],
    inputs: Sequence[da.Array],
    jobs: Sequence[Job],
    chunks: Sequence[Sequence[int]],
    dtypes: Sequence[Any],
    swells: bool = False,
) -> list[da.Array]:
    """One array per dtype, whose blocks are `kernel(*windows)` for the `jobs`, in C order.

    The inputs may be chunked differently. Past their edges a window holds NaN (0 for integers).
    A window can be a view of a chunk, so the kernel must not write to it. With several `dtypes`
    the kernel returns as many arrays. It must be a plain function or a partial of one: a compiled
    function that is sent to a worker is compiled there again.

    If the kernel `swells` its input, the scheduler holds its tasks back as it does those that read
    files. Otherwise workers make blocks faster than they use them.
    """
    chunks = tuple(tuple(sizes) for sizes in chunks)
    token = tokenize(kernel, [array.name for array in inputs], repr(jobs), chunks)
    name = f"{funcname(kernel).strip('_')}-{token}"
    cutters = [_Cutter(array, f"rim-{n}-{token}") for n, array in enumerate(inputs)]
    blocks = list(product(*(range(len(sizes)) for sizes in chunks)))
    layer = {}
    for block, job in zip(blocks, jobs, strict=True):
        call = partial(kernel, **job.keywords) if job.keywords else kernel
        key = (name, *block)
        windows = (cutter.cut(job.window) for cutter in cutters)
        layer[key] = Task(key, call, *windows, _data_producer=swells)
    for cutter in cutters:
        layer.update(cutter.rim_tasks())
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)
    whole = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtypes[0]))
    if len(dtypes) == 1:
        return [whole]
    return [_member(whole, blocks, n, dtype) for n, dtype in enumerate(dtypes)]


def _member(tuples: da.Array, blocks: Sequence[Any], number: int, dtype: Any) -> da.Array:
    name = f"member-{number}-{tuples.name}"
    layer = {
        (name, *block): Task((name, *block), getitem, TaskRef((tuples.name, *block)), number)
        for block in blocks
    }
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[tuples])
    return da.Array(graph, name, tuples.chunks, meta=np.empty((0,) * tuples.ndim, dtype))


class _Cutter:
    """Makes the tasks that cut windows from one array.

    The thin pieces that a chunk gives to its neighbours come from one "rim" task. That takes two
    tasks a block where `map_overlap` takes ten, and no whole chunk travels for the sake of a halo.
    """

    def __init__(self, array: da.Array, rim_name: str) -> None:
        self.name, self.dtype, self.chunks = array.name, array.dtype, array.chunks
        self.edges = [[0, *accumulate(sizes)] for sizes in array.chunks]
        self.rim_name = rim_name
        self.rims: dict[tuple[int, ...], list[Slices]] = defaultdict(list)

    def cut(self, window: Window) -> Task:
        overlaps = list(product(*map(_overlaps, self.edges, window)))
        sources, moves = [], []
        for overlap in overlaps:
            block, taken, placed = zip(*overlap, strict=True)
            if len(overlaps) > 1 and self._is_thin(block, taken):
                sources.append(TaskRef((self.rim_name, *block)))
                moves.append((len(self.rims[block]), placed))
                self.rims[block].append(taken)
            else:
                sources.append(TaskRef((self.name, *block)))
                moves.append((taken, placed))  # type: ignore[arg-type]
        shape = tuple(stop - start for start, stop in window)
        return Task(None, partial(_assemble, shape, self.dtype, moves), *sources)

    def _is_thin(self, block: Sequence[int], taken: Slices) -> bool:
        shares = zip(taken[1:], self.chunks[1:], block[1:], strict=True)
        return prod((part.stop - part.start) / sizes[n] for part, sizes, n in shares) < 0.2

    def rim_tasks(self) -> Iterator[tuple[Any, Task]]:
        for block, pieces in self.rims.items():
            key = (self.rim_name, *block)
            yield key, Task(key, partial(_copies, pieces), TaskRef((self.name, *block)))


def _overlaps(edges: Sequence[int], span: Span) -> Iterator[tuple[int, slice, slice]]:
    """Each chunk that a span meets, with the shared part in the chunk's and the span's indices."""
    start, stop = span
    first, last = max(bisect_right(edges, start) - 1, 0), bisect_left(edges, stop)
    for n in range(first, min(last, len(edges) - 1)):
        low, high = max(start, edges[n]), min(stop, edges[n + 1])
        if high > low:
            yield n, slice(low - edges[n], high - edges[n]), slice(low - start, high - start)


def _copies(pieces: Sequence[Slices], chunk: np.ndarray) -> list[np.ndarray]:
    return [chunk[piece].copy() for piece in pieces]


def _assemble(shape: tuple[int, ...], dtype: np.dtype, moves: Any, *sources: Any) -> np.ndarray:
    pieces = [source[taken] for source, (taken, _) in zip(sources, moves, strict=True)]
    if len(pieces) == 1 and pieces[0].shape == shape:
        return pieces[0]
    window = np.empty(shape, dtype)
    if sum(piece.size for piece in pieces) < window.size:
        window.fill(np.nan if dtype.kind == "f" else 0)
    for piece, (_, placed) in zip(pieces, moves, strict=True):
        window[placed] = piece
    return window
