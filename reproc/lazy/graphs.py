"""The dask graph under a mapping or a fold: tasks that read cutouts, and the arrays they make."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, product
from math import prod
from typing import Any, NamedTuple, TypeAlias

import cloudpickle
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from reproc.lazy.tiles import Box, Chunks, Span, spans

Key: TypeAlias = tuple[Any, ...]
Slices: TypeAlias = tuple[slice, ...]


class Cutout(NamedTuple):
    """A box of an array, however that is chunked. Axes after the box's come whole.

    Past the array's edges it holds NaN, or 0 for integers. It may be a view: never write to it.
    """

    array: da.Array
    box: Box = ()


class Fetch(NamedTuple):
    """What `function` reads from storage. All jobs that name one `key` share one reading."""

    key: Key
    function: Callable[[], Any]


class Job(NamedTuple):
    """One call of a kernel: its positional arguments, and the keywords that only it gets."""

    reads: Sequence[Cutout | Fetch]
    keywords: dict[str, Any] | None = None


class Graph:
    """Tasks under a name that follows from the `jobs` and from all else that decides the result."""

    def __init__(self, label: str, jobs: Iterable[Job], *decisive: Any) -> None:
        calls = [([_identity(read) for read in job.reads], job.keywords) for job in jobs]
        # Pickled in one go, because dask would walk through every job, which takes far longer.
        self.name = f"{label}-{tokenize(cloudpickle.dumps((calls, decisive)))}"
        self._tasks: dict[Key, Task] = {}
        self._cutters: dict[str, _Cutter] = {}

    def add(
        self, key: Key | None, function: Callable[..., Any], *arguments: Any, queued: bool = False
    ) -> Any:
        """The result, as an argument for other calls. Without a key, it is made in their tasks.

        The scheduler holds a `queued` task back until there is room for what it makes.
        """
        task = Task(key, function, *arguments, _data_producer=queued)
        if key is None:
            return task
        self._tasks[key] = task
        return TaskRef(key)

    def call(
        self, key: Key | None, kernel: Callable[..., Any], job: Job, queued: bool = False
    ) -> Any:
        function = partial(kernel, **job.keywords) if job.keywords else kernel
        return self.add(key, function, *map(self._argument, job.reads), queued=queued)

    def layers(self) -> HighLevelGraph:
        for cutter in self._cutters.values():
            self._tasks.update(cutter.rim_tasks())
        inputs = [cutter.array for cutter in self._cutters.values()]
        return HighLevelGraph.from_collections(self.name, self._tasks, inputs)

    def arrays(self, chunks: Chunks, dtypes: Sequence[Any], per_time: int = 0) -> list[da.Array]:
        """From the tasks (name, *block). With several dtypes, each returns as many blocks.

        The last `per_time` of these have only the first axis, and no other is cut.
        """
        graph = self.layers()
        if len(dtypes) == 1:
            return [_array(graph, self.name, chunks, dtypes[0])]
        axes = [len(chunks)] * (len(dtypes) - per_time) + [1] * per_time
        return [_member(graph, self.name, chunks, n, dtypes[n], axes[n]) for n in range(len(axes))]

    def _argument(self, read: Cutout | Fetch) -> Any:
        if isinstance(read, Fetch):
            return self.add(read.key, read.function, queued=True)
        if (name := read.array.name) not in self._cutters:
            self._cutters[name] = _Cutter(read.array, f"rim-{len(self._cutters)}-{self.name}")
        return self._cutters[name].cut(read.box)


def _identity(read: Cutout | Fetch) -> Key:
    return read.key if isinstance(read, Fetch) else (read.array.name, read.box)


def _array(graph: HighLevelGraph, name: str, chunks: Chunks, dtype: Any) -> da.Array:
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _member(
    graph: HighLevelGraph, source: str, chunks: Chunks, n: int, dtype: Any, axes: int
) -> da.Array:
    name, take = f"member-{n}-{source}", partial(_take, n, dtype)
    keys = {(name, *block[:axes]): block for block in np.ndindex(*map(len, chunks))}
    layer = {key: Task(key, take, TaskRef((source, *block))) for key, block in keys.items()}
    graph = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: {source}})
    return _array(graph, name, chunks[:axes], dtype)


def _take(n: int, dtype: Any, blocks: Sequence[np.ndarray]) -> np.ndarray:
    return blocks[n].astype(dtype, copy=False)


class _Cutter:
    """Makes the cutouts of one array.

    The thin pieces that a chunk gives to its neighbours come from one "rim" task. That takes two
    tasks a block where `map_overlap` takes ten, and no whole chunk travels for the sake of a halo.
    """

    def __init__(self, array: da.Array, rim_name: str) -> None:
        self.array, self.rim_name = array, rim_name
        self.edges = [[0, *accumulate(sizes)] for sizes in array.chunks]
        self.numbers = [{span: n for n, span in enumerate(spans(sizes))} for sizes in array.chunks]
        self.rims: dict[tuple[int, ...], list[Slices]] = defaultdict(list)

    def cut(self, box: Box) -> Task | TaskRef:
        box = (*box, *((0, edges[-1]) for edges in self.edges[len(box) :]))
        if None not in (whole := tuple(map(dict.get, self.numbers, box))):
            return TaskRef((self.array.name, *whole))
        overlaps = list(product(*map(_overlaps, self.edges, box)))
        sources, moves = [], []
        for overlap in overlaps:
            block, taken, placed = zip(*overlap, strict=True)
            if len(overlaps) > 1 and self._is_thin(block, taken):
                sources.append(TaskRef((self.rim_name, *block)))
                moves.append((len(self.rims[block]), placed))
                self.rims[block].append(taken)
            else:
                sources.append(TaskRef((self.array.name, *block)))
                moves.append((taken, placed))  # type: ignore[arg-type]
        shape = tuple(stop - start for start, stop in box)
        return Task(None, partial(_assemble, shape, self.array.dtype, moves), *sources)

    def _is_thin(self, block: Sequence[int], taken: Slices) -> bool:
        shares = zip(taken[1:], self.array.chunks[1:], block[1:], strict=True)
        return prod((part.stop - part.start) / sizes[n] for part, sizes, n in shares) < 0.2

    def rim_tasks(self) -> Iterator[tuple[Key, Task]]:
        for block, pieces in self.rims.items():
            key = (self.rim_name, *block)
            yield key, Task(key, partial(_copies, pieces), TaskRef((self.array.name, *block)))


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
    cutout = np.empty(shape, dtype)
    if sum(piece.size for piece in pieces) < cutout.size:
        cutout.fill(np.nan if dtype.kind == "f" else 0)
    for piece, (_, placed) in zip(pieces, moves, strict=True):
        cutout[placed] = piece
    return cutout
