"""Moving finished files into place, such that a kill at any moment loses nothing.

One transaction changes the records to their final state and lists the moves that make it true.
They are then carried out, by this run or else by the next.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from reproc import storage
from reproc.archive.listing import RUN_STATE_NAME
from reproc.campaign.results.folder import RunFolder
from reproc.store.inventory import flush_folders, move_all

# While this file exists, files may have moved since the state was last copied.
MOVED_MARK = f"{RUN_STATE_NAME}/moved"


class MoveOrder(IntEnum):
    """Each is finished before the next begins, so that doing one twice is harmless."""

    HIDE = 0
    OUT = 1
    IN = 2
    SHOW = 3
    DELETE = 4


class Moves:
    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder

    def move(self, stage: MoveOrder, source: str, target: str) -> None:
        self._folder.inventory.move(source, target)
        self._folder.execute("INSERT INTO moves VALUES (?, ?, ?)", (stage, source, target))

    def delete(self, path: str, stage: MoveOrder = MoveOrder.DELETE) -> None:
        self._folder.inventory.forget(path)
        self._folder.execute("INSERT INTO moves VALUES (?, ?, NULL)", (stage, path))


@contextmanager
def moving(folder: RunFolder) -> Iterator[Moves]:
    with folder.transaction(durable=True):
        yield Moves(folder)
    finish_moves(folder)


def are_pending(folder: RunFolder) -> bool:
    return bool(folder.execute("SELECT 1 FROM moves").fetchone())


def finish_moves(folder: RunFolder) -> None:
    stages = folder.execute("SELECT DISTINCT stage FROM moves ORDER BY stage").fetchall()
    if stages and not storage.exists(mark := folder.at(MOVED_MARK)):
        storage.write_bytes(mark, b"")
        flush_folders([mark], folder.url)
    for stage in stages:
        rows = folder.execute("SELECT source, target FROM moves WHERE stage = ?", stage)
        pairs = [(folder.at(source), target and folder.at(target)) for source, target in rows]
        move_all(pairs, folder.url)
        with folder.transaction(durable=True):
            folder.execute("DELETE FROM moves WHERE stage = ?", stage)
