"""The moment at which a finished series takes the place of the old one, which is kept."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from reproc import storage
from reproc.campaign.plan.nodes import Node
from reproc.campaign.plan.stamps import digest, stamp_of_all
from reproc.campaign.results.folder import RunFolder, is_hidden, new_path
from reproc.campaign.results.kept import Kept
from reproc.campaign.results.moves import MoveOrder, Moves, moving
from reproc.campaign.results.store import Store

_ROOT = "zarr.json"  # without it no reader opens the store, so it goes first and comes last

# Where each shard of the series lies: a store, and its number there.
Sources = Mapping[int, tuple[Store, int]]


@dataclass
class Swap:
    folder: RunFolder
    kept: Kept
    node: Node
    path: str
    old: Store | None
    draft: Store

    def complete(self, sources: Sources, copied_from: Iterable[Store]) -> Store:
        old, stamp = self.old, digest(self.node.signature, stamp_of_all(self.node.stamps))
        staying = {n for n, (store, number) in sources.items() if store is old and number == n}
        if old and len(staying) == len(sources) and old.published == stamp and old.is_whole():
            return old
        with moving(self.folder) as moves:
            moves.delete(f"{self.path}/{_ROOT}", MoveOrder.HIDE)
            live, aside = self._split(staying, moves) if staying else self._displace(moves)
            for n, (store, number) in sources.items():
                if n not in staying:
                    _hand_over(
                        aside if store is old else store, number, live, n, moves, MoveOrder.IN
                    )
            live.update(self.draft, stamp)
            self.kept.set_live(self.path, self.node)
            self._publish(live, moves)
            self._drop_copies(aside, old, moves)
            for store in copied_from:
                if store is not old and is_hidden(store.path):
                    self._drop_copies(store, store, moves)
        return live

    def _displace(self, moves: Moves) -> tuple[Store, Store]:
        """All that lies at the path goes aside, whatever it is."""
        live, aside = replace(self.draft, path=self.path), replace(self.old or self.draft)
        aside.path = new_path(".zarr")
        if self.old or storage.exists(live.url):
            moves.move(MoveOrder.OUT, self.path, aside.path)
            self.kept.set_aside(aside.path, self.path, whole=not self.old)
            query = "UPDATE stores SET path = ? WHERE path = ?"
            self.folder.execute(query, (aside.path, self.path))
        self.folder.set_exported(self.path, "")
        live.insert()
        return live, aside

    def _split(self, staying: set[int], moves: Moves) -> tuple[Store, Store]:
        assert self.old is not None
        live, aside = replace(self.old), replace(self.old, path=new_path(".zarr"))
        aside.insert()
        self.kept.set_aside(aside.path, self.path)
        for number in live.numbers() - staying:
            _hand_over(live, number, aside, number, moves, MoveOrder.OUT)
        return live, aside

    def _publish(self, live: Store, moves: Moves) -> None:
        if is_hidden(self.path):
            return
        files = live.publish(self.draft.url, self.node.sample, self.node.times.size)
        self.folder.inventory.add(files)
        for file in files:
            name = file.url[len(self.draft.url) + 1 :]
            stage = MoveOrder.SHOW if name == _ROOT else MoveOrder.IN
            moves.move(stage, f"{self.draft.path}/{name}", f"{self.path}/{name}")

    def _drop_copies(self, store: Store, surveyed: Store | None, moves: Moves) -> None:
        """Shards that are damaged, or have nothing that the result lacks, are not worth keeping."""
        if surveyed:
            rows = surveyed.shard_stamps
            own = ((rows > 0) & ~np.isin(rows, self.node.stamps)).any(axis=1)
            for number in store.numbers() - set(np.flatnonzero(own).tolist()):
                store.forget(number)
                for name in store.shard_names(number):
                    moves.delete(f"{store.path}/{name}")


def _hand_over(
    source: Store, number: int, target: Store, to: int, moves: Moves, when: MoveOrder
) -> None:
    source.folder.execute(
        "UPDATE shards SET store = ?, number = ? WHERE store = ? AND number = ?",
        (target.id, to, source.id, number),
    )
    for name, new in zip(source.shard_names(number), source.shard_names(to), strict=True):
        moves.move(when, f"{source.path}/{name}", f"{target.path}/{new}")
