"""Folding blocks into states: add each part of a series, merge the states in a tree, and finish.

A state has one row for each group, such as a window of time or a month of the year. No task holds
more than one part or a few states, so memory does not grow with the length of the series.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, count
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from reproc.lazy.graphs import Cutout, Fetch, Graph, Job
from reproc.lazy.tiles import Chunks, boxes, spans

__all__ = ["Cutout", "Fetch", "Fold", "Job", "Part", "fold", "fold_states"]


class Fold(NamedTuple):
    """What a reduction does. Its functions are kernels, as in `mapping`."""

    name: str
    # The state of one part, from what its job reads.
    add: Callable[..., Any]
    # merge(shape, slots, *states): a new state for a block of this shape. Row i of state n goes
    # into its row slots[n][i], unless that is -1. States come in the order of time; there may be
    # none.
    merge: Callable[..., Any]
    # Given some groups, what makes their blocks of the results from their state. Without it, the
    # state is the result.
    finish: Callable[[slice], Callable[[Any], Any]] | None = None
    # Given the groups of a part that is alone in them, what does `add` and `finish` at once.
    shortcut: Callable[[slice], Callable[..., Any]] | None = None
    fan_in: int = 4  # states that one task merges


class Part(NamedTuple):
    """A piece of the series that one task adds up."""

    groups: Sequence[int]  # one for each row of its state
    jobs: Sequence[Job]  # one for each tile of the result, in C order


def fold(how: Fold, parts: Sequence[Part], chunks: Chunks, dtypes: Sequence[Any]) -> list[da.Array]:
    """One array for each dtype, with the groups along its first axis. `parts` are in time's order.

    A part may feed several chunks of groups, and is still added only once.
    """
    return _Tree(how, parts, chunks, stored=False).arrays(dtypes)


def fold_states(
    how: Fold, arrays: Sequence[da.Array], groups: np.ndarray, chunks: Chunks, dtypes: Sequence[Any]
) -> list[da.Array]:
    """The same from states that were stored: row i of `arrays` belongs to `groups[i]`, or -1.

    `how.add` only makes one state of the arrays' blocks.
    """
    tiles = boxes(chunks[1:])
    parts = [
        Part(
            groups[slice(*rows)].tolist(),
            [Job([Cutout(array, (rows, *tile)) for array in arrays]) for tile in tiles],
        )
        for rows in spans(arrays[0].chunks[0])
    ]
    return _Tree(how, parts, chunks, stored=True).arrays(dtypes)


class _State(NamedTuple):
    """A state that the graph will make."""

    groups: Sequence[int]
    result: Any


class _Tree:
    def __init__(self, how: Fold, parts: Sequence[Part], chunks: Chunks, stored: bool) -> None:
        self.how, self.parts, self.chunks, self.stored = how, parts, chunks, stored
        jobs, groups = (job for part in parts for job in part.jobs), [part.groups for part in parts]
        self.graph = Graph(how.name, jobs, how, groups, chunks)
        self.added: dict[tuple[int, int], _State] = {}
        self.merges = count()

    def arrays(self, dtypes: Sequence[Any]) -> list[da.Array]:
        tiles = list(np.ndindex(*map(len, self.chunks[1:])))
        for slab, (span, feeding) in enumerate(self._slabs()):
            for tile, index in enumerate(tiles):
                shape = tuple(sizes[n] for sizes, n in zip(self.chunks[1:], index, strict=True))
                self._block((self.graph.name, slab, *index), range(*span), feeding, tile, shape)
        return self.graph.arrays(self.chunks, dtypes)

    def _slabs(self) -> list[tuple[tuple[int, int], list[int]]]:
        """Each chunk of groups, with the numbers of the parts that feed it."""
        ends = list(accumulate(self.chunks[0]))
        feeding: list[list[int]] = [[] for _ in ends]
        for number, part in enumerate(self.parts):
            for slab in {bisect_right(ends, group) for group in part.groups if group >= 0}:
                feeding[slab].append(number)
        return list(zip(spans(self.chunks[0]), feeding, strict=True))

    def _block(
        self, key: tuple, groups: range, feeding: Sequence[int], tile: int, shape: tuple[int, ...]
    ) -> None:
        how, own = self.how, slice(groups.start, groups.stop)
        last = None if how.finish else key
        if len(feeding) == 1 and list((part := self.parts[feeding[0]]).groups) == list(groups):
            if how.shortcut:
                self.graph.call(key, how.shortcut(own), part.jobs[tile])
                return
            state = self.graph.call(last, how.add, part.jobs[tile])
        else:
            states = [self._added(number, tile) for number in feeding]
            while len(states) > how.fan_in:
                families = (states[n : n + how.fan_in] for n in range(0, len(states), how.fan_in))
                states = [self._branch(family, groups, shape) for family in families]
            state = self._merged(last, states, groups, shape)
        if how.finish:
            self.graph.add(key, how.finish(own), state)

    def _added(self, number: int, tile: int) -> _State:
        if (number, tile) not in self.added:
            key = None if self.stored else (f"part-{self.graph.name}", number, tile)
            part = self.parts[number]
            result = self.graph.call(key, self.how.add, part.jobs[tile])
            self.added[number, tile] = _State(part.groups, result)
        return self.added[number, tile]

    def _branch(self, states: Sequence[_State], wanted: range, shape: tuple[int, ...]) -> _State:
        if len(states) == 1:
            return states[0]
        groups = sorted({group for state in states for group in state.groups if group in wanted})
        key = (f"merge-{self.graph.name}", next(self.merges))
        return _State(groups, self._merged(key, states, groups, shape))

    def _merged(
        self, key: Any, states: Sequence[_State], groups: Sequence[int], shape: tuple[int, ...]
    ) -> Any:
        rows = {group: row for row, group in enumerate(groups)}
        slots = [[rows.get(group, -1) for group in state.groups] for state in states]
        merge = partial(self.how.merge, (len(groups), *shape), slots)
        return self.graph.add(key, merge, *(state.result for state in states))
