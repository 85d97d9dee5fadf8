"""A campaign's inputs: their archives catalogued, and what is needed of them stacked."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import reduce
from typing import Any

import numpy as np

from reproc import storage
from reproc.archive.listing import Folder
from reproc.archive.updating import apply_changes, find_changes
from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.entries import Entry
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.indexing import require_archive
from reproc.campaign.plan.datasets import dataset_node
from reproc.campaign.plan.needs import Need
from reproc.campaign.plan.nodes import Node
from reproc.campaign.plan.sources import stack_node
from reproc.campaign.results.folder import CACHE_NAME
from reproc.errors import warn
from reproc.progress import Mapper, Progress
from reproc.stack import cache as caches
from reproc.stack.building import build
from reproc.stack.jobs import Scope, pending_shards
from reproc.stack.layout import lay_out
from reproc.stack.selection import Holding, select
from reproc.stack.series import Series
from reproc.stack.summary import availability, repairs_of
from reproc.times import format_instant

MOST_FILES_NAMED = 10_000  # in run.json; the catalogue has them all
MOST_FILES_CHECKED = 200_000  # one by one, in a dry run


class Intake(ExitStack):
    """Holds the caches open. In a dry run, changes go to copies of their catalogues."""

    def __init__(
        self, campaign: Campaign, needs: Mapping[Entry, Need], out: str, accept_loss: bool = False
    ) -> None:
        super().__init__()
        self._accept_loss = accept_loss
        self._campaign, self._needs, self._out = campaign, needs, out
        self._blaming = campaign.document.blaming
        self._settings = {
            entry: entry.settings
            for entry in campaign.entries
            if isinstance(entry.settings, InputSettings)
        }
        self._homes = dict(self._cache_urls())
        self._archives: dict[str, list[str]] = defaultdict(list)
        for entry, url in self._homes.items():
            for archive in self._settings[entry].archive:
                with self._blaming((*entry.path, "archive")):
                    require_archive(archive, out)
                    require_archive(archive, url)
                self._archives[url] += [archive] * (archive not in self._archives[url])
        self._caches: dict[str, caches.Cache] = {}
        self._series: dict[Entry, list[Series]] = {}
        self._datasets: dict[Entry, Node] = {}
        self.files_read = 0

    @property
    def readable(self) -> list[str]:
        named = [
            [*one.archive, *one.dataset] or [one.cache or ""] for one in self._settings.values()
        ]
        return sorted({url for urls in named for url in urls if url})

    @property
    def writable(self) -> list[str]:
        return [self._out, *(url for url in self._archives if not self._is_own(url))]

    def catalogue(self, mapper: Mapper, progress: Progress, *, dry: bool = False) -> None:
        for entry, url in self._homes.items():
            if url not in self._caches:
                with self._blaming((*entry.path, "archive" if url in self._archives else "cache")):
                    self._caches[url] = self._catalogued(url, mapper, progress, dry)

    def nodes(self) -> dict[Entry, dict[str, Node]]:
        """By entry, and then by radar if there are several."""
        found = {}
        for entry in self._settings:
            with self._blaming(entry.path):
                found[entry] = self._stack_nodes(entry) if entry in self._homes else self._cf(entry)
            if self._needs[entry].frames:
                _warn_if_short(entry.title, list(found[entry].values()), self._campaign)
        return found

    def pending_shards(self) -> int:
        """Call `nodes` first."""
        shards = (pending_shards(self._caches[url], self._scope(url)) for url in self._archives)
        return sum(1 for own in shards for _ in own)

    def stack(self, mapper: Mapper, progress: Progress) -> bool:
        """Whether anything had to be stacked, after which `nodes` must be asked again."""
        watched = _Watched(mapper)
        for url in self._archives:
            build(self._caches[url], self._scope(url), watched, progress)
        return watched.used

    def skipped(self) -> list[dict[str, Any]]:
        return [one._asdict() for c in self._caches.values() for one in c.catalogue.skipped()]

    def describe(self, entry: Entry, nodes: list[Node], *, files: bool) -> dict[str, Any]:
        """For run.json. Finding the `files` that are used takes seconds in a large archive."""
        times = reduce(np.union1d, [node.times for node in nodes])
        present = np.zeros(times.size, bool)
        for node in nodes:
            present[times.searchsorted(node.times[node.present])] = True
        if entry not in self._homes:
            urls = self._settings[entry].dataset
            own = {"series": urls, "files_used": len(urls), "skipped": [], "repairs": []}
            return {**own, **availability(times, present)}
        cache, holdings = self._caches[self._homes[entry]], self._holdings(entry)
        return {
            "series": sorted({one.track.title for one in holdings}),
            "cache": cache.url,
            **availability(times, present),
            **(self._files(cache, entry) if files else {}),
            "skipped": [one._asdict() for one in cache.catalogue.skipped()],
            "repairs": repairs_of(holdings),
        }

    def _files(self, cache: caches.Cache, entry: Entry) -> dict[str, Any]:
        stamps = np.concatenate([own for series in self._series[entry] for own in series.stamps()])
        used = cache.catalogue.members_with([one.number for one in self._holdings(entry)], stamps)
        names = map(cache.catalogue.member_name, used[:MOST_FILES_NAMED].tolist())
        return {"files_used": int(used.size), "files": sorted(names)}

    def _holdings(self, entry: Entry) -> list[Holding]:
        return [one for series in self._series[entry] for one in series.holdings]

    def _cache_urls(self) -> Iterator[tuple[Entry, str]]:
        """Inputs from the same archives share a cache, under the first one's name."""
        own: dict[frozenset[str], str] = {}
        for entry, settings in self._settings.items():
            if settings.archive and not settings.cache:
                name = storage.safe_name(entry.name)
                name += f"-{len(own)}" * (name.casefold() in map(str.casefold, own.values()))
                name = own.setdefault(frozenset(settings.archive), name)
                yield entry, storage.join(self._out, CACHE_NAME, name)
            elif settings.cache:
                with self._blaming((*entry.path, "cache")):
                    url = (
                        settings.cache if settings.archive else caches.caches_in(settings.cache)[0]
                    )
                yield entry, url

    def _is_own(self, url: str) -> bool:
        """A run's own cache mirrors its archives. One that the user names only grows."""
        return not any(self._settings[e].cache for e, home in self._homes.items() if home == url)

    def _catalogued(self, url: str, mapper: Mapper, progress: Progress, dry: bool) -> caches.Cache:
        if url not in self._archives:
            return self.enter_context(caches.reading(url))
        cache = self.enter_context(caches.reading(url) if dry else caches.updating(url))
        changes = find_changes(
            cache.catalogue,
            self._archives[url],
            only=self._is_own(url),
            trusted=_trusted(cache) if dry else (),
        )
        if others := sorted(set(changes.archives) - set(self._archives[url])):
            warn(f"The cache {url} also holds {', '.join(others)}, whose files are used too.")
        self.files_read += len(changes.unread)
        if dry and (changes.unread or changes.gone or cache.catalogue.changed_tracks()):
            cache = self.enter_context(caches.reading(url, scratch=True))
        elif dry:
            return cache
        apply_changes(cache.catalogue, changes, mapper, progress)
        lay_out(cache)
        return cache

    def _stack_nodes(self, entry: Entry) -> dict[str, Node]:
        settings, need = self._settings[entry], self._needs[entry]
        cache, selector = (
            self._caches[self._homes[entry]],
            settings.selector(*need.bounds(self._campaign)),
        )
        # Without an archive, QIND cannot be added to the stack. It is taken if it is there.
        quality = None if need.quality and not settings.archive else need.quality
        options: dict[str, Any] = {"cadence": settings.cadence, "bbox": settings.bbox}
        self._series[entry] = found = [
            Series(cache, holdings, selector, **options, quality=quality)
            for holdings in select(cache, selector, several_radars=True)
        ]
        for series in found if need.frames and cache.url not in self._archives else ():
            series.require_stacked()
        return {
            series.source if found[1:] else "": stack_node(entry.name, series) for series in found
        }

    def _cf(self, entry: Entry) -> dict[str, Node]:
        if entry not in self._datasets:
            settings = self._settings[entry]
            period = settings.selector(*self._needs[entry].bounds(self._campaign))
            self._datasets[entry] = dataset_node(entry.name, settings, period)
        return {"": self._datasets[entry]}

    def _scope(self, url: str) -> Scope:
        periods: dict[tuple[int, bool], list[int]] = defaultdict(list)
        for entry, need in ((e, self._needs[e]) for e, home in self._homes.items() if home == url):
            for series in self._series[entry] if need.frames else ():
                for one in series.holdings:
                    for is_quality in {False, need.quality}:
                        periods[one.number, is_quality] += series.axis.times[[0, -1]].tolist()
        tracks = self._caches[url].catalogue.tracks

        def scope(track: int, variable: str) -> tuple[float, float] | None:
            times = periods.get((track, variable == "QIND" != tracks[track].quantity))
            return (min(times), max(times)) if times else None

        return scope


def _trusted(cache: caches.Cache) -> list[Folder]:
    """Asking for the times of a million files is too slow for a plan."""
    folders = cache.catalogue.folders()
    if sum(folder.size for folder in folders) <= MOST_FILES_CHECKED:
        return []
    warn(
        f"With over {MOST_FILES_CHECKED:,} files, the plan skips folders in which no file came or "
        "went, and may miss one that was overwritten in place. The run checks every file."
    )
    return folders


def _warn_if_short(name: str, nodes: list[Node], campaign: Campaign) -> None:
    """Results span the data, so a shortfall at either end would show as no gap."""
    first, last = min(n.times[0] for n in nodes), max(n.times[-1] for n in nodes)
    start, end, step = campaign.start, campaign.end, max(node.spacing for node in nodes)
    if (start is not None and first - step > start) or (end is not None and last + step <= end):
        warn(
            f"The input '{name}' covers only part of the period, from {format_instant(first)} to "
            f"{format_instant(last)}. Results end where it does."
        )


class _Watched:
    def __init__(self, mapper: Mapper) -> None:
        self._mapper, self.used = mapper, False

    def __call__(self, function: Any, jobs: Any) -> Any:
        self.used = True
        return self._mapper(function, jobs)
