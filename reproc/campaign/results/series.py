"""Bringing the store of a series up to date: which frames stay, are copied, or are computed."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
from dask.highlevelgraph import HighLevelGraph

from reproc import storage
from reproc.archive.listing import RUN_STATE_NAME
from reproc.campaign.plan.frames import Frames
from reproc.campaign.plan.nodes import Node, fields_of
from reproc.campaign.plan.stamps import stamp_of_all
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.shard_tasks import Content, Kept, ShardTasks
from reproc.campaign.results.store import Columns, Store, columns_of, layout_for, path_of
from reproc.campaign.results.work import Target, Unit, Work, why
from reproc.errors import InputError, ReprocError, warn
from reproc.formats.zarr_store import clear, mark_unfinished, root_attrs
from reproc.steps.support.tiles import lazy

HIDDEN = f"{RUN_STATE_NAME}/stores"


class StoredSeries(Target):
    """`old` is what lies at `path` now. `spares` are stores that no result claims any more."""

    def __init__(
        self,
        folder: RunFolder,
        node: Node,
        path: str,
        span: int,
        old: Store | None,
        spares: Sequence[Store],
    ) -> None:
        self.node, self._folder, self._old = node, folder, old
        _refuse_foreign(folder.at(path))
        alike = [s for s in (old, *spares) if s and s.signature == node.signature]
        self._holders = [store for store in alike if np.isin(store.stamps, node.stamps).any()]
        self._which, self._slots = _find(node.stamps, self._holders)
        self._in_place = (self._which == 0) & any(store is old for store in self._holders)
        # Slots keep their times unless the start has changed.
        if old and self._in_place.any() and _are_own(self._slots, self._in_place):
            self.store = old
        else:
            self._in_place[:] = False
            self.store = Store(folder, 0, path, node.signature, node.recipe, layout_for(node, span))
        self.due = self._which < 0
        before = old or next(iter(self._holders), None)
        self.reason = why(before.recipe if before else None, node) if self.due.any() else ""

    def units(self, span: int) -> list[Unit]:
        size, times = self.store.frames, self.node.times
        numbers, counts = np.unique(np.flatnonzero(~self._in_place) // size, return_counts=True)
        # Counted from the first frame, as shards are, so that a batch holds whole ones.
        starts = times[0] - 1 + (times[numbers * size] - times[0]) // span * span
        return [
            Unit(self, *row)
            for row in zip(numbers.tolist(), starts.tolist(), counts.tolist(), strict=True)
        ]

    def begin(self) -> None:
        if self._in_place.all():
            return
        if self.store is self._old:
            self._announce()
            mark_unfinished(self.store.url)
        else:
            self._replace_old()
            clear(self.store.url)

    def wanted(self, keys: Sequence[int]) -> list[tuple[Node, slice]]:
        positions = np.concatenate([self._positions(number) for number in keys])
        fresh = positions[self.due[positions]]
        return [(self.node, slice(int(fresh.min()), int(fresh.max()) + 1))] if fresh.size else []

    def work(self, keys: Sequence[int], frames: Frames) -> Work:
        part = next((part for _, part in self.wanted(keys)), slice(0, 0))
        data = frames.get(self.node, part) if part.stop else None
        fields = {} if data is None else self._fields(data)
        computed = {} if data is None else columns_of(data)
        tasks: dict[Any, Any] = {}
        last, name = [], uuid4().hex
        for index, variable in enumerate(self.store.layout):
            own = ShardTasks(f"{name}{index}", self.store.array(variable), fields.get(variable))
            present = computed.get(path_of(variable.rpartition("/")[0], "present"))
            for number in keys:
                own.add(self._content(variable, number, part.start, present))
            tasks |= own.tasks
            last += own.keys
        graph = HighLevelGraph.from_collections(name, tasks, list(fields.values()))
        columns = {number: self._columns(number, part.start, computed) for number in keys}
        return Work(graph, last, partial(self._commit, columns))

    def end(self) -> None:
        store, node = self.store, self.node
        stamp = stamp_of_all(node.stamps)
        if not store.path.startswith(HIDDEN) and not self._is_published(stamp):
            store.publish(node.sample, node.times.size)
            with self._folder.transaction():
                self._folder.execute(
                    "UPDATE stores SET published = ? WHERE id = ?", (stamp, store.id)
                )
        node.read = partial(store.read, node.sample)

    def _is_published(self, stamp: str) -> bool:
        status = root_attrs(self.store.url).get("reproc_status")
        return self.store.published == stamp and status == "complete"

    def _announce(self) -> None:
        """A kill may leave either version of a shard, so the record keeps what both hold."""
        store, size, staying = self.store, self.store.frames, self.node.stamps * self._in_place
        with self._folder.transaction(durable=True):
            for number in np.unique(np.flatnonzero(~self._in_place) // size).tolist():
                stamps = _padded(staying[number * size :][:size], size)
                row = (stamps.astype("<u8").tobytes(), store.id, number)
                self._folder.execute(
                    "UPDATE shards SET stamps = ? WHERE store = ? AND number = ?", row
                )

    def _replace_old(self) -> None:
        folder, old, store = self._folder, self._old, self.store
        if old and old.signature == store.signature and not old.path.startswith(HIDDEN):
            self._warn_of_dropped(old)
        with folder.transaction(durable=True):
            if old and any(holder is old for holder in self._holders):
                old.path = f"{HIDDEN}/spare-{old.id}.zarr"
                row = (old.path, store.path, old.id)
                folder.execute("UPDATE stores SET path = ?, moving_from = ? WHERE id = ?", row)
            elif old:
                folder.execute("DELETE FROM shards WHERE store = ?", (old.id,))
                folder.execute("DELETE FROM stores WHERE id = ?", (old.id,))
            store.id = (
                folder.execute(
                    "INSERT INTO stores (path, signature, recipe, layout) VALUES (?, ?, ?, ?)",
                    (
                        store.path,
                        store.signature,
                        json.dumps(store.recipe),
                        json.dumps(store.layout),
                    ),
                ).lastrowid
                or 0
            )
        finish_moves(folder)

    def _warn_of_dropped(self, old: Store) -> None:
        if (held := np.flatnonzero(old.stamps) // old.frames).size:
            first, last = old.times(int(held[0]))[0], old.times(int(held[-1]))[-1]
            if first < self.node.times[0] or last > self.node.times[-1]:
                warn(f"{old.url} held frames outside this run's period. They are dropped.")

    def _positions(self, number: int) -> np.ndarray:
        size = self.store.frames
        return np.arange(number * size, min((number + 1) * size, self.due.size))

    def _fields(self, data: Any) -> dict[str, Any]:
        fields = {path_of(group, name): lazy(v.data) for group, name, v in fields_of(data)}
        shapes = {variable: tuple(own["shape"]) for variable, own in self.store.layout.items()}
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
        kept = [Kept(own[0].array(variable), *own[1:]) for own in self._kept(number)]
        return Content(number, fresh - positions[0], fresh - start, kept)

    def _kept(self, number: int) -> Iterator[tuple[Store, int, np.ndarray, np.ndarray]]:
        positions = self._positions(number)
        for index, store in enumerate(self._holders):
            slots = np.flatnonzero(self._which[positions] == index)
            numbers, sources = np.divmod(self._slots[positions[slots]], store.frames)
            for old in np.unique(numbers).tolist():
                yield store, old, sources[numbers == old], slots[numbers == old]

    def _columns(self, number: int, start: int, computed: Columns) -> Columns:
        positions = self._positions(number)
        slots = np.flatnonzero(self.due[positions])
        parts = [(computed, positions[slots] - start, slots)] if slots.size else []
        parts += [(store.columns(n, n), at, to) for store, n, at, to in self._kept(number)]
        order = np.argsort(np.concatenate([slots for *_, slots in parts]))
        return {
            path: np.concatenate([columns[path][sources] for columns, sources, _ in parts])[order]
            for path in parts[0][0]
        }

    def _commit(self, columns: dict[int, Columns], _: Any) -> None:
        for number, own in columns.items():
            stamps = _padded(self.node.stamps[self._positions(number)], self.store.frames)
            self.store.record(number, stamps, own)


def finish_moves(folder: RunFolder) -> None:
    query = "SELECT id, moving_from, path FROM stores WHERE moving_from IS NOT NULL"
    for number, source, path in folder.execute(query).fetchall():
        storage.move(folder.at(source), folder.at(path))
        with folder.transaction(durable=True):
            folder.execute("UPDATE stores SET moving_from = NULL WHERE id = ?", (number,))


def _find(wanted: np.ndarray, holders: Sequence[Store]) -> tuple[np.ndarray, np.ndarray]:
    """For each stamp, the first holder that has it, or −1, and its slot there."""
    which, slots = np.full(wanted.size, -1), np.zeros(wanted.size, np.int64)
    for index, store in reversed(list(enumerate(holders))):
        _, found, held = np.intersect1d(wanted, store.stamps, return_indices=True)
        which[found], slots[found] = index, held
    return which, slots


def _are_own(slots: np.ndarray, where: np.ndarray) -> bool:
    return np.array_equal(slots[where], np.flatnonzero(where))


def _padded(stamps: np.ndarray, size: int) -> np.ndarray:
    return np.pad(stamps, (0, size - stamps.size))


def _refuse_foreign(url: str) -> None:
    """Something else may have taken the place of a store that is on record."""
    if HIDDEN not in url and "reproc_format" not in root_attrs(url) and storage.folders_in(url):
        raise InputError(f"{url} is not a store of reproc. Move it away, or choose another --out.")
