"""A cache that several archives share, seen as if it held some of them only.

Their frames are laid out again in a copy of the catalogue. If the stack has each where that
layout puts it, it serves them. If not, as with two versions of one product, they need a cache
apart.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from reproc import storage
from reproc.archive.listing import covering
from reproc.database import Database
from reproc.stack.cache import Cache, copy_of, is_cache
from reproc.stack.layout import lay_out
from reproc.stack.segments import Segment, Segments

_APART = "apart"


def url_apart(cache: str, archives: Iterable[str]) -> str:
    ordered = sorted(archives)
    mark = hashlib.sha256(b"\0".join(map(os.fsencode, ordered))).hexdigest()[:12]
    name = storage.safe_name(ordered[0].rpartition("/")[2])
    return storage.join(cache, _APART, f"{name}-{mark}")


def caches_apart(cache: str) -> list[str]:
    return list(filter(is_cache, storage.folders_in(storage.join(cache, _APART))))


def has_others(cache: Cache, archives: list[str], left: Iterable[str] = ()) -> bool:
    """Whether it holds files of other archives, but for those of the archives that are `left`."""
    known = [*archives, *left]
    if set(cache.catalogue.archives()) <= set(known):
        return False
    return not all(map(covering(known), cache.catalogue.urls_outside([])))


@contextmanager
def share_of(cache: Cache, is_own: Callable[[str], bool]) -> Iterator[Cache | None]:
    """The cache as the files that pass `is_own` would make it; None if its stack differs."""
    with copy_of(cache) as share:
        mixed = _forget_others(share, is_own)
        lay_out(share)
        alone = {track: share.segments.of(track) for track in share.segments.tracks()}
        stamps = {track: _slots(segments)[0] for track, segments in alone.items()}
        share.segments = _OwnSegments(cache.catalogue.database, stamps)
        # Results are rounded to a track's encoding, which it has only if all its files agree.
        metadata = cache.catalogue.metadata
        is_faithful = all(metadata[track].encoding for track in mixed & alone.keys()) and all(
            np.array_equal(_slots(segments), _slots(share.segments.of(track)))
            for track, segments in alone.items()
        )
        yield share if is_faithful else None


def _forget_others(cache: Cache, is_own: Callable[[str], bool]) -> set[int]:
    """Return the tracks that they had frames in. File by file, this would take minutes."""
    database = cache.catalogue.database
    files = database.execute("SELECT id, url FROM files").fetchall()
    others = [(number,) for number, url in files if not is_own(os.fsdecode(url))]
    theirs = "frames WHERE member IN (SELECT id FROM members WHERE file IN others)"
    with database.transaction():
        database.execute("CREATE TEMP TABLE others (id INTEGER PRIMARY KEY)")
        database.executemany("INSERT INTO others VALUES (?)", others)
        tracks = database.execute(f"SELECT DISTINCT track FROM {theirs}").fetchall()
        database.executemany("UPDATE tracks SET changed = 1 WHERE id = ?", tracks)
        database.execute(f"DELETE FROM {theirs}")
        database.execute("DELETE FROM members WHERE file IN others")
        database.execute("DELETE FROM files WHERE id IN others")
    return {track for (track,) in tracks}


def _slots(segments: list[Segment]) -> np.ndarray:
    """Rows of stamps, times and cadences, with a column for each frame."""
    parts = [
        np.stack([one.stamps, one.times, np.full(one.stamps.size, one.cadence)])[:, one.stamps > 0]
        for one in segments
    ]
    slots = np.concatenate([np.empty((3, 0), np.int64), *parts], axis=1)
    return slots[:, np.lexsort(slots)]


class _OwnSegments(Segments):
    """The segments of a stack, with no frame but those of the given stamps, by track."""

    def __init__(self, database: Database, stamps: dict[int, np.ndarray]) -> None:
        super().__init__(database)
        self._stamps = stamps

    def tracks(self) -> list[int]:
        return [track for track in super().tracks() if track in self._stamps]

    def of(self, track: int, *, retired: bool = False) -> list[Segment]:
        found = []
        for segment in super().of(track, retired=retired):
            if (own := np.isin(segment.stamps, self._stamps.get(track, ()))).any():
                wanted = {name: np.where(own, held, 0) for name, held in segment.wanted.items()}
                found.append(replace(segment, wanted=wanted))
        return found
