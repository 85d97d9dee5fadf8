"""Segments: the zarr stores of the stack, what each should hold, and what it is known to hold.

A frame is known by its stamp, a digest of its file's content. 0 is no frame.
"""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from reproc.database import Database
from reproc.stack.packing import Packing
from reproc.store.shards import ShardedArray
from reproc.store.sizes import stack_tiling

SCHEMA = """
CREATE TABLE segments (
    id INTEGER PRIMARY KEY AUTOINCREMENT, track INTEGER, name TEXT, first INTEGER, cadence INTEGER,
    frames INTEGER, shape TEXT, retired INTEGER DEFAULT 0, published INTEGER DEFAULT 0);
CREATE TABLE variables (
    segment INTEGER, name TEXT, packing TEXT, wanted BLOB, PRIMARY KEY (segment, name));
CREATE TABLE shards (
    segment INTEGER, variable TEXT, number INTEGER, stamps BLOB,
    PRIMARY KEY (segment, variable, number));
"""

UNKNOWN = -1  # the stamp of a slot that is being rewritten


@dataclass
class Segment:
    """A regular stretch of one track, within one year. Slot 0 starts a shard.

    Frames that keep to no cadence lie in a `loose` segment, whose slots are mere places.
    """

    track: int
    name: str
    first: int
    cadence: int  # 0 for a lone frame
    frames: int  # per shard
    shape: tuple[int, int]
    packings: dict[str, Packing]  # by variable; the quantity comes first
    wanted: dict[str, np.ndarray]
    id: int = 0
    retired: bool = False  # replaced, and kept until its frames are copied
    published: bool = False
    offsets: np.ndarray | None = None  # of a loose segment: seconds from each slot to its frame

    @property
    def stamps(self) -> np.ndarray:
        return next(iter(self.wanted.values()))

    @property
    def loose(self) -> bool:
        return self.offsets is not None

    @property
    def lattice(self) -> np.ndarray:
        return self.first + self.cadence * np.arange(self.stamps.size)

    @property
    def times(self) -> np.ndarray:
        return self.lattice if self.offsets is None else self.lattice + self.offsets

    def url(self, cache: str) -> str:
        return f"{cache}/stack/{self.name}-{self.id}.zarr"

    def array(self, cache: str, variable: str) -> ShardedArray:
        packing, url = self.packings[variable], f"{self.url(cache)}/{variable}"
        tile, span = stack_tiling(self.shape)
        return ShardedArray(
            url, packing.dtype, packing.fill, self.shape, self.frames, tile, span, packing.codec
        )


class Segments:
    """The tables of segments. Methods that write expect the caller to hold a transaction."""

    def __init__(self, database: Database) -> None:
        self._execute = database.execute

    def tracks(self) -> list[int]:
        query = "SELECT DISTINCT track FROM segments WHERE NOT retired ORDER BY track"
        return [track for (track,) in self._execute(query)]

    def of(self, track: int, *, retired: bool = False) -> list[Segment]:
        return list(self._load("track = ? AND retired = ?", track, retired))

    def unpublished(self) -> list[Segment]:
        return list(self._load("NOT published AND NOT retired"))

    def retired(self) -> list[Segment]:
        return list(self._load("retired"))

    def _load(self, condition: str, *values: int) -> Iterator[Segment]:
        columns = "track, name, first, cadence, frames, shape, id, retired, published, offsets"
        query = f"SELECT {columns} FROM segments WHERE {condition} ORDER BY first, id"
        for track, name, first, cadence, frames, shape, *state in self._execute(query, values):
            rows = self._execute(
                "SELECT name, packing, wanted FROM variables WHERE segment = ? ORDER BY rowid",
                state[:1],
            ).fetchall()
            packings = {variable: Packing(**json.loads(text)) for variable, text, _ in rows}
            wanted = {variable: np.frombuffer(blob, "<i8") for variable, _, blob in rows}
            size = tuple(json.loads(shape))
            state[-1] = state[-1] and np.frombuffer(state[-1], "<i8")
            yield Segment(track, name, first, cadence, frames, size, packings, wanted, *state)

    def save(self, segment: Segment) -> None:
        if not segment.id:
            row = (segment.track, segment.name, segment.first, segment.cadence, segment.frames)
            segment.id = (
                self._execute(
                    "INSERT INTO segments (track, name, first, cadence, frames, shape) "
                    "VALUES (?, ?, ?, ?, ?, ?)",
                    (*row, json.dumps(segment.shape)),
                ).lastrowid
                or 0
            )
        offsets = None if segment.offsets is None else _blob(segment.offsets)
        self._execute("UPDATE segments SET offsets = ? WHERE id = ?", (offsets, segment.id))
        self._execute("DELETE FROM variables WHERE segment = ?", (segment.id,))
        for name, wanted in segment.wanted.items():
            packing, blob = json.dumps(asdict(segment.packings[name])), _blob(wanted)
            values = (segment.id, name, packing, blob)
            self._execute("INSERT INTO variables VALUES (?, ?, ?, ?)", values)
        self.set_published(segment, False)

    def set_published(self, segment: Segment, published: bool) -> None:
        self._execute("UPDATE segments SET published = ? WHERE id = ?", (published, segment.id))

    def retire(self, segment: Segment) -> None:
        self._execute("UPDATE segments SET retired = 1 WHERE id = ?", (segment.id,))

    def delete(self, segment: Segment) -> None:
        self.forget_shards(segment)
        self._execute("DELETE FROM variables WHERE segment = ?", (segment.id,))
        self._execute("DELETE FROM segments WHERE id = ?", (segment.id,))

    def forget_shards(self, segment: Segment) -> None:
        self._execute("DELETE FROM shards WHERE segment = ?", (segment.id,))
        self.set_published(segment, False)

    def done(self, segment: Segment, variable: str) -> np.ndarray:
        """The stamps on record, one row per shard."""
        rows = self._execute(
            "SELECT number, stamps FROM shards WHERE segment = ? AND variable = ?",
            (segment.id, variable),
        ).fetchall()
        count = max([-(-segment.stamps.size // segment.frames), *(n + 1 for n, _ in rows)])
        done = np.zeros((count, segment.frames), np.int64)
        recorded = np.frombuffer(b"".join(stamps for _, stamps in rows), "<i8")
        done[[number for number, _ in rows]] = recorded.reshape(-1, segment.frames)
        return done

    def finished(self, segment: Segment, variable: str) -> np.ndarray:
        """For each slot, whether the store holds what it should."""
        wanted = segment.wanted[variable]
        return self.done(segment, variable).reshape(-1)[: wanted.size] == wanted

    def record(self, segment: int, variable: str, number: int, stamps: np.ndarray) -> None:
        values = (segment, variable, number, _blob(stamps))
        self._execute("INSERT OR REPLACE INTO shards VALUES (?, ?, ?, ?)", values)


def _blob(stamps: np.ndarray) -> bytes:
    return stamps.astype("<i8").tobytes()
