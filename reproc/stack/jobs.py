"""Which shards must be written, from what, and which of them one task should take together."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from reproc.archive.containers import Member
from reproc.stack.cache import Cache
from reproc.stack.segments import UNKNOWN, Segment
from reproc.stack.writing import Copy, ShardJob

# Whether a variable of a track is needed, and if so from when to when.
Scope: TypeAlias = Callable[[int, str], tuple[float, float] | None]


class _Retired(NamedTuple):
    """What a retired store holds of one variable, sorted by stamp."""

    segment: Segment
    stamps: np.ndarray
    slots: np.ndarray


@dataclass
class Pending:
    """A shard whose record differs from what it should hold."""

    segment: Segment
    variable: str
    number: int
    wanted: np.ndarray
    done: np.ndarray
    retired: list[_Retired]

    @property
    def start(self) -> int:
        return self.segment.first + self.number * self.segment.frames * self.segment.cadence

    def in_doubt(self) -> np.ndarray:
        """The record while the shard is rewritten: a kill may leave either version."""
        return np.where(self.wanted == self.done, self.done, UNKNOWN)


def pending_shards(cache: Cache, scope: Scope) -> Iterator[Pending]:
    for track in cache.segments.tracks():
        retired = cache.segments.of(track, retired=True)
        for segment in cache.segments.of(track):
            for variable in segment.wanted:
                held = [_held(cache, old, variable) for old in retired if variable in old.wanted]
                yield from _pending(cache, segment, variable, scope(track, variable), held)


def _held(cache: Cache, segment: Segment, variable: str) -> _Retired:
    stamps = cache.segments.done(segment, variable).reshape(-1)
    slots = np.flatnonzero(stamps > 0)
    slots = slots[np.argsort(stamps[slots])]
    return _Retired(segment, stamps[slots], slots)


def _pending(
    cache: Cache,
    segment: Segment,
    variable: str,
    period: tuple[float, float] | None,
    retired: list[_Retired],
) -> Iterator[Pending]:
    done = cache.segments.done(segment, variable)
    wanted = np.zeros_like(done)
    wanted.reshape(-1)[: segment.stamps.size] = segment.wanted[variable]
    times = segment.first + segment.cadence * np.arange(done.size).reshape(done.shape)
    times.reshape(-1)[: segment.stamps.size] = segment.times
    needed = (times >= period[0]) & (times <= period[1]) if period else np.zeros(done.shape, bool)
    for old in retired:  # copied now, since its store is about to go
        needed |= np.isin(wanted, old.stamps)
    for number in np.flatnonzero((needed & (wanted != done)).any(axis=1)):
        yield Pending(segment, variable, int(number), wanted[number], done[number], retired)


def tasks(cache: Cache, pending: list[Pending]) -> Iterator[list[ShardJob]]:
    """Shards that draw on the same files go together, so that those are read once."""
    moments = defaultdict(list)
    for shard in sorted(pending, key=lambda shard: shard.start):
        source = cache.catalogue.tracks[shard.segment.track].source
        moments[shard.start, source, shard.segment.frames].append(shard)
    containers = defaultdict(list)
    for shards in moments.values():
        if member := _in_container(cache, shards):
            containers[member.url].append((member.place, shards))
        else:
            yield [_job(cache, shard) for shard in shards]
    for groups in containers.values():
        groups.sort(key=lambda group: group[0])
        yield [_job(cache, shard) for _, shards in groups for shard in shards]


def _in_container(cache: Cache, shards: list[Pending]) -> Member | None:
    """A member of the container that must be read through for most of these frames, if any."""
    shard = max(shards, key=lambda shard: np.count_nonzero(shard.wanted != shard.done))
    stamps = shard.wanted[(shard.wanted != shard.done) & (shard.wanted > 0)]
    if not stamps.size:
        return None
    middle = cache.catalogue.origin(shard.segment.track, int(stamps[stamps.size // 2])).member
    return middle if middle.sequential else None


def _job(cache: Cache, shard: Pending) -> ShardJob:
    segment, variable = shard.segment, shard.variable
    array, packing = segment.array(cache.url, variable), segment.packings[variable]
    job = ShardJob(segment.id, variable, shard.number, array, packing, shard.wanted)
    missing = (shard.wanted > 0) & (shard.wanted != shard.done)
    if kept := np.flatnonzero((shard.wanted > 0) & ~missing).tolist():
        job.copies.append(Copy(array, packing, shard.number, [(slot, slot) for slot in kept]))
    for old in shard.retired:
        found = np.flatnonzero(missing & np.isin(shard.wanted, old.stamps))
        sources = old.slots[np.searchsorted(old.stamps, shard.wanted[found])]
        job.copies += _copies(cache, old.segment, variable, sources, found)
        missing[found] = False
    for slot in np.flatnonzero(missing).tolist():
        job.reads[slot] = cache.catalogue.origin(segment.track, int(shard.wanted[slot]))
    return job


def _copies(
    cache: Cache, old: Segment, variable: str, sources: np.ndarray, slots: np.ndarray
) -> Iterator[Copy]:
    numbers, places = np.divmod(sources, old.frames)
    for number in np.unique(numbers).tolist():
        here = numbers == number
        pairs = list(zip(places[here].tolist(), slots[here].tolist(), strict=True))
        yield Copy(old.array(cache.url, variable), old.packings[variable], number, pairs)
