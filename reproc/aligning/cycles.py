"""One time axis for radars that scan in unlike cycles.

A scan stands for the time since the radar's previous one. The common axis cuts time at every
radar's scans, and each piece takes from each radar the scan that stands for it.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from reproc.aligning.selecting import NO_FRAME, Selection, Timeline, frames_of_times, picked

_NEVER = np.iinfo(np.int64).max


class Stretches(NamedTuple):
    """The time (start, end] that each frame of a series stands for."""

    starts: np.ndarray
    ends: np.ndarray
    present: np.ndarray

    def over(self, times: np.ndarray) -> np.ndarray:
        """The frame that stands for each of these times, present or not."""
        frames = np.searchsorted(self.ends, times)
        return np.where(np.append(self.starts, _NEVER)[frames] < times, frames, NO_FRAME)

    def seen(self, times: np.ndarray) -> np.ndarray:
        return picked(self.present, self.over(times))


def stretches_of(timeline: Timeline, alone: int = 1) -> Stretches:
    """A single scan that states no cadence stands for `alone` seconds."""
    times, gaps = timeline.times, np.diff(timeline.times, prepend=timeline.times[:1])
    guess = gaps[1:].min() if times.size > 1 else alone
    cadences = np.where(timeline.cadences > 0, timeline.cadences, guess)
    follows = (gaps > 0) & (2 * gaps < 3 * cadences)  # a little late, but none is missing
    return Stretches(times - np.where(follows, gaps, cadences), times, timeline.present)


def common_cycle(timelines: Sequence[Timeline]) -> Selection:
    known = [stretches_of(one) for one in timelines if one.times.size > 1 or one.cadences.any()]
    shortest = min((int((radar.ends - radar.starts).min()) for radar in known), default=1)
    radars = [stretches_of(timeline, shortest) for timeline in timelines]
    times = _common_times(radars)
    frames = np.array([radar.over(times) for radar in radars], np.int32)
    seen = np.array([picked(r.present, own) for r, own in zip(radars, frames, strict=True)])
    # A frame without data is as long as the slot that was missed.
    slots = np.array([frames_of_times(radar.ends, times) >= 0 for radar in radars])
    telling = np.where(np.where(seen.any(axis=0), seen, slots), frames, NO_FRAME)
    picks = np.where(seen, frames, NO_FRAME)
    for radar, own in zip(radars, picks, strict=True):
        own[_awaited(radar, times)] = radar.ends.size - 1
    return Selection(times, _cadences(times, timelines, radars, telling), picks)


def _common_times(radars: Sequence[Stretches]) -> np.ndarray:
    """The times of all scans, the ends of gaps, and the missed slots at which no radar saw."""
    scans = reduce(np.union1d, [radar.ends[radar.present] for radar in radars])
    missed = reduce(np.union1d, [radar.ends[~radar.present] for radar in radars])
    starts = reduce(np.union1d, [radar.starts[radar.present] for radar in radars])
    first = min((radar.ends[0] for radar in radars if radar.ends.size), default=0)
    starts = np.setdiff1d(starts[starts > first], scans)

    def seen(times: np.ndarray) -> np.ndarray:
        return np.any([radar.seen(times) for radar in radars], axis=0)

    return reduce(np.union1d, [scans, starts[seen(starts)], missed[~seen(missed)]])


def _awaited(radar: Stretches, times: np.ndarray) -> np.ndarray:
    """If the record ends before a radar's next scan is due, its last one stands in until then."""
    if not (radar.ends.size and radar.present[-1]):
        return np.zeros(times.size, bool)
    due = 2 * radar.ends[-1] - radar.starts[-1]
    return (times > radar.ends[-1]) & (due > times[-1])


def _cadences(
    times: np.ndarray,
    timelines: Sequence[Timeline],
    radars: Sequence[Stretches],
    frames: np.ndarray,
) -> np.ndarray:
    """The time since the frame before, as far as the radars' `frames` reach back."""
    earliest, latest = np.full(times.size, _NEVER), np.full(times.size, -_NEVER)
    stated, aligned = np.full(times.size, _NEVER), np.ones(times.size, bool)
    for timeline, radar, own in zip(timelines, radars, frames, strict=True):
        earliest = np.minimum(earliest, picked(radar.starts, own, _NEVER))
        latest = np.maximum(latest, picked(radar.starts, own, -_NEVER))
        stated = np.minimum(
            stated,
            picked(np.where(timeline.cadences, timeline.cadences, np.int64(_NEVER)), own, _NEVER),
        )
        aligned &= (own < 0) | (own == frames_of_times(radar.ends, times))
    # Before the first frame, the last scan would have been that of the latest start.
    starts = np.maximum(earliest, np.r_[latest[:1], times[:-1]])
    is_own = aligned & (starts == latest)
    return np.where(is_own, np.where(stated < _NEVER, stated, 0), times - starts)
