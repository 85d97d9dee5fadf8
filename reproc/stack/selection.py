"""Choosing one series from what a cache holds, and saying what it holds when that fails."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from reproc.archive.tracks import Metadata, Track
from reproc.errors import InputError
from reproc.geometry.grid import Grid
from reproc.stack.cache import Cache
from reproc.stack.segments import Segment
from reproc.times import format_duration, format_instant

_MOST_LISTED = 25


class GridChange(InputError):
    """A series has several `grids`. Each has its first time, and the name that selects it."""

    grids: Sequence[Grid] = ()
    starts: Sequence[int] = ()
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Selector:
    """Unset fields match anything. The period is (start, end]."""

    quantity: str | None = None
    source: str | None = None
    product: str | None = None
    prodpar: str | float | None = None
    sum_over: int | None = None
    grid: str | None = None
    variant: int | None = None
    start: int | None = None
    end: int | None = None

    def matches(self, track: Track, metadata: Metadata) -> bool:
        return (
            _is_among(self.quantity, [track.quantity])
            and _is_among(self.product, [track.product, *(["SCAN"] if track.polar else [])])
            and _is_among(self.prodpar, [track.prodpar])
            and _is_among(self.grid and self.grid.partition("#")[0], [_size(track)])
            and self.sum_over in (None, track.period)
            and (track.variant == (self.variant or 1) or (track.polar and not self.variant))
            and self._matches_source(track.source, metadata.attrs["source"])
        )

    def _matches_source(self, identity: str, source: str) -> bool:
        items = [identity, *source.split(",")]
        names = [*items, *(item.partition(":")[2] for item in items)]
        asked = [] if self.source is None else re.split("[,;]", str(self.source))
        return all(_is_among(part, names) for part in asked)

    def within(self, times: np.ndarray) -> np.ndarray:
        after = -np.inf if self.start is None else self.start
        return (times > after) & (times <= (np.inf if self.end is None else self.end))

    def __str__(self) -> str:
        shown = {"start": format_instant, "end": format_instant, "sum_over": format_duration}
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        words = [f"{k} {shown.get(k, str)(v)}" for k, v in values.items() if v is not None]
        return ", ".join(words) or "any series"


def _size(track: Track) -> str:
    rows, columns = track.geometry.shape
    return f"{columns}x{rows}"


def _is_among(asked: object, names: Iterable[str]) -> bool:
    return asked is None or _folded(asked) in map(_folded, names)


def _folded(name: object) -> str | float:
    text = re.sub(r"\s+", "", str(name)).casefold().replace("×", "x")
    return float(text) if re.fullmatch(r"-?\d+(\.\d*)?", text) else text


@dataclass
class Holding:
    """A track with its segments."""

    number: int
    track: Track
    metadata: Metadata
    segments: list[Segment]

    @cached_property
    def times(self) -> np.ndarray:
        """The slots that hold a frame."""
        return np.sort(np.concatenate([one.times[one.stamps > 0] for one in self.segments]))


def holdings(cache: Cache, selector: Selector | None = None) -> list[Holding]:
    tracks, metadata = cache.catalogue.tracks, cache.catalogue.metadata
    found = [
        Holding(number, tracks[number], metadata[number], cache.segments.of(number))
        for number in cache.segments.tracks()
        if not selector or selector.matches(tracks[number], metadata[number])
    ]
    if selector and selector.grid and "#" in selector.grid:
        names = _grid_names(found)
        asked = _folded(selector.grid)
        found = [one for one in found if asked in (names[one.number], f"{names[one.number]}#1")]
    return [one for one in found if not selector or selector.within(one.times).any()]


def _grid_names(found: Sequence[Holding]) -> dict[int, str]:
    """By track: COLUMNSxROWS and, where grids share a size, #1, #2, ... in order of first use."""
    kinds: dict[str, list[Track]] = defaultdict(list)
    ranks = {}
    for one in sorted(found, key=lambda one: one.times[0]):
        known = kinds[_size(one.track)]
        same = [own.geometry.same_as(one.track.geometry) for own in known]
        ranks[one.number] = [*same, True].index(True) + 1
        known += [one.track] * (not any(same))
    sizes = {one.number: _size(one.track) for one in found}
    return {n: f"{size}#{ranks[n]}" if kinds[size][1:] else size for n, size in sizes.items()}


def select(cache: Cache, selector: Selector, several_radars: bool = False) -> list[list[Holding]]:
    """The tracks of the one series that matches, or of each radar's volumes."""
    found = holdings(cache, selector)
    if not found:
        raise InputError(f"Nothing in the archive matches {selector}. {_contents(cache)}")
    by_source = defaultdict(list)
    for one in sorted(found, key=lambda one: (one.track.source, one.times.min())):
        by_source[one.track.source].append(one)
    if all(one.track.polar for one in found):
        if several_radars or len(by_source) == 1:
            return list(by_source.values())
    elif all(_one_series(a, b) for a, b in combinations(found, 2)):
        (series,) = by_source.values()
        _require_one_grid(cache, series, selector)
        return [series]
    raise InputError(
        f"More than one series matches {selector}:\n{_listing(found)}\n"
        "Choose one by quantity, source, product, prodpar, sum_over or grid."
    )


def _one_series(a: Holding, b: Holding) -> bool:
    """Whether one track carries the other on, after a change of grid, period or layout."""
    one, other = a.track, b.track
    if one.polar or other.polar or (one.source, one.quantity) != (other.source, other.quantity):
        return False
    if one.title == other.title:
        return not np.isin(a.times, b.times).any()
    products = {one.product, other.product} - {"COMP", ""}  # these say nothing about the method
    same_level = one.quantity == "ACRR" or len({one.prodpar, other.prodpar} - {""}) < 2
    in_turn = a.times.max() < b.times.min() or b.times.max() < a.times.min()
    return len(products) < 2 and same_level and in_turn


def _require_one_grid(cache: Cache, series: Sequence[Holding], selector: Selector) -> None:
    starts = {one.number: int(one.times[selector.within(one.times)].min()) for one in series}
    firsts: list[Holding] = []
    for one in sorted(series, key=lambda one: starts[one.number]):
        if not any(own.track.geometry.same_as(one.track.geometry) for own in firsts):
            firsts.append(one)
    if len(firsts) == 1:
        return
    names = _grid_names(holdings(cache, replace(selector, grid=None, start=None, end=None)))
    (old, new), start = firsts[:2], starts[firsts[1].number]
    stamp = max(s.stamps[s.times == start].sum() for s in new.segments)
    error = GridChange(
        f"The grid of {new.track.title} changes at {format_instant(start)}\n"
        f"  from {old.track.geometry}\n  to {new.track.geometry}\n"
        f"  in {cache.catalogue.origin(new.number, int(stamp)).member}\n"
        "Choose a period on one side of that time, or one of the grids "
        f"{', '.join(names[one.number] for one in firsts)}. "
        "Open each with `grid=`, bring them onto one with regrid, and join them."
    )
    error.grids = [one.track.geometry for one in firsts if isinstance(one.track.geometry, Grid)]
    error.starts = [starts[one.number] for one in firsts]
    error.names = [names[one.number] for one in firsts]
    raise error


def _contents(cache: Cache) -> str:
    if found := holdings(cache):
        return f"It holds:\n{_listing(found)}"
    skipped = [f"  {one.file}: {one.reason}" for one in cache.catalogue.skipped()]
    return "\n".join([f"It holds no usable ODIM file; {len(skipped)} were skipped.", *skipped[:5]])


def _listing(found: Sequence[Holding]) -> str:
    spans: dict[str, list[int]] = defaultdict(list)
    for one in found:
        title = one.track.title + ("" if one.track.polar else f", grid {_size(one.track)}")
        spans[title] += [one.times.min(), one.times.max()]
    lines = [
        f"  {title}: {format_instant(min(times))} to {format_instant(max(times))}"
        for title, times in sorted(spans.items())
    ]
    more = [f"  and {len(lines) - _MOST_LISTED} more; see reproc status"]
    return "\n".join(lines[:_MOST_LISTED] + (more if len(lines) > _MOST_LISTED else []))
