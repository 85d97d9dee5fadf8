"""From the catalogue's frames to segments: which frame goes into which slot of which store."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from reproc.archive.cadence import image_slots
from reproc.archive.catalogue import Catalogue
from reproc.archive.cycles import Scans, Slots, image_times, scan_slots
from reproc.archive.tracks import Track
from reproc.geometry.sweep import Sweep
from reproc.stack.cache import Cache
from reproc.stack.packing import first_packing
from reproc.stack.segments import Segment
from reproc.storage import safe_name
from reproc.store.sizes import frames_per_stack_shard
from reproc.times import DAY, MINUTE, format_duration, format_instant

_FRAME = np.dtype(
    [(name, "i8") for name in ("id", "member", "time", "start")]
    + [("is_scan", "?"), ("stamp", "i8"), ("companions", "O")]
)
_TYPICAL_SWEEP = (360, 1000)
_MOST_OFF = 4 * MINUTE  # from an image's time to its slot
_LOOSE_STEPS = (300, 240, 180, 120, 60, 30, 15)  # seconds between the places for loose frames
_MOST_PUSHED = 12  # places
_LONELY = 5 * 366 * DAY


def lay_out(cache: Cache) -> None:
    """Plan the segments of every track whose frames have changed."""
    for group in _changed_groups(cache.catalogue):
        with cache.transaction():
            _lay_out_group(cache, group)


def _changed_groups(catalogue: Catalogue) -> list[list[int]]:
    """Tracks that share a time axis: an image's alone, or all sweeps of one radar."""
    groups = defaultdict(list)
    for number, track in catalogue.tracks.items():
        groups[track.source if track.polar else number].append(number)
    changed = catalogue.changed_tracks()
    return [group for group in groups.values() if changed.intersection(group)]


def _lay_out_group(cache: Cache, group: list[int]) -> None:
    per_track = [np.fromiter(cache.catalogue.frames(number), _FRAME) for number in group]
    frames = np.concatenate(per_track)
    tracks = np.repeat(group, [len(part) for part in per_track])
    lonely = _lonely(frames["time"])
    slots, cadences = np.zeros((2, len(frames)), np.int64)
    loose = np.zeros(len(frames), bool)
    if (sound := ~lonely).any():
        found = _slots(cache.catalogue, frames[sound], tracks[sound])
        slots[sound], cadences[sound], loose[sound] = found
    for number in group:
        own = np.flatnonzero(tracks == number)
        track = cache.catalogue.tracks[number]
        astray = lonely[own] | _between_slots(track, frames["time"][own], slots[own], cadences[own])
        strays = {
            int(frames["id"][at]): _why_astray(int(frames["time"][at]), int(cadences[at]))
            for at in own[astray]
        }
        own = own[~astray]
        winners, reasons = _one_per_slot(cache.catalogue, frames[own], slots[own])
        kept = own[winners]
        plan = [
            segment
            for rows in (kept[~loose[kept]], kept[loose[kept]])
            for segment in _segments(
                cache.catalogue,
                number,
                frames[rows],
                Slots(slots[rows], cadences[rows], loose[rows]),
            )
        ]
        _adopt(cache, number, plan)
        cache.catalogue.settle(number, strays | reasons)


def _slots(catalogue: Catalogue, frames: np.ndarray, tracks: np.ndarray) -> Slots:
    times, track = frames["time"], catalogue.tracks[tracks[0]]
    if track.polar:
        starts, is_scan, files = frames["start"], frames["is_scan"], frames["member"]
        sweeps = _first_twins(catalogue, tracks)
        return scan_slots(Scans(times, starts, is_scan, files, tracks, sweeps))
    slots = Slots(*image_slots(times), np.zeros(times.size, bool))
    if track.quantity == "ACRR":
        return slots
    return image_times(times, _between_slots(track, times, *slots[:2]), slots)


def _first_twins(catalogue: Catalogue, tracks: np.ndarray) -> np.ndarray:
    """The track of the first sweep that each frame's sweep repeats within its file, or its own."""
    own = {number: catalogue.tracks[number] for number in np.flatnonzero(np.bincount(tracks))}
    firsts = np.arange(tracks.max() + 1)
    for number, track in own.items():
        if track.variant > 1:
            first = replace(track, variant=1)
            firsts[number] = next((n for n, other in own.items() if other.same_as(first)), number)
    return firsts[tracks]


def _between_slots(
    track: Track, times: np.ndarray, slots: np.ndarray, cadences: np.ndarray
) -> np.ndarray:
    """Frames too far from their slot to stand for it. A sum would cover other rain."""
    if track.polar:
        return np.zeros(times.size, bool)
    slack = cadences / 50 if track.quantity == "ACRR" else np.minimum(cadences / 2, _MOST_OFF)
    return abs(times - slots) > np.maximum(slack, MINUTE)


def _why_astray(time: int, cadence: int) -> str:
    if cadence:
        return (
            f"is dated {format_instant(time)}, between the slots of its series, which has a frame "
            f"every {format_duration(cadence)}. Mend its date, or index it into a cache of its own."
        )
    return (
        f"is dated {format_instant(time)}, over five years from every other file of its series. "
        "Mend its date, or index it into a cache of its own."
    )


def _lonely(times: np.ndarray) -> np.ndarray:
    """Frames that a wrong clock has thrown far from all others."""
    unique = np.unique(times)
    far = np.r_[True, np.diff(unique) > _LONELY, True]
    strays = unique[far[:-1] & far[1:]] if unique.size else unique
    return np.isin(times, strays) & (strays.size < unique.size)


def _one_per_slot(
    catalogue: Catalogue, frames: np.ndarray, slots: np.ndarray
) -> tuple[np.ndarray, dict[int, str]]:
    """The frame to use in each slot, in time order, and why the others are not used.

    The one stamped nearest to the slot wins; of those, the one whose path sorts last.
    """
    order = np.argsort(slots, kind="stable")
    _, starts, counts = np.unique(slots[order], return_index=True, return_counts=True)
    winners, reasons = order[starts], {}
    for place in np.flatnonzero(counts > 1):
        rivals = order[starts[place] : starts[place] + counts[place]]
        names = {rival: catalogue.name_of(int(frames["id"][rival])) for rival in rivals}
        ranks = {
            r: (-abs(frames["time"][r] - slots[r]), names[r], frames["stamp"][r]) for r in rivals
        }
        winners[place] = best = max(rivals, key=ranks.__getitem__)
        for rival in rivals[rivals != best]:
            reasons[int(frames["id"][rival])] = (
                f"is an identical duplicate of {names[best]}, which is used."
                if frames["stamp"][rival] == frames["stamp"][best]
                else f"conflicts with {names[best]}, which is used for "
                f"{format_instant(slots[best])}. Remove the one that is wrong."
            )
    return winners, reasons


def _segments(
    catalogue: Catalogue, number: int, frames: np.ndarray, slots: Slots
) -> Iterator[Segment]:
    """Of frames that are all loose, or none."""
    times, cadences, loose = slots
    # A year bounds what must be copied when a store needs an earlier start or wider codes.
    years = (times - 1).astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64)
    keys = np.stack([years, cadences, times % np.maximum(cadences, 1)])
    breaks = np.flatnonzero(np.diff(keys).any(axis=0)) + 1
    for start, stop in pairwise([0, *breaks, times.size] if times.size else []):
        own = slice(start, stop)
        if loose[start]:
            yield _loose_segment(catalogue, number, frames[own], times[own])
        else:
            yield _segment(catalogue, number, frames[own], times[own], int(cadences[start]))


def _loose_segment(
    catalogue: Catalogue, number: int, frames: np.ndarray, times: np.ndarray
) -> Segment:
    """Each frame takes the next free place after its time, so that a late file moves few others."""
    counter = np.arange(times.size)
    for step in _LOOSE_STEPS:
        wished = -(-times // step)
        places = np.maximum.accumulate(wished - counter) + counter
        if (places - wished).max() <= _MOST_PUSHED:
            break
    segment = _segment(catalogue, number, frames, places * step, step)
    segment.offsets = np.zeros(segment.stamps.size, np.int64)
    segment.offsets[segment.stamps > 0] = times - places * step
    return segment


def _segment(
    catalogue: Catalogue, number: int, frames: np.ndarray, slots: np.ndarray, cadence: int
) -> Segment:
    track, metadata = catalogue.tracks[number], catalogue.metadata[number]
    # All sweeps of a radar get shards of one length, so that a file is read for one job only.
    count = frames_per_stack_shard(_TYPICAL_SWEEP if track.polar else track.geometry.shape, cadence)
    step = max(cadence, 1)
    first = int(slots[0] - (slots[0] - 1) % (count * step) // step * step)
    places = (slots - first) // step
    wanted = {}
    for variable, has in _variables(track, frames["companions"]):
        wanted[variable] = np.zeros(places[-1] + 1, np.int64)
        wanted[variable][places[has]] = frames["stamp"][has]
    packings = {name: first_packing(name, metadata.first_encodings[name]) for name in wanted}
    name = _store_name(track, int(slots[0]))
    return Segment(number, name, first, cadence, count, track.geometry.shape, packings, wanted)


def _variables(track: Track, companions: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield track.quantity, np.ones(companions.size, bool)
    kinds = {text: text.split(",") for text in set(companions) if text}
    for name in sorted({name for names in kinds.values() for name in names} - {track.quantity}):
        yield name, np.isin(companions, [text for text, names in kinds.items() if name in names])


def _store_name(track: Track, time: int) -> str:
    geometry = track.geometry
    view = f"{geometry.elevation:.1f}deg" if isinstance(geometry, Sweep) else track.prodpar
    series = "_".join(filter(None, (track.source, track.product, view, track.quantity)))
    return f"{safe_name(series)}/{format_instant(time - 1)[:4]}"


def _adopt(cache: Cache, track: int, planned: list[Segment]) -> None:
    """A store stays where its slots keep their times. Otherwise a new one takes over."""
    old = cache.segments.of(track)
    unclaimed = {segment.id: segment for segment in old}
    for segment in planned:
        for other in old:
            if other.first <= segment.times[-1] and segment.first <= other.times[-1]:
                shared = segment.packings.keys() & other.packings.keys()
                segment.packings |= {name: other.packings[name] for name in shared}
        if twin := next((o for o in unclaimed.values() if _same_slots(o, segment)), None):
            del unclaimed[twin.id]
            segment.id, segment.name, segment.packings = twin.id, twin.name, twin.packings
            same = all(np.array_equal(twin.wanted[v], segment.wanted[v]) for v in twin.wanted)
            if same and np.array_equal(twin.times, segment.times):
                continue
        cache.segments.save(segment)
    for segment in unclaimed.values():
        cache.segments.retire(segment)


def _same_slots(one: Segment, other: Segment) -> bool:
    return (one.first, one.cadence, one.frames, one.loose, list(one.wanted)) == (
        (other.first, other.cadence, other.frames, other.loose, list(other.wanted))
    )
