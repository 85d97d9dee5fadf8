"""Which scans make each frame of a product, where sweeps have cycles of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reproc.aligning.selecting import NO_FRAME, Selection, Timeline
from reproc.conventions.polar import Timetable, see_the_same, sweep_of
from reproc.geometry.sweep import Sweep
from reproc.gridding.volumes import lowest_first, quantity_in, radar_name

_REPEATED = 0.045  # degrees


class ScannedSweeps(NamedTuple):
    """Those of a volume that hold one quantity, in the order of `Volume.scans`."""

    radar: str
    quantity: str
    geometries: Sequence[Sweep]
    timetable: Timetable
    timelines: Sequence[int]  # their places among all sweeps
    timeline_count: int

    @property
    def angles(self) -> np.ndarray:
        return np.array([sweep.elevation for sweep in self.geometries])

    def selection(self, frames: np.ndarray, cadences: np.ndarray, picks: np.ndarray) -> Selection:
        """`picks` is (frame, sweep)."""
        by_timeline = np.full((self.timeline_count, frames.size), NO_FRAME)
        by_timeline[list(self.timelines)] = picks.T
        return Selection(self.timetable.times[frames], cadences.astype(np.int64), by_timeline)


def sweeps_in(timelines: Sequence[Timeline], quantity: str | None) -> ScannedSweeps:
    radar = radar_name(timelines[0].sample)
    quantity = quantity_in([timeline.sample for timeline in timelines], quantity, radar)
    geometries = {
        n: sweep_of(one.sample) for n, one in enumerate(timelines) if quantity in one.sample
    }
    own = sorted(geometries, key=lambda n: lowest_first(geometries[n]))
    present = np.stack([timelines[n].present for n in own], axis=1)
    cadence = np.stack([timelines[n].cadences for n in own], axis=1)
    timetable = Timetable(timelines[0].times, present, cadence)
    return ScannedSweeps(
        radar, quantity, [geometries[n] for n in own], timetable, own, len(timelines)
    )


def one_sweep(sweeps: ScannedSweeps, ranking: np.ndarray) -> Selection:
    """A frame whenever the first sweep of `ranking` is due. If missed, the next stands in."""
    timetable = sweeps.timetable
    frames = _or_all(timetable.due[:, ranking[0]])
    available = timetable.present[frames][:, ranking]
    picks = np.full((frames.size, len(sweeps.timelines)), NO_FRAME)
    chosen = ranking[available.argmax(axis=1)]
    picks[np.arange(frames.size), chosen] = np.where(available.any(axis=1), frames, NO_FRAME)
    return sweeps.selection(frames, timetable.cadence[frames, ranking[0]], picks)


def all_sweeps(sweeps: ScannedSweeps, max_age: int | None) -> Selection:
    """A frame whenever a sweep is due, from each sweep's latest scan.

    Without `max_age` a scan counts until its sweep is due again.
    """
    (times, present, cadence), due = sweeps.timetable, sweeps.timetable.due
    frames = _or_all(np.count_nonzero(due, axis=1) > 0)
    picks = _latest(due if max_age is None else present)[frames]
    usable = np.take_along_axis(present, picks, axis=0) & (picks >= 0)
    if max_age is not None:
        usable &= times[frames, None] - times[picks] <= max_age
    usable &= present[frames].any(axis=1, keepdims=True)  # older scans alone make no new frame
    picks = _one_per_elevation(np.where(usable, picks, NO_FRAME), sweeps.geometries)
    return sweeps.selection(frames, _cadences(times[frames], cadence[frames], due[frames]), picks)


def _cadences(times: np.ndarray, cadence: np.ndarray, due: np.ndarray) -> np.ndarray:
    """Where tasks take turns, a frame stands for the time since the one before."""
    quickest = np.where(cadence > 0, cadence, cadence.max(axis=1, keepdims=True)).min(axis=1)
    return np.where(due.all(axis=1), quickest, np.minimum(quickest, np.diff(times, prepend=0)))


def _or_all(due: np.ndarray) -> np.ndarray:
    """Times that were selected on purpose give frames, if only absent ones."""
    return np.flatnonzero(due | ~due.any())


def _latest(marks: np.ndarray) -> np.ndarray:
    """For each row and column, the last marked row up to it."""
    rows = np.arange(len(marks), dtype=np.int32)[:, None]
    return np.maximum.accumulate(np.where(marks, rows, NO_FRAME), axis=0)


def _one_per_elevation(picks: np.ndarray, sweeps: Sequence[Sweep]) -> np.ndarray:
    """Of sweeps at one elevation the first counts, which reaches farthest, or a newer twin."""
    for n, sweep in enumerate(sweeps):
        for m, other in enumerate(sweeps[:n]):
            if abs(other.elevation - sweep.elevation) < _REPEATED:
                if see_the_same(other, sweep):
                    picks[picks[:, n] > picks[:, m], m] = NO_FRAME
                picks[picks[:, m] >= 0, n] = NO_FRAME
    return picks
