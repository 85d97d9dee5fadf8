"""Bringing a result over all times up to date, through a tree of stored states.

A leaf is the state of one batch. Batches lie at fixed times, so a longer period or a late file
leaves the other leaves valid.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from reproc.campaign.plan.batch import LazyBatch, apply, input_parts
from reproc.campaign.plan.nodes import Node, fields_of
from reproc.campaign.plan.stamps import stamp_of_all
from reproc.campaign.results.folder import RunFolder, new_path
from reproc.campaign.results.kept import Kept, summary_home
from reproc.campaign.results.parts import Parts
from reproc.campaign.results.work import Target, Unit, Work, why

_FAN_IN = 8
_WORTH_KEEPING = 0.02  # the size of a merged state's part, as a share of the frames behind it


@dataclass(eq=False)
class _Part:
    stamp: str
    place: int  # among the stretches of its length since 1970
    frames: slice
    children: list["_Part"] = field(default_factory=list)


class StoredSummary(Target):
    def __init__(
        self, folder: RunFolder, kept: Kept, parts: Parts, node: Node, span: int, fixed: bool
    ) -> None:
        """Unless the user has `fixed` it, the span of an earlier run holds while its states do."""
        assert node.call is not None
        self.node, self._call, self._folder, self._parts = node, node.call, folder, parts
        self.home, self._kept, self._draft = summary_home(node.name), kept, new_path()
        query = "SELECT recipe, span FROM summaries WHERE name = ?"
        recipe, before = folder.execute(query, (node.name,)).fetchone() or ("null", span)
        self._plant(span if fixed else before)
        if self._span != span and not self.stamps() & parts.held.keys():
            self._plant(span)
        self.due = np.zeros(node.times.size, bool)
        for part in self._missing(self._root):
            self.due[part.frames] |= not part.children
        self.reason = why(json.loads(recipe), node) if self._root.stamp not in parts.held else ""

    def _plant(self, span: int) -> None:
        node, self._span = self.node, span
        whole = slice(0, node.times.size)
        self._root = _Part(f"result-{stamp_of_all(node.stamps)}", 0, whole, self._tree())
        if node.former is not None:
            for part in _walk(self._root):
                former = "result-" * (part is self._root) + stamp_of_all(node.former[part.frames])
                self._parts.restamp(former, part.stamp)

    def stamps(self) -> set[str]:
        """Those of all parts that a later run may want."""
        return {part.stamp for part in _walk(self._root)}

    def units(self, span: int) -> list[Unit]:
        leaves = [part for part in self._missing(self._root) if not part.children]
        return [self._unit(part, part.frames.stop - part.frames.start) for part in leaves]

    def begin(self) -> None:
        self._parts.save_stamps()
        row = (self.node.name, json.dumps(self.node.recipe), self._span)
        self._folder.execute("INSERT OR REPLACE INTO summaries VALUES (?, ?, ?)", row)
        if self._root.stamp not in self._parts.held:
            self._kept.add_draft(self._draft, self.home, self.node, self.stamps())

    def wanted(self, keys: Sequence[_Part]) -> list[tuple[Node, slice]]:
        leaves = [part for part in keys if not part.children]
        return [pair for part in leaves for pair in input_parts(self.node, part.frames)]

    def work(self, keys: Sequence[_Part], frames: LazyBatch) -> Work:
        works = [self._parts.saving(part.stamp, self._state(part, frames)) for part in keys]
        borders = np.cumsum([0, *(len(work.keys) for work in works)])

        def commit(values: list[object]) -> None:
            for work, (start, stop) in zip(works, pairwise(borders), strict=True):
                work.commit(values[start:stop])

        graph = HighLevelGraph.merge(*(work.graph for work in works))
        return Work(graph, [key for work in works for key in work.keys], commit)

    def follow_up(self) -> list[Unit]:
        self._parts.drop(list(self._spent()))
        return [
            self._unit(part, 0)
            for part in self._missing(self._root)
            if part.children and all(child.stamp in self._parts.held for child in part.children)
        ]

    def end(self) -> None:
        self.node.read, live = self._read, self._kept.live(self.home)
        with self._folder.transaction():
            self._folder.disown(self._draft)
            if live and self._root.stamp not in live.parts:
                self._kept.set_aside(new_path(), self.home, whole=True)
            self._kept.set_live(self.home, self.node, self.stamps())

    def _read(self, _: slice) -> xr.Dataset:
        return self._parts.load(self._root.stamp)

    def _tree(self) -> list[_Part]:
        if not self._call.reducer:
            return []
        places = (self.node.times - 1) // self._span
        borders = np.flatnonzero(np.diff(places, prepend=places[0] - 1, append=places[-1] + 1))
        level = [self._part(int(places[a]), a, b) for a, b in pairwise(borders.tolist())]
        while len(level) > _FAN_IN:
            families = groupby(level, lambda part: part.place // _FAN_IN)
            level = [self._parent(place, list(children)) for place, children in families]
        return level

    def _part(self, place: int, start: int, stop: int) -> _Part:
        return _Part(stamp_of_all(self.node.stamps[start:stop]), place, slice(start, stop))

    def _parent(self, place: int, children: list[_Part]) -> _Part:
        parent = self._part(place, children[0].frames.start, children[-1].frames.stop)
        parent.children = children if children[1:] else children[0].children
        return parent

    def _missing(self, part: _Part) -> Iterator[_Part]:
        if part.stamp not in self._parts.held:
            yield part
            for child in part.children:
                yield from self._missing(child)

    def _spent(self) -> Iterator[str]:
        """Large states that are merged for good. Those at the ends serve a longer period."""
        held, source = self._parts.held, self.node.links[0].node
        frame_bytes = sum(values.nbytes for *_, values in fields_of(source.sample))
        for part in _walk(self._root):
            if part.stamp in held and part.frames.start > 0 and part.frames.stop < self.due.size:
                for child in part.children:
                    behind = frame_bytes * (child.frames.stop - child.frames.start)
                    if held.get(child.stamp, 0) > _WORTH_KEEPING * behind:
                        yield child.stamp

    def _unit(self, part: _Part, frames: int) -> Unit:
        first, last = self.node.times[[part.frames.start, part.frames.stop - 1]].tolist()
        return Unit(self, part, first - 1, frames, first, last)

    def _state(self, part: _Part, frames: LazyBatch) -> xr.Dataset:
        call = self._call
        if not (part.children and (reduction := call.reducer)):
            return apply(call, frames.inputs(self.node, part.frames))
        with call.blaming():
            state = reduction.merge([self._parts.load(child.stamp) for child in part.children])
            return reduction.finish(state) if part is self._root else state


def _walk(part: _Part) -> Iterator[_Part]:
    yield part
    for child in part.children:
        yield from _walk(child)
