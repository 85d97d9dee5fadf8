"""Bringing the store of a series up to date. New shards go to a draft, and then into place."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from reproc import storage
from reproc.campaign.plan.batch import LazyBatch
from reproc.campaign.plan.nodes import Node, fields_of
from reproc.campaign.results.folder import RunFolder, is_hidden, new_path
from reproc.campaign.results.kept import Kept
from reproc.campaign.results.measures import keep_area
from reproc.campaign.results.shard_tasks import Content, Copied, add_writes
from reproc.campaign.results.store import Columns, Layout, Store, columns_of, layout_for, path_of
from reproc.campaign.results.swapping import Swap
from reproc.campaign.results.work import Change, Target, Unit, Work, why
from reproc.errors import InputError, ReprocError
from reproc.lazy.graphs import Cutout, Graph, Job
from reproc.lazy.tiles import lazy
from reproc.quantities import RAIN
from reproc.store.metadata import root_attrs


class UnclaimedStores:
    """The stores that no result claims. Each serves one result, which may take its shards."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self._stores = stores
        self._taken: set[int] = set()

    def take(self, node: Node) -> list[Store]:
        """Those that hold any frame of the node."""
        stamps, owners = self._index
        wanted = node.stamps if node.former is None else np.append(node.stamps, node.former)
        first, stop = stamps.searchsorted(wanted), stamps.searchsorted(wanted, "right")
        found: set[int] = set()
        for copy in range(int((stop - first).max())):
            found.update(np.unique(owners[(first + copy)[first + copy < stop]]).tolist())
        found -= self._taken
        self._taken |= found
        return [self._stores[number] for number in sorted(found)]

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        held = [store.stamps[store.stamps > 0] for store in self._stores]
        stamps = np.concatenate([np.zeros(0, np.uint64), *held])
        order = np.argsort(stamps)
        return stamps[order], np.repeat(np.arange(len(held)), [own.size for own in held])[order]


class Reuse:
    """Where the frames of a node lie. `old` is the store that they are wanted in."""

    def __init__(self, node: Node, old: Store | None, unclaimed: UnclaimedStores) -> None:
        stores = [old] * (old is not None) + unclaimed.take(node)
        for store in filter(None, stores):
            store.restamp(node)
        self._old, self._stamps = old, node.stamps
        self.stores = [s for s in stores if s and np.isin(s.stamps, node.stamps).any()]
        # For each frame, the first store that has it, or −1, and its slot there.
        self.which = np.full(node.stamps.size, -1)
        self.slots = np.zeros(node.stamps.size, np.int64)
        for index, store in reversed(list(enumerate(self.stores))):
            _, found, held = np.intersect1d(node.stamps, store.stamps, return_indices=True)
            self.which[found], self.slots[found] = index, held

    def best_layout(self, fresh: Layout) -> Layout:
        """That of the store with most frames, so that its shards can stay as they are."""
        alike = [store for store in self.stores if _fields(store.layout) == _fields(fresh)]
        most = max(alike, key=lambda s: np.isin(s.stamps, self._stamps).sum(), default=None)
        return most.layout if most else fresh

    def shards(self, layout: Layout, wanted: np.ndarray) -> dict[int, tuple[Store, int]]:
        """The shards that exist as they are `wanted`, each as a store and its number there."""
        held: dict[bytes, tuple[Store, int]] = {}
        for store in reversed(self.stores):
            may_give = store is self._old or is_hidden(store.path)
            if may_give and json.dumps(store.layout) == json.dumps(layout):
                held |= {row.tobytes(): (store, n) for n, row in enumerate(store.shard_stamps)}
        return {n: found for n, row in enumerate(wanted) if (found := held.get(row.tobytes()))}

    def frames(self, positions: np.ndarray) -> Iterator[tuple[Store, int, np.ndarray, np.ndarray]]:
        """Each shard that has some of these frames: store, number, its slots, and theirs."""
        for index, store in enumerate(self.stores):
            slots = np.flatnonzero(self.which[positions] == index)
            numbers, sources = np.divmod(self.slots[positions[slots]], store.frames)
            for number in np.unique(numbers).tolist():
                yield store, number, sources[numbers == number], slots[numbers == number]


def _fields(layout: Layout) -> dict[str, tuple[str, list[int]]]:
    return {name: (own["dtype"], list(own["shape"])) for name, own in layout.items()}


class StoredSeries(Target):
    """`old` is what lies at `path` now."""

    def __init__(
        self,
        folder: RunFolder,
        kept: Kept,
        node: Node,
        path: str,
        span: int,
        old: Store | None,
        unclaimed: UnclaimedStores,
    ) -> None:
        self.node, self._folder, self._kept, self._path, self._old = node, folder, kept, path, old
        _refuse_foreign(folder.at(path))
        self._reuse = Reuse(node, old, unclaimed)
        layout = self._reuse.best_layout(layout_for(node, span))
        self._draft = Store(folder, 0, new_path(".zarr"), node.signature, node.recipe, layout)
        size = self._draft.frames
        self._wanted = np.pad(node.stamps, (0, -node.stamps.size % size)).reshape(-1, size)
        self._ready = self._reuse.shards(layout, self._wanted)
        self._unwritten = [n for n in range(len(self._wanted)) if n not in self._ready]
        self.due = self._reuse.which < 0
        before = old or next(iter(self._reuse.stores), None)
        self.reason = why(before.recipe if before else None, node) if self.due.any() else ""

    @property
    def shard_frames(self) -> int:
        return self._draft.frames

    def change(self) -> Change | None:
        old, node = self._old, self.node
        if not old or not (leaving := (old.stamps > 0) & ~np.isin(old.stamps, node.stamps)).any():
            return None
        dropped = old.count_outside(int(node.times[0]), int(node.times[-1]))
        written = sum(self._positions(number).size for number in self._unwritten)
        size = written * self._draft.frame_bytes * old.compression
        return Change(self._path, int(leaving.sum()) - dropped, dropped, round(size))

    def units(self, span: int) -> list[Unit]:
        times, size = self.node.times, self._draft.frames
        firsts = np.array(self._unwritten, np.int64) * size
        # Counted from the first frame, as shards are, so that a batch holds whole ones.
        starts = times[0] - 1 + (times[firsts] - times[0]) // span * span
        counts = np.minimum(size, times.size - firsts)
        columns = self._unwritten, starts, counts, times[firsts], times[firsts + counts - 1]
        return [Unit(self, *row) for row in np.column_stack(columns).astype(int).tolist()]

    def begin(self) -> None:
        for store in self._reuse.stores:
            store.save_stamps()
        if self._unwritten:
            self._draft.insert()
            self._kept.add_draft(self._draft.path, self._path, self.node)

    def wanted(self, keys: Sequence[int]) -> list[tuple[Node, slice]]:
        positions = np.concatenate([self._positions(number) for number in keys])
        fresh = positions[self.due[positions]]
        return [(self.node, slice(int(fresh.min()), int(fresh.max()) + 1))] if fresh.size else []

    def work(self, keys: Sequence[int], frames: LazyBatch) -> Work:
        part = next((part for _, part in self.wanted(keys)), slice(0, 0))
        data = frames.get(self.node, part) if part.stop else None
        fields = {} if data is None else self._fields(data)
        computed = {} if data is None else columns_of(data)
        graph, last, measured = Graph("store", (), uuid4().hex), list[Any](), []
        for variable, number in product(self._draft.layout, keys):
            present = computed.get(path_of(variable.rpartition("/")[0], "present"))
            content = self._content(variable, number, part.start, present)
            own = add_writes(graph, self._draft.array(variable), fields.get(variable), content)
            if content.measured and content.positions.size:
                measured.append((content.positions + part.start, len(last), len(own)))
            last += own
        pending = {path: own for path, own in computed.items() if isinstance(own, da.Array)}
        for path, own in pending.items():
            last.append(graph.call((graph.name, path), np.asarray, Job([Cutout(own)])).key)

        def commit(values: list[Any]) -> None:
            files = len(values) - len(pending)
            self._folder.inventory.add(written.file for written in values[:files])
            for positions, first, count in measured:
                sums = [own for written in values[first:][:count] for own in written.sums]
                keep_area(self._folder, self.node, positions, sums)
            whole = computed | dict(zip(pending, values[files:], strict=True))
            for number in keys:
                columns = self._columns(number, part.start, whole)
                self._draft.record(number, self._wanted[number], columns)

        return Work(graph.layers(), last, commit)

    def end(self) -> None:
        sources = self._ready | {number: (self._draft, number) for number in self._unwritten}
        swap = Swap(self._folder, self._kept, self.node, self._path, self._old, self._draft)
        store = swap.complete(sources, self._reuse.stores)
        self.node.read = partial(store.read, self.node.sample)

    def _positions(self, number: int) -> np.ndarray:
        size = self._draft.frames
        return np.arange(number * size, min((number + 1) * size, self.due.size))

    def _fields(self, data: Any) -> dict[str, Any]:
        fields = {path_of(group, name): lazy(v.data) for group, name, v in fields_of(data)}
        shapes = {variable: tuple(own["shape"]) for variable, own in self._draft.layout.items()}
        if {variable: values.shape[1:] for variable, values in fields.items()} != shapes:
            raise ReprocError(
                f"The variables or the grid of '{self.node.name}' change within the period. "
                "Run each side of the change as a period of its own."
            )
        return fields

    def _content(self, variable: str, number: int, start: int, present: Any) -> Content:
        positions = self._positions(number)
        fresh = positions[self.due[positions]]
        if present is not None:
            fresh = fresh[present[fresh - start].astype(bool)]
        shape = list(self._draft.layout[variable]["shape"])
        copied = [
            Copied(store.array(variable), shard, sources, slots)
            for store, shard, sources, slots in self._reuse.frames(positions)
            # Any other came with a later radar or sweep, and is nodata in these frames.
            if list(store.layout.get(variable, {}).get("shape", ())) == shape
        ]
        return Content(number, fresh - positions[0], fresh - start, copied, variable in RAIN)

    def _columns(self, number: int, start: int, computed: Columns) -> Columns:
        positions = self._positions(number)
        slots = np.flatnonzero(self.due[positions])
        parts = [(computed, positions[slots] - start, slots)] if slots.size else []
        parts += [(s.columns(n, n), at, to) for s, n, at, to in self._reuse.frames(positions)]
        order = np.argsort(np.concatenate([slots for *_, slots in parts]))
        return {
            path: np.concatenate([_column(own, path, like)[at] for own, at, _ in parts])[order]
            for path, like in columns_of(self.node.sample).items()
        }


def _column(columns: Columns, path: str, like: np.ndarray) -> np.ndarray:
    """A sweep that the stored frames lack is absent at their times."""
    if path in columns:
        return columns[path]
    name = path.rpartition("/")[2]
    twins = [own for other, own in columns.items() if other.rpartition("/")[2] == name]
    if twins and name != "present":
        return twins[0]
    return np.zeros(len(next(iter(columns.values()))), like.dtype)


def _refuse_foreign(url: str) -> None:
    """Something else may have taken the place of a store that is on record."""
    if "reproc_format" in root_attrs(url) or not storage.folders_in(url):
        return
    if (names := storage.files_in(url)) and not any("/c." in name for name in names):
        raise InputError(f"{url} is not a store of reproc. Move it away, or choose another --out.")
