"""Finding the frames of a result in the stores that a folder already has."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from reproc.campaign.plan.nodes import Node
from reproc.campaign.results.folder import is_hidden
from reproc.campaign.results.store import Layout, Store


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
