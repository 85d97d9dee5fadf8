"""A campaign's inputs: their archives catalogued, and what is needed of them stacked."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import reduce
from typing import Any

import numpy as np

from reproc import storage
from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.entries import Entry
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.inputs.caches import InputCaches, InputSource
from reproc.campaign.inputs.dataset_files import HeaderReader
from reproc.campaign.inputs.gauge_files import gauge_node, gauge_table
from reproc.campaign.plan.datasets import DatasetFiles, dataset_node
from reproc.campaign.plan.needs import Need
from reproc.campaign.plan.nodes import Node
from reproc.campaign.plan.sources import stack_node
from reproc.campaign.results.folder import CACHE_NAME, RECORD_NAME
from reproc.errors import warn
from reproc.progress import Mapper, Progress
from reproc.stack import cache as caches
from reproc.stack.indexing import Stacking, require_archive
from reproc.stack.jobs import Scope, pending_shards
from reproc.stack.selection import Holding, select
from reproc.stack.series import Series
from reproc.stack.sharing import url_apart
from reproc.stack.summary import availability, repairs_of
from reproc.times import format_instant

MOST_FILES_NAMED = 10_000  # in run.json; the catalogue has them all
MOST_FILES_CHECKED = 200_000  # one by one, in a dry run


class CampaignInputs(ExitStack):
    """Holds the caches open, from `catalogue` on."""

    _caches: InputCaches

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
        self._sources = dict(self._find_sources())
        for entry, (url, archives, _) in self._sources.items():
            for archive in archives:
                with self._blaming((*entry.path, "archive")):
                    require_archive(archive, [out, url], [url, url_apart(url, archives)])
        self._series: dict[Entry, list[Series]] = {}
        self._surveys: dict[Entry, DatasetFiles] = {}
        self._datasets: dict[Entry, Node] = {}
        self._gauge_files: dict[Entry, int] = {}
        self.files_read = 0

    @property
    def readable(self) -> list[str]:
        named = [
            [*one.archive, *one.dataset] or [one.cache or ""] for one in self._settings.values()
        ]
        return sorted({url for urls in named for url in urls if url})

    @property
    def writable(self) -> list[str]:
        named = (one.cache for one in self._sources.values() if one.named and one.archives)
        return [self._out, *dict.fromkeys(named)]

    def catalogue(self, mapper: Mapper, progress: Progress, *, dry: bool = False) -> None:
        """Raises, with nothing changed, if files are absent and their loss is not accepted."""
        reader = HeaderReader(self._out, mapper, progress, dry, self._accept_loss)
        for entry, settings in self._settings.items():
            if settings.dataset:
                with self._blaming(entry.path):
                    self._surveys[entry] = reader.survey(entry.name, settings)
            elif settings.stations:
                with self._blaming(entry.path):
                    table, self._gauge_files[entry] = gauge_table(
                        entry.title, settings, self._out, dry, self._accept_loss
                    )
                self._datasets[entry] = gauge_node(entry.name, table)
        first = {source: entry for entry, source in reversed(self._sources.items())}
        self._caches = InputCaches(
            mapper,
            progress,
            lambda one: self._blaming((*first[one].path, "archive" if one.archives else "cache")),
            dry=dry,
            accept_loss=self._accept_loss,
            most_checked=MOST_FILES_CHECKED,
            used_before=self._used_before,
        )
        self.enter_context(self._caches).update(list(dict.fromkeys(self._sources.values())))
        self.files_read = self._caches.files_read

    def nodes(self) -> dict[Entry, dict[str, Node]]:
        """By entry, and then by radar if there are several."""
        found = {}
        for entry in self._settings:
            with self._blaming(entry.path):
                found[entry] = (
                    self._stack_nodes(entry) if entry in self._sources else self._cf(entry)
                )
            if self._needs[entry].frames:
                _warn_if_short(entry.title, list(found[entry].values()), self._campaign)
        return found

    def pending_shards(self) -> int:
        """Call `nodes` first."""
        shards = (pending_shards(self._caches[url], self._scope(url)) for url in self._stacked())
        return sum(1 for own in shards for _ in own)

    def stack(self, mapper: Mapper, progress: Progress) -> bool:
        """Whether anything had to be stacked, after which `nodes` must be asked again."""
        stacking, stacked = Stacking(mapper, progress, self._accept_loss), self._stacked()
        for url, archives in stacked.items():
            stacking.build(self._caches[url], self._scope(url), archives)
        if stacking.has_worked:
            self._caches.look_again()
        if self._stacked() != stacked:  # without a damaged file, a shared stack no longer fits
            self.nodes()
            self.stack(mapper, progress)
        return stacking.has_worked

    def skipped(self) -> list[dict[str, Any]]:
        found = (one for view in self._caches.views.values() for one in view.catalogue.skipped())
        return [one._asdict() for one in dict.fromkeys(found)]

    def describe(self, entry: Entry, nodes: list[Node], *, files: bool) -> dict[str, Any]:
        """For run.json. Finding the `files` that are used takes seconds in a large archive."""
        times = reduce(np.union1d, [node.times for node in nodes])
        present = np.zeros(times.size, bool)
        for node in nodes:
            present[times.searchsorted(node.times[node.present])] = True
        if entry not in self._sources:
            urls = self._settings[entry].dataset or self._settings[entry].stations
            count = self._gauge_files.get(entry) or len(self._surveys[entry].files)
            own = {"series": urls, "files_used": count, "skipped": [], "repairs": []}
            return {**own, **availability(times, present)}
        cache, holdings = self._caches.views[self._sources[entry]], self._holdings(entry)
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

    def _find_sources(self) -> Iterator[tuple[Entry, InputSource]]:
        """Inputs from the same archives share a cache, under the first one's name."""
        own: dict[tuple[str, ...], str] = {}
        for entry, settings in self._settings.items():
            archives = tuple(sorted(set(settings.archive)))
            if archives and not settings.cache:
                name = storage.safe_name(entry.name)
                name += f"-{len(own)}" * (name.casefold() in map(str.casefold, own.values()))
                name = own.setdefault(archives, name)
                yield entry, InputSource(storage.join(self._out, CACHE_NAME, name), archives, False)
            elif settings.cache:
                with self._blaming((*entry.path, "cache")):
                    url = settings.cache if archives else caches.caches_in(settings.cache)[0]
                yield entry, InputSource(url, archives, True)

    def _used_before(self) -> list[tuple[list[str], int]]:
        with suppress(OSError, ValueError, LookupError):
            inputs = json.loads(storage.read_bytes(storage.join(self._out, RECORD_NAME)))["inputs"]
            return [(one["files"], one["files_used"]) for one in inputs.values() if "files" in one]
        return []

    def _stacked(self) -> dict[str, list[str]]:
        """The caches whose stacks this run adds to, and its archives in each."""
        archives: dict[str, list[str]] = defaultdict(list)
        for source, url in self._caches.homes.items():
            archives[url] += source.archives
        return {url: own for url, own in archives.items() if own}

    def _stack_nodes(self, entry: Entry) -> dict[str, Node]:
        settings, need = self._settings[entry], self._needs[entry]
        cache = self._caches.views[self._sources[entry]]
        selector = settings.selector(*need.bounds(self._campaign))
        # Without an archive, QIND cannot be added to the stack. It is taken if it is there.
        quality = None if need.quality and not settings.archive else need.quality
        options: dict[str, Any] = {"cadence": settings.cadence, "bbox": settings.bbox}
        self._series[entry] = found = [
            Series(cache, holdings, selector, **options, quality=quality)
            for holdings in select(cache, selector, several_radars=True)
        ]
        for series in found if need.frames and cache.url not in self._stacked() else ():
            series.require_stacked()
        return {
            series.source if found[1:] else "": stack_node(entry.name, series) for series in found
        }

    def _cf(self, entry: Entry) -> dict[str, Node]:
        if entry not in self._datasets:
            settings = self._settings[entry]
            period = settings.selector(*self._needs[entry].bounds(self._campaign))
            self._datasets[entry] = dataset_node(entry.name, settings, period, self._surveys[entry])
        return {"": self._datasets[entry]}

    def _scope(self, url: str) -> Scope:
        periods: dict[tuple[int, bool], list[int]] = defaultdict(list)
        entries = [e for e, source in self._sources.items() if self._caches.homes[source] == url]
        for entry, need in ((e, self._needs[e]) for e in entries):
            for series in self._series[entry] if need.frames else ():
                for one in series.holdings:
                    for is_quality in {False, need.quality}:
                        periods[one.number, is_quality] += series.axis.times[[0, -1]].tolist()
        tracks = self._caches[url].catalogue.tracks

        def scope(track: int, variable: str) -> tuple[float, float] | None:
            times = periods.get((track, variable == "QIND" != tracks[track].quantity))
            return (min(times), max(times)) if times else None

        return scope


def _warn_if_short(name: str, nodes: list[Node], campaign: Campaign) -> None:
    """Results span the data, so a shortfall at either end would show as no gap."""
    if nodes[0].summary:
        return
    first, last = min(n.times[0] for n in nodes), max(n.times[-1] for n in nodes)
    start, end, step = campaign.start, campaign.end, max(node.spacing for node in nodes)
    if (start is not None and first - step > start) or (end is not None and last + step <= end):
        warn(
            f"The input '{name}' covers only part of the period, from {format_instant(first)} to "
            f"{format_instant(last)}. Results end where it does."
        )
