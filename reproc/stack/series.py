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
from reproc.formats.blocks import Blocks, Stretch, lazy_array, tile_slices
from reproc.geometry.cropping import crop_window
from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep
from reproc.stack.axis import Axis, Cadence, declared_axis, detected_axis
from reproc.stack.cache import Cache
from reproc.stack.publishing import space_of, track_attrs
from reproc.stack.segments import Segment, tile_of
from reproc.stack.selection import Holding, Selector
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
        axis = _axis(holdings, cadence)
        self.axis = axis.take(selector.within(axis.times))
        groups = _sweeps(holdings) if self.polar else [list(holdings)]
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
        cadence = np.broadcast_to(self.axis.cadences[:, None], present.shape)
        return Timetable(self.axis.times, present, cadence)

    @cached_property
    def rhythm(self) -> np.ndarray:
        """For stamps: how the sweeps' own cycles depart from the axis's. 0 where none does."""
        return np.zeros(self.axis.times.size, np.int64)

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
        times, cadences = self.axis.take(part)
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


def _axis(holdings: Sequence[Holding], cadence: Cadence | None) -> Axis:
    if not cadence:
        return detected_axis(holdings)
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
    return _Surface(group[0].track, metadata, variables)


def _place(cache: Cache, holdings: list[Holding], name: str, axis: Axis) -> _Placement:
    size = axis.times.size
    slots, (stamps, periods) = np.arange(size), np.zeros((2, size), np.int64)
    place = _Placement([], np.full(size, -1), slots, stamps, periods, False)
    for one in holdings:
        for segment in (segment for segment in one.segments if name in segment.wanted):
            times = segment.times
            inside = np.arange(*np.searchsorted(axis.times, [times[0], times[-1] + 1]))
            found, rest = np.divmod(axis.times[inside] - segment.first, max(segment.cadence, 1))
            free = (rest == 0) & (stamps[inside] == 0)
            inside, found = inside[free], found[free]
            place.which[inside], slots[inside] = len(place.segments), found
            stamps[inside], periods[inside] = segment.wanted[name][found], one.track.period
            place.segments.append(segment)
            if found.size:
                finished = cache.segments.finished(segment, name)[found]
                place.unfinished |= not finished[stamps[inside] > 0].all()
    return place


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
