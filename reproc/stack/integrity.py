"""Noticing shards and coordinates of the stack that are lost, cut or marked as damaged."""

from collections.abc import Callable, Iterator

import numpy as np

from reproc.stack.cache import Cache
from reproc.stack.segments import UNKNOWN, Segment
from reproc.store import inventory
from reproc.store.inventory import Inventory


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
