"""Bringing the stack up to date with the catalogue. Data are written first, then their record."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from uuid import uuid4

import numpy as np

from reproc import storage
from reproc.progress import Mapper, Progress
from reproc.stack.cache import Cache
from reproc.stack.jobs import Pending, Scope, pending_shards, tasks
from reproc.stack.layout import lay_out
from reproc.stack.packing import Packing
from reproc.stack.publishing import publish_segment
from reproc.stack.segments import UNKNOWN, Segment
from reproc.stack.writing import Outcome, Rejection, ShardJob, write_shards
from reproc.store import inventory
from reproc.store.inventory import Inventory, move_all, read_file
from reproc.store.metadata import mark_unfinished

_DRAFTS = "stack/.drafts"


@dataclass
class _Round:
    """What one pass over the shards found that calls for another."""

    rejections: list[Rejection] = field(default_factory=list)
    needs: dict[int, dict[str, Packing]] = field(default_factory=dict)  # by segment and variable


def build(cache: Cache, scope: Scope, mapper: Mapper, progress: Progress) -> None:
    files = inventory_of(cache)
    with cache.transaction():
        notice_damage(cache, files)
    lay_out(cache)
    while pending := list(pending_shards(cache, scope)):
        _announce(cache, files, pending)
        found = _write(cache, files, pending, mapper, progress)
        with cache.transaction():
            for rejection in found.rejections:
                cache.catalogue.reject(*rejection)
            _widen(cache, pending, found)
        lay_out(cache)
    _tidy(cache, files)


def _announce(cache: Cache, files: Inventory, pending: list[Pending]) -> None:
    """Before anything changes, the records and the stores say that it may have."""
    segments = {shard.segment.id: shard.segment for shard in pending}.values()
    with cache.transaction(durable=True):
        for segment in segments:
            cache.segments.set_published(segment, False)
        for shard in pending:
            cache.segments.record(shard.segment.id, shard.variable, shard.number, shard.in_doubt())
            url = shard.segment.array(cache.url, shard.variable).shard_url(shard.number)
            files.forget(files.path_of(url))
    for segment in segments:
        mark_unfinished(segment.url(cache.url))


def _write(
    cache: Cache, files: Inventory, pending: list[Pending], mapper: Mapper, progress: Progress
) -> _Round:
    found, drafts = _Round(), f"{cache.url}/{_DRAFTS}/{uuid4().hex[:16]}"

    def worthwhile() -> Iterator[list[ShardJob]]:
        for task in tasks(cache, pending):
            if not any(job.segment in found.needs for job in task):
                yield task

    progress.begin("stacking", len(pending))
    for jobs, outcomes in mapper(partial(write_shards, drafts), worthwhile()):
        with cache.transaction():
            _put_in_place(cache, files, list(zip(jobs, outcomes, strict=True)))
            for job, outcome in zip(jobs, outcomes, strict=True):
                _record(cache, job, outcome, found)
        progress.advance(len(jobs))
    return found


def _put_in_place(cache: Cache, files: Inventory, done: list[tuple[ShardJob, Outcome]]) -> None:
    places = [(job.array.shard_url(job.number), o.draft) for job, o in done if o.needs is None]
    move_all([(draft.url, url) if draft else (url, None) for url, draft in places], cache.url)
    files.add(draft._replace(url=url) for url, draft in places if draft)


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


def _tidy(cache: Cache, files: Inventory) -> None:
    with suppress(OSError):  # a late task may be writing there
        storage.remove(f"{cache.url}/{_DRAFTS}")
    for segment in cache.segments.unpublished():
        storage.remove_drafts(segment.url(cache.url))
        publish_segment(cache, segment)
        with cache.transaction():
            _list_description(files, segment.url(cache.url))
            cache.segments.set_published(segment, True)
    for segment in cache.segments.retired():
        with cache.transaction(durable=True):
            cache.segments.forget_shards(segment)
            files.forget(files.path_of(segment.url(cache.url)))
        storage.remove(segment.url(cache.url))
        with cache.transaction():
            cache.segments.delete(segment)


def _list_description(files: Inventory, url: str) -> None:
    """The metadata and coordinates of a store, as they are now."""
    for old in files.below(files.path_of(url)):
        if "/c." not in old.url[len(url) :]:
            files.forget(files.path_of(old.url))
    names = [name for name in storage.files_in(url) if "/c." not in name]
    files.add(read_file(f"{url}/{name}") for name in names)


def inventory_of(cache: Cache) -> Inventory:
    """A catalogue of format 1 gets its table here, and so must be open for writing."""
    cache.catalogue.database.execute(inventory.SCHEMA)
    return Inventory(cache.url, cache.catalogue.database)


def notice_damage(cache: Cache, files: Inventory) -> None:
    """What is not whole leaves the record, and so is written again when it is needed."""
    for segment in _segments(cache):
        top = files.path_of(segment.url(cache.url))
        survey = files.survey(top)
        for variable, number in _shards(cache, segment):
            array = segment.array(cache.url, variable)
            if not survey.is_whole(array.shard_url(number), array.has_index):
                cache.segments.record(
                    segment.id, variable, number, np.full(segment.frames, UNKNOWN)
                )
                files.forget(files.path_of(array.shard_url(number)))
                cache.segments.set_published(segment, False)
        if not (survey.all_whole() and f"{segment.url(cache.url)}/zarr.json" in survey.recorded):
            cache.segments.set_published(segment, False)
    files.adopt_vetted()


def inner_checks(cache: Cache) -> dict[str, Callable[[str], bool]]:
    """For each shard, a test of the checksums within it."""
    arrays = (
        (segment.array(cache.url, variable), number)
        for segment in _segments(cache)
        for variable, number in _shards(cache, segment)
    )
    return {array.shard_url(number): array.is_intact for array, number in arrays}


def _segments(cache: Cache) -> list[Segment]:
    current = [one for track in cache.segments.tracks() for one in cache.segments.of(track)]
    return current + cache.segments.retired()


def _shards(cache: Cache, segment: Segment) -> Iterator[tuple[str, int]]:
    for variable in segment.wanted:
        held = (cache.segments.done(segment, variable) > 0).any(axis=1)
        yield from ((variable, number) for number in np.flatnonzero(held).tolist())
