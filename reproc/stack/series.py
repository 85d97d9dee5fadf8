"""A selected series: where each of its frames lies, and any stretch of it as a lazy Dataset."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from reproc.archive.tracks import Metadata, Track
from reproc.conventions.polar import Timetable, volume
from reproc.conventions.timeline import time_coords
from reproc.conventions.variables import encoding_attrs, how_attrs, variable
from reproc.errors import InputError, ParameterError, warn
from reproc.geometry.cropping import crop_window
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.stack.axis import Axis, Cadence, declared_axis, detected_axis, on_declared_slots
from reproc.stack.cache import Cache
from reproc.stack.publishing import space_of, track_attrs
from reproc.stack.segments import Segment
from reproc.stack.selection import Holding, Selector
from reproc.stack.timetable import Strategy
from reproc.store.blocks import Blocks, Stretch, lazy_array, tile_slices
from reproc.store.sizes import tile_of
from reproc.times import MINUTE, format_instant


@dataclass
class _Placement:
    """For each time of the axis, the segment and the slot that hold one variable."""

    segments: list[Segment]
    which: np.ndarray  # -1 outside every segment
    slots: np.ndarray
    stamps: np.ndarray
    periods: np.ndarray
    unfinished: bool


@dataclass
class _Surface:
    """An image, or one sweep of a volume."""

    number: int
    track: Track
    metadata: dict[str, Metadata]  # by quantity
    variables: dict[str, _Placement]

    @cached_property
    def present(self) -> np.ndarray:
        return np.any([self.variables[name].stamps > 0 for name in self.metadata], axis=0)


class Series:
    """`quality` says whether QIND comes along; None takes it if it is wholly stacked."""

    def __init__(
        self,
        cache: Cache,
        holdings: Sequence[Holding],
        selector: Selector,
        *,
        cadence: Cadence | None = None,
        bbox: Sequence[float] | None = None,
        quality: bool | None = None,
    ) -> None:
        self.holdings, self._url = holdings, cache.url
        self.polar, self.source = holdings[0].track.polar, holdings[0].track.source
        if cadence:
            holdings = [on_declared_slots(one, cadence) for one in holdings]
        groups = _sweeps(holdings) if self.polar else [list(holdings)]
        strategy = Strategy(groups) if self.polar else None
        axis = _axis(holdings, strategy, cadence)
        self.axis = axis.take(selector.within(axis.times))
        self._cadences = (
            strategy.cadences(self.axis, declared=bool(cadence))
            if strategy
            else self.axis.cadences[:, None]
        )
        self._surfaces = [_surface(cache, group, self.axis, quality) for group in groups]
        self.present = np.any([surface.present for surface in self._surfaces], axis=0)
        self._window = _window(holdings[0].track.geometry, bbox)
        self._max_range = _max_range(cache, self.source) if self.polar else 0.0
        if not self.present.any():
            raise InputError(f"No file of {holdings[0].track.title} lies on the declared cadence.")

    def require_stacked(self) -> None:
        if any(place.unfinished for s in self._surfaces for place in s.variables.values()):
            raise InputError(
                f"{self._url} does not yet hold all of {self.holdings[0].track.title} for this "
                "period: indexing is under way, was interrupted, or covered less. Complete it: "
                f"reproc index ARCHIVE --cache {self._url}"
            )

    def stamps(self) -> Iterator[np.ndarray]:
        """The identity of each frame, quantity by quantity. It covers their quality fields."""
        return (s.variables[name].stamps for s in self._surfaces for name in s.metadata)

    @cached_property
    def timetable(self) -> Timetable | None:
        if not self.polar:
            return None
        present = np.stack([surface.present for surface in self._surfaces], axis=1)
        return Timetable(self.axis.times, present, self._cadences)

    def layers(self) -> list[tuple[int, dict[str, np.ndarray]]]:
        """For each sweep, the lowest number of its tracks, and the stamps of each variable."""
        return [
            (s.number, {name: place.stamps for name, place in s.variables.items()})
            for s in self._surfaces
        ]

    def dataset(self, part: slice = slice(None)) -> xr.Dataset | xr.DataTree:
        surfaces = [self._dataset(surface, part) for surface in self._surfaces]
        if not self.polar:
            return surfaces[0]
        shared = _merged([one.metadata for one in self.holdings])
        attrs = track_attrs(replace(self._surfaces[0].track, wavelength=None), shared)
        return volume(surfaces, {**attrs, "max_range": self._max_range})

    def _dataset(self, surface: _Surface, part: slice) -> xr.Dataset:
        geometry = surface.track.geometry
        rows, columns = self._window or tuple(slice(0, size) for size in geometry.shape)
        tile = tile_of(geometry.shape)
        tiles = tile_slices(rows, tile[0]), tile_slices(columns, tile[1])
        cropped = geometry.window(rows, columns) if isinstance(geometry, Grid) else geometry
        dims, coords = space_of(cropped)
        variables = {}
        for name, place in surface.variables.items():
            values = lazy_array(Blocks(list(self._stretches(name, place, part)), *tiles))
            variables[name] = variable(name, dims, values, **_attrs(surface.metadata.get(name)))
        attrs = track_attrs(surface.track, _merged(list(surface.metadata.values())))
        return xr.Dataset(variables, {**self._time_coords(surface, part), **coords}, attrs)

    def _time_coords(self, surface: _Surface, part: slice) -> dict[str, xr.Variable]:
        number = next(n for n, own in enumerate(self._surfaces) if own is surface)
        times, cadences = self.axis.times[part], self._cadences[part, number]
        starts = None
        if place := surface.variables.get("ACRR"):
            periods = place.periods[part]
            # Some producers state a sum's first minute instead of its start.
            short = (periods < cadences) & (periods >= cadences - MINUTE) & (cadences > 2 * MINUTE)
            starts = times - np.where(short | (periods == 0), cadences, periods)
        return time_coords(times, cadence=cadences, present=surface.present[part], starts=starts)

    def _stretches(self, name: str, place: _Placement, part: slice) -> Iterator[Stretch]:
        which, slots, held = place.which[part], place.slots[part], place.stamps[part] > 0
        lengths = np.array([segment.frames for segment in place.segments])
        numbers, within = np.divmod(slots, lengths[which])
        within[~held] = -1
        arrays = [segment.array(self._url, name) for segment in place.segments]
        edges = np.flatnonzero(np.diff(which) | np.diff(numbers)) + 1
        bounds = [0, *edges.tolist(), which.size]
        filled = np.logical_or.reduceat(held, bounds[:-1])
        for (start, stop), has in zip(pairwise(bounds), filled, strict=True):
            index = which[start]
            packing = place.segments[index].packings[name]
            yield Stretch(
                arrays[index] if has else None, int(numbers[start]), within[start:stop], packing
            )


def _axis(holdings: Sequence[Holding], strategy: Strategy | None, cadence: Cadence | None) -> Axis:
    if not cadence:
        return strategy.axis() if strategy else detected_axis(holdings)
    held = np.unique(np.concatenate([one.times for one in holdings]))
    axis = declared_axis(held, cadence)
    if (off := held[~np.isin(held, axis.times)]).size:
        warn(
            f"{off.size} frames of {holdings[0].track.title} lie between the slots of the declared "
            f"cadence and are left out, the first at {format_instant(off[0])}."
        )
    return axis


def _window(geometry: Grid | Sweep, bbox: Sequence[float] | None) -> tuple[slice, slice] | None:
    if bbox is None:
        return None
    if isinstance(geometry, Sweep):
        raise ParameterError("bbox", "volumes cannot be cropped. Give ppi a grid instead.")
    return crop_window(geometry, bbox)


def _max_range(cache: Cache, source: str) -> float:
    tracks = (cache.catalogue.tracks[number] for number in cache.segments.tracks())
    sweeps = [t.geometry for t in tracks if t.source == source and isinstance(t.geometry, Sweep)]
    return max(sweep.rstart + sweep.nbins * sweep.rscale for sweep in sweeps)


def _sweeps(holdings: Sequence[Holding]) -> list[list[Holding]]:
    """The quantities that were measured together, by rising elevation."""
    groups: list[list[Holding]] = []
    for one in sorted(holdings, key=_sweep_order):
        twin = next((group for group in groups if _same_sweep(group, one.track)), None)
        twin.append(one) if twin else groups.append([one])
    return groups


def _sweep_order(one: Holding) -> tuple[Any, ...]:
    sweep = one.track.geometry
    assert isinstance(sweep, Sweep)
    return (
        round(sweep.elevation, 2),
        one.track.variant,
        one.track.quantity,
        one.times[0],
        str(sweep),
    )


def _same_sweep(group: list[Holding], track: Track) -> bool:
    first = group[0].track
    return all(one.track.quantity != track.quantity for one in group) and first.same_as(
        replace(track, quantity=first.quantity, settings=first.settings)
    )


def _surface(cache: Cache, group: list[Holding], axis: Axis, quality: bool | None) -> _Surface:
    quantities = list(dict.fromkeys(one.track.quantity for one in group))
    metadata = {
        q: _merged([h.metadata for h in group if h.track.quantity == q]) for q in quantities
    }
    variables = {
        q: _place(cache, [h for h in group if h.track.quantity == q], q, axis) for q in quantities
    }
    leading = [one for one in group if one.track.quantity == quantities[0]]
    for name in sorted({name for one in leading for s in one.segments for name in s.wanted}):
        if name not in variables and (name != "QIND" or quality is not False):
            place = _place(cache, leading, name, axis)
            optional = name == "QIND" and quality is None
            if place.stamps.any() and not (optional and place.unfinished):
                variables[name] = place
    return _Surface(min(one.number for one in group), group[0].track, metadata, variables)


def _place(cache: Cache, holdings: list[Holding], name: str, axis: Axis) -> _Placement:
    size = axis.times.size
    slots, (stamps, periods) = np.arange(size), np.zeros((2, size), np.int64)
    place = _Placement([], np.full(size, -1), slots, stamps, periods, False)
    for one in holdings:
        for segment in (segment for segment in one.segments if name in segment.wanted):
            inside, found, held = _slots_on(axis, segment)
            free = stamps[inside] == 0
            inside, found, held = inside[free], found[free], held[free]
            place.which[inside], slots[inside] = len(place.segments), found
            stamps[inside], periods[inside] = segment.wanted[name][found] * held, one.track.period
            place.segments.append(segment)
            if found.size:
                finished = cache.segments.finished(segment, name)[found]
                place.unfinished |= not finished[stamps[inside] > 0].all()
    return place


def _slots_on(axis: Axis, segment: Segment) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times of the axis within a segment, their slots, and whether these are at that time.

    A time between two slots goes with the next, so that it does not cut a shard in two.
    """
    times = segment.times
    inside = np.arange(*np.searchsorted(axis.times, [times.min(), times.max() + 1]))
    wanted = axis.times[inside]
    found = np.clip(-((segment.first - wanted) // max(segment.cadence, 1)), 0, times.size - 1)
    if segment.loose:
        held = np.flatnonzero(segment.stamps)
        _, at, own = np.intersect1d(wanted, times[held], return_indices=True)
        found[at] = held[own]
    return inside, found, times[found] == wanted


def _merged(parts: Sequence[Metadata]) -> Metadata:
    merged = deepcopy(parts[0])
    for part in parts[1:]:
        merged.absorb(part)
    return merged


def _attrs(metadata: Metadata | None) -> dict[str, str]:
    if metadata is None:
        return {}
    task = {key: value for key, value in metadata.how.items() if key in ("task", "task_args")}
    return {**encoding_attrs(metadata.encoding), **(how_attrs(task) if task else {})}
