"""Bringing the stack up to date with the catalogue. Data are written first, then their record."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from reproc import storage
from reproc.formats.zarr_store import mark_unfinished, root_attrs
from reproc.progress import Mapper, Progress
from reproc.stack.cache import Cache
from reproc.stack.jobs import Pending, Scope, pending_shards, tasks
from reproc.stack.layout import lay_out
from reproc.stack.packing import Packing
from reproc.stack.publishing import publish_segment
from reproc.stack.writing import Outcome, Rejection, ShardJob, write_shards


@dataclass
class _Round:
    """What one pass over the shards found that calls for another."""

    rejections: list[Rejection] = field(default_factory=list)
    needs: dict[int, dict[str, Packing]] = field(default_factory=dict)  # by segment and variable


def build(cache: Cache, scope: Scope, mapper: Mapper, progress: Progress) -> None:
    _notice_lost_stores(cache)
    lay_out(cache)
    while pending := list(pending_shards(cache, scope)):
        _announce(cache, pending)
        found = _write(cache, pending, mapper, progress)
        with cache.transaction():
            for rejection in found.rejections:
                cache.catalogue.reject(*rejection)
            _widen(cache, pending, found)
        lay_out(cache)
    _tidy(cache)


def _notice_lost_stores(cache: Cache) -> None:
    current = [one for track in cache.segments.tracks() for one in cache.segments.of(track)]
    with cache.transaction():
        for segment in current + cache.segments.retired():
            if not root_attrs(segment.url(cache.url)):
                cache.segments.forget_shards(segment)


def _announce(cache: Cache, pending: list[Pending]) -> None:
    """Before anything changes, the records and the stores say that it may have."""
    segments = {shard.segment.id: shard.segment for shard in pending}.values()
    with cache.transaction(durable=True):
        for segment in segments:
            cache.segments.set_published(segment, False)
        for shard in pending:
            cache.segments.record(shard.segment.id, shard.variable, shard.number, shard.in_doubt())
    for segment in segments:
        mark_unfinished(segment.url(cache.url))


def _write(cache: Cache, pending: list[Pending], mapper: Mapper, progress: Progress) -> _Round:
    found = _Round()

    def worthwhile() -> Iterator[list[ShardJob]]:
        for task in tasks(cache, pending):
            if not any(job.segment in found.needs for job in task):
                yield task

    progress.begin("stacking", len(pending))
    for jobs, outcomes in mapper(write_shards, worthwhile()):
        with cache.transaction():
            for job, outcome in zip(jobs, outcomes, strict=True):
                _record(cache, job, outcome, found)
        progress.advance(len(jobs))
    return found


def _record(cache: Cache, job: ShardJob, outcome: Outcome, found: _Round) -> None:
    found.rejections += outcome.rejections
    if outcome.needs is None:
        cache.segments.record(job.segment, job.variable, job.number, outcome.stamps)
        return
    needs = found.needs.setdefault(job.segment, {})
    needs[job.variable] = max(outcome.needs, needs.get(job.variable, outcome.needs), key=_width)


def _width(packing: Packing) -> tuple[bool, int]:
    return packing.is_float, np.dtype(packing.dtype).itemsize


def _widen(cache: Cache, pending: list[Pending], found: _Round) -> None:
    segments = {shard.segment.id: shard.segment for shard in pending}
    for number, needs in found.needs.items():
        segment = segments[number]
        cache.segments.retire(segment)
        cache.segments.save(replace(segment, id=0, packings=segment.packings | needs))


def _tidy(cache: Cache) -> None:
    for segment in cache.segments.unpublished():
        storage.remove_drafts(segment.url(cache.url))
        publish_segment(cache, segment)
        with cache.transaction():
            cache.segments.set_published(segment, True)
    for segment in cache.segments.retired():
        with cache.transaction(durable=True):
            cache.segments.forget_shards(segment)
        storage.remove(segment.url(cache.url))
        with cache.transaction():
            cache.segments.delete(segment)
