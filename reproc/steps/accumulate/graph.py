"""The dask graph of an accumulation: fold blocks into tallies, merge these, and end each window."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from reproc.steps.accumulate import state
from reproc.steps.accumulate.finish import Finish
from reproc.steps.accumulate.state import Recipe, Run, Tally
from reproc.steps.accumulate.weights import Cells
from reproc.store.blocks import Blocks, blocks_behind

# Given the positions of some windows, what turns their tally into named arrays.
Ending: TypeAlias = Callable[[slice], Callable[[Tally], dict[str, np.ndarray]]]

_PACKED_BLOCKS = 24  # per task; they are inflated one by one
_PLAIN_BLOCKS = 4  # per task; they are all in memory
_FAN_IN = 4
_BAND_PIXELS = 2_200_000
_CHUNK_PIXELS = 4_000_000


@dataclass
class _Fold:
    """Consecutive time blocks that one task tallies, into the windows `first` up to `stop`."""

    first: int
    stop: int
    blocks: list[int] = field(default_factory=list)
    runs: list[list[Run]] = field(default_factory=list)


@dataclass
class _Chunk:
    """Windows that end in one fold, or in none. Earlier folds may have begun the first."""

    windows: slice
    fold: int | None = None
    earlier: list[int] = field(default_factory=list)


def tally_arrays(
    arrays: Sequence[da.Array],
    cells: Cells,
    recipe: Recipe,
    ending: Ending,
    dtypes: Mapping[str, Any],
) -> dict[str, da.Array]:
    """The arrays named in `dtypes`, from the values and, if any, the distances."""
    source = _Packed.of(arrays) or _Plain(arrays)
    folds = _folds(source.time_chunks, cells, source.blocks_per_task)
    pixels = max(source.rows) * max(source.columns)
    chunks = list(_chunks(folds, cells.ends.size, max(1, _CHUNK_PIXELS // pixels)))
    endings = [ending(chunk.windows) for chunk in chunks]
    name = "accumulate-" + tokenize([a.name for a in arrays], cells, recipe, endings[0])
    graph: dict[Any, Any] = {}
    places = list(product(range(len(source.rows)), range(len(source.columns))))
    for place in places:
        builder = _Builder(graph, name, place, recipe, folds, source)
        for number, (chunk, end) in enumerate(zip(chunks, endings, strict=True)):
            builder.add_chunk(number, chunk, end)
    shared = HighLevelGraph.from_collections(name, graph, source.dependencies)
    sizes = (tuple(c.windows.stop - c.windows.start for c in chunks), source.rows, source.columns)
    return {key: member_array(shared, name, key, sizes, dtype) for key, dtype in dtypes.items()}


def member_array(
    shared: HighLevelGraph, name: str, key: str, sizes: tuple[tuple[int, ...], ...], dtype: Any
) -> da.Array:
    """The array of item `key`, from tasks `name` that each return a dict of blocks."""
    own = f"{key}-{name}"
    layer = {
        (own, *index): Task((own, *index), _member, TaskRef((name, *index)), key, dtype)
        for index in product(*(range(len(axis)) for axis in sizes))
    }
    graph = HighLevelGraph({**shared.layers, own: layer}, {**shared.dependencies, own: {name}})
    return da.Array(graph, own, sizes, meta=np.empty((0, 0, 0), dtype))


def _member(blocks: Mapping[str, np.ndarray], key: str, dtype: Any) -> np.ndarray:
    return blocks[key].astype(dtype, copy=False)


def _folds(time_chunks: Sequence[int], cells: Cells, most_blocks: int) -> list[_Fold]:
    folds: list[_Fold] = []
    for block, (start, stop) in enumerate(pairwise(np.r_[0, np.cumsum(time_chunks)].tolist())):
        if not (runs := list(_runs(cells, start, stop))):
            continue
        last = folds[-1] if folds else None
        # Blocks join while they feed a single window, so a tally stays small.
        if not (last and last.first == runs[0].window and len(last.blocks) < most_blocks):
            folds.append(last := _Fold(runs[0].window, 0))
        last.stop = runs[-1].window + 1
        last.blocks.append(block)
        last.runs.append([run._replace(window=run.window - last.first) for run in runs])
    return folds


def _runs(cells: Cells, start: int, stop: int) -> Iterator[Run]:
    weights = cells.weights[start:stop]
    borders = np.flatnonzero(np.diff(weights, prepend=-1, append=-1)) + start
    for low, high in pairwise(borders.tolist()):
        if weight := int(cells.weights[low]):
            touched = range(cells.stop.searchsorted(low, "right"), cells.first.searchsorted(high))
            for window in touched:
                part = max(low, cells.first[window]), min(high, cells.stop[window])
                if part[0] < part[1]:
                    yield Run(window, slice(int(part[0] - start), int(part[1] - start)), weight)


def _chunks(folds: Sequence[_Fold], count: int, most_empty: int) -> Iterator[_Chunk]:
    def empty(start: int, stop: int) -> Iterator[_Chunk]:
        return (_Chunk(slice(n, min(n + most_empty, stop))) for n in range(start, stop, most_empty))

    position = 0
    earlier: list[int] = []
    for number, fold in enumerate(folds):
        yield from empty(position, fold.first)
        goes_on = number + 1 < len(folds) and folds[number + 1].first < fold.stop
        position = fold.stop - goes_on
        if position > fold.first:
            yield _Chunk(slice(fold.first, position), number, earlier)
            earlier = []
        if goes_on:
            earlier = [*earlier, number]
    yield from empty(position, count)


@dataclass
class _Builder:
    """Adds the tasks of one place on the grid."""

    graph: dict[Any, Any]
    name: str
    place: tuple[int, int]
    recipe: Recipe
    folds: Sequence[_Fold]
    source: "_Plain | _Packed"

    def add_chunk(self, number: int, chunk: _Chunk, end: Any) -> None:
        key, count = (self.name, number, *self.place), chunk.windows.stop - chunk.windows.start
        if chunk.fold is None:
            shape = count, self.source.rows[self.place[0]], self.source.columns[self.place[1]]
            self.graph[key] = Task(key, end, Task(None, state.blank, self.recipe, shape))
            return
        fold = self.folds[chunk.fold]
        is_whole = not chunk.earlier and fold.stop == chunk.windows.stop
        if is_whole and isinstance(end, Finish) and isinstance(self.source, _Packed):
            self.graph[key] = Task(key, end.of_chunks, *self._arguments(fold))
            return
        carry = [self._carry(chunk.earlier)] if chunk.earlier else []
        own = self._fold(chunk.fold)
        tally = Task(None, state.completed, self.recipe, own, slice(count), *carry)
        self.graph[key] = Task(key, end, tally)

    def _arguments(self, fold: _Fold) -> list[Any]:
        return [DataNode(None, fold.runs), *self.source.blocks(self.graph, fold, self.place)]

    def _fold(self, number: int) -> TaskRef:
        key, fold = (f"tally-{self.name}", number, *self.place), self.folds[number]
        if key not in self.graph:
            count, arguments = fold.stop - fold.first, self._arguments(fold)
            self.graph[key] = Task(key, self.source.fold, self.recipe, count, *arguments)
        return TaskRef(key)

    def _carry(self, numbers: Sequence[int]) -> TaskRef:
        if len(numbers) == 1:
            return self._fold(numbers[0])
        size = -(-len(numbers) // _FAN_IN)
        parts = [self._carry(numbers[n : n + size]) for n in range(0, len(numbers), size)]
        key = (f"merge-{self.name}", numbers[0], numbers[-1], *self.place)
        self.graph[key] = Task(key, state.carried, self.recipe, *parts)
        return TaskRef(key)


class _Plain:
    """Any arrays: tasks take their blocks of physical values."""

    blocks_per_task = _PLAIN_BLOCKS
    fold = staticmethod(state.fold_arrays)

    def __init__(self, arrays: Sequence[da.Array]) -> None:
        self.dependencies = [array.rechunk(arrays[0].chunks) for array in arrays]
        self.time_chunks, self.rows, self.columns = arrays[0].chunks

    def blocks(self, _: dict[Any, Any], fold: _Fold, place: tuple[int, int]) -> list[Any]:
        return [
            List(*(TaskRef((array.name, block, *place)) for block in fold.blocks))
            for array in self.dependencies
        ]


class _Packed:
    """Arrays straight from a store: tasks take compressed chunks, a band of tiles at a time."""

    blocks_per_task = _PACKED_BLOCKS
    fold = staticmethod(state.fold_chunks)
    dependencies: Sequence[da.Array] = ()

    def __init__(self, arrays: Sequence[da.Array], blocks: Sequence[Blocks]) -> None:
        self._blocks, self._name = blocks, "fetch-" + tokenize([array.name for array in arrays])
        self.time_chunks, self.rows, widths = arrays[0].chunks
        across = max(1, _BAND_PIXELS // (max(self.rows) * max(widths)))
        self._bands = [range(len(widths))[n : n + across] for n in range(0, len(widths), across)]
        self.columns = tuple(sum(widths[tile] for tile in band) for band in self._bands)

    @staticmethod
    def of(arrays: Sequence[da.Array]) -> "_Packed | None":
        blocks = [found for array in arrays if (found := blocks_behind(array))]
        usable = all(a.chunks == arrays[0].chunks and a.dtype == np.float32 for a in arrays)
        return _Packed(arrays, blocks) if usable and len(blocks) == len(arrays) else None

    def blocks(self, graph: dict[Any, Any], fold: _Fold, place: tuple[int, int]) -> list[Any]:
        wanted = [
            [[blocks[time, place[0], tile] for blocks in self._blocks] for time in fold.blocks]
            for tile in self._bands[place[1]]
        ]
        # Named by what it reads, so that the combinations of a sweep share it.
        fetch = (self._name, hash(tuple(fold.blocks)), *place)
        graph[fetch] = Task(fetch, state.fetch, DataNode(None, wanted), _data_producer=True)
        return [TaskRef(fetch)]
