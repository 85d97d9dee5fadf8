"""The time axis of a series, with a slot for every file that should be there.

As with a cadence, lost files must not pass for a slower pace, and doubt goes to the quicker one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.ndimage import median_filter, minimum_filter

from reproc.stack.selection import Holding
from reproc.times import HOUR, MINUTE, Duration, Instant, parse_duration, parse_instant

# One cadence, or each cadence keyed by the time after which it holds.
Cadence: TypeAlias = Duration | Mapping[Instant, Duration]

_USUAL_CYCLE = 5 * MINUTE
_NEIGHBOURS, _REACH = 12, 200  # steps on either side


class Axis(NamedTuple):
    times: np.ndarray
    cadences: np.ndarray

    def take(self, index: slice | np.ndarray) -> "Axis":
        return Axis(self.times[index], self.cadences[index])


class Held(NamedTuple):
    """The times that hold a frame. A loose one keeps to no cadence, and has 0."""

    times: np.ndarray
    cadences: np.ndarray
    loose: np.ndarray


def held_in(series: Sequence[Holding]) -> Held:
    segments = [segment for one in series for segment in one.segments]
    held = [segment.times[segment.stamps > 0] for segment in segments]
    times, first = np.unique(np.concatenate(held), return_index=True)
    which = np.repeat(np.arange(len(held)), [own.size for own in held])[first]
    loose = np.array([segment.loose for segment in segments])[which]
    return Held(times, np.array([segment.cadence for segment in segments])[which] * ~loose, loose)


def turns_of(held: Held) -> tuple[np.ndarray, np.ndarray]:
    """How many frames were due since the one before each, and the seconds that each stands for."""
    times, cadences, loose = held
    counts, gaps = _counts(times, cadences), np.diff(times, prepend=times[0])
    # Where the phase changes, a frame may follow the one before too soon for its cadence.
    soon = (gaps > 0) & (gaps < 0.6 * np.minimum(cadences, np.roll(cadences, 1)))
    cadences = np.where(soon, gaps, cadences)
    if not loose.any():
        return counts, cadences
    if times.size == 1:
        return counts, np.array([_USUAL_CYCLE])
    counts[1:] = np.where(loose[1:], turns_in(gaps[1:], _USUAL_CYCLE), counts[1:])
    shares = np.r_[gaps[1] // counts[1], gaps[1:] // counts[1:]]
    after_loose = np.r_[False, loose[:-1]]
    cadences = np.where(after_loose, np.minimum(cadences, gaps), cadences)
    return counts, np.where(loose, shares, cadences)


def _counts(times: np.ndarray, cadences: np.ndarray) -> np.ndarray:
    gaps = np.diff(times, prepend=times[0])
    counts = np.where(cadences > 0, np.rint(gaps / np.maximum(cadences, 1)), 1)
    return np.maximum(counts, 1).astype(np.int64)


def filled(times: np.ndarray, cadences: np.ndarray, counts: np.ndarray | None = None) -> Axis:
    """With the slots that are missing, counted back from each frame to the one before it."""
    counts = _counts(times, cadences) if counts is None else counts
    back = np.repeat(counts.cumsum(), counts) - np.arange(counts.sum()) - 1
    cadences = np.repeat(cadences, counts)
    return Axis(np.repeat(times, counts) - back * cadences, cadences)


def detected_axis(series: Sequence[Holding]) -> Axis:
    held = held_in(series)
    counts, cadences = turns_of(held)
    return filled(held.times, cadences, counts)


def parse_cadence(cadence: Cadence) -> list[tuple[float, int]]:
    """(after, seconds) in time order. The first also holds for all earlier times."""
    if not isinstance(cadence, Mapping):
        return [(-np.inf, parse_duration(cadence, "cadence"))]
    changes = sorted(
        (parse_instant(after, "cadence"), parse_duration(step, "cadence"))
        for after, step in cadence.items()
    )
    return [(-np.inf, step) for _, step in changes[:1]] + list(changes[1:])


def declared_axis(held: np.ndarray, cadence: Cadence) -> Axis:
    """Slots at the declared cadence, over the times that hold a frame."""
    changes = parse_cadence(cadence)
    parts = []
    for (after, step), (until, _) in zip(changes, [*changes[1:], (np.inf, 0)], strict=True):
        phases = held[(held > after) & (held <= until)] % step
        phase = 0 if not phases.size or (phases == 0).any() else int(np.bincount(phases).argmax())
        first, last = int(max(after + 1, held.min())), int(min(until, held.max()))
        times = np.arange(first + (phase - first) % step, last + 1, step)
        parts.append((times, np.full(times.size, step)))
    return Axis(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def on_declared_slots(holding: Holding, cadence: Cadence) -> Holding:
    """Frames that could never lie on a declared slot take the nearest one, if it is free."""
    afters, steps = (np.array(column) for column in zip(*parse_cadence(cadence), strict=True))
    segments = []
    for segment in holding.segments:
        times, held = segment.times, np.flatnonzero(segment.stamps)
        step = steps[afters.searchsorted(times) - 1]
        out_of_step = holding.track.polar and (times % np.gcd(step, segment.cadence)).all()
        if segment.cadence and (segment.loose or out_of_step):
            slots = (times + step // 2) // step * step
            held = held[np.argsort(abs(slots - times)[held], kind="stable")]
            held = held[np.unique(slots[held], return_index=True)[1]]
            held = held[~np.isin(slots[held], holding.times)]
            times[held] = slots[held]
            segment = replace(segment, offsets=times - segment.lattice)
        segments.append(segment)
    return replace(holding, segments=segments)


def gaps_in(times: np.ndarray, present: np.ndarray) -> list[tuple[int, int, int]]:
    """First time, last time and length of each run of absent frames."""
    edges = np.flatnonzero(np.diff(present, prepend=True, append=True)).reshape(-1, 2)
    return [(int(times[a]), int(times[b - 1]), int(b - a)) for a, b in edges]


def turns_in(steps: np.ndarray, fallback: int) -> np.ndarray:
    """How many scans were due in each step: 1 where none is missing."""
    shortest, longest = np.zeros((2, steps.size))
    for period in (3, 2, 1):  # an uneven cycle, such as 7, 3, 7, 3, repeats after several steps
        for part in _repeating(steps, period):
            ends = (steps[part],) * 2 if period == 1 else _range(steps[part], period)
            shortest[part], longest[part] = ends
    steady = np.flatnonzero(longest)
    if not steady.size:
        usual = np.sort(steps)[(steps.size - 1) // 4]
        return np.maximum(np.rint(steps / (usual if usual <= HOUR else fallback)), 1).astype(int)
    low, high = (median_filter(own[steady], 9, mode="nearest") for own in (shortest, longest))
    after = np.minimum(steady.searchsorted(np.arange(steps.size)), steady.size - 1)
    before = np.maximum(after - 1, 0)
    side = np.where(high[before] < high[after], before, after)
    low, high = low[side], high[side]
    is_gap = (longest == 0) & (steps > high + low / 2)
    return np.where(is_gap, np.maximum(np.rint(2 * steps / (low + high)), 2), 1).astype(int)


def _range(steps: np.ndarray, period: int) -> tuple[float, float]:
    means = [steps[n::period].mean() for n in range(period)]
    return min(means), max(means)


def _repeating(steps: np.ndarray, period: int) -> Iterator[slice]:
    """The stretches in which steps recur three times over, unless lost files explain them."""
    earlier, later = steps[:-period], steps[period:]
    alike = abs(later - earlier) <= np.maximum(np.minimum(earlier, later) / 4, 15)
    edges = np.flatnonzero(np.diff(alike & (later <= 2 * HOUR), prepend=False, append=False))
    quickest = minimum_filter(steps, 2 * _NEIGHBOURS + 1)
    for start, stop in edges.reshape(-1, 2).tolist():
        part, cycle = slice(start, stop + period), steps[start : start + period].tolist()
        if stop - start < 2 * period or (period > 1 and max(cycle) < 1.25 * min(cycle)):
            continue
        nothing_quicker = min(quickest[start], quickest[stop]) * 1.6 > max(cycle)
        if nothing_quicker or not _looks_lost(steps, part, period):
            yield part


def _looks_lost(steps: np.ndarray, part: slice, period: int) -> bool:
    own, near = steps[part], steps[max(part.start - _NEIGHBOURS, 0) : part.stop + _NEIGHBOURS]
    shortest, longest = _range(own, period)
    quick = near[near * 1.6 < longest]
    if quick.size < 2:
        return False
    ratio = longest / np.median(quick)
    if abs(ratio / round(ratio) - 1) > 0.07:
        return False
    if period > 1 and shortest >= 4 * MINUTE:  # whole volumes, of which every third is lost
        return True
    if period == 1:
        part = _until_quicker(steps, part, longest / 1.6)
        own = steps[part][steps[part] < 1.5 * longest]
    at_an_end = part.start == 0 or part.stop == steps.size
    return not (own.sum() >= 45 * MINUTE if at_an_end else own.size >= 12 and own.sum() >= 3 * HOUR)


def _until_quicker(steps: np.ndarray, part: slice, quick: float) -> slice:
    """A slow stretch goes on beyond a scan that it has missed."""
    before, after = steps[: part.start][::-1][:_REACH], steps[part.stop :][:_REACH]
    back, on = (int(np.r_[own < quick, True].argmax()) for own in (before, after))
    return slice(part.start - back, part.stop + on)
