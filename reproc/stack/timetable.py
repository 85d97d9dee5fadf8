"""When each sweep of a radar was due. The volume's time axis holds the times of all of them.

Between two of its turns a sweep rests, and has no cadence. One that the radar has not scanned for
a while is out of service, and is due whenever its nearest neighbour is, which may stand in for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from reproc.archive.cadence import sweep_slots
from reproc.conventions.polar import see_the_same
from reproc.geometry.beam import far_range
from reproc.geometry.sweep import Sweep
from reproc.stack.axis import Axis, Held, filled, held_in, turns_of
from reproc.stack.selection import Holding
from reproc.times import HOUR, MINUTE

_MOST_MISSED = 3  # in a row; with more, a sweep is out of service
_SUCCESSOR = 1.0  # degrees


@dataclass(frozen=True)
class _Turns:
    """When one sweep was due, and the first and last scan of each spell of service."""

    due: Axis
    firsts: Axis
    lasts: Axis


class Strategy:
    """`sweeps` has the tracks of each sweep."""

    def __init__(self, sweeps: Sequence[Sequence[Holding]]) -> None:
        self._geometries = [_geometry(own[0]) for own in sweeps]
        self._turns = _with_twins(_all_turns([held_in(own) for own in sweeps]), self._geometries)

    def axis(self) -> Axis:
        """With absent frames where the radar was silent."""
        due = _union([own.due for own in _distinct(self._turns)])
        return filled(due.times, due.cadences)

    def cadences(self, axis: Axis, *, declared: bool) -> np.ndarray:
        """By time and sweep, and 0 where one rests.

        A `declared` cadence holds for all sweeps but those that are slower than others.
        """
        own = np.empty((len(self._turns), axis.times.size), np.int32)
        usual = [np.median(turns.due.cadences) for turns in self._turns]
        slow = 1.4 * max(min(usual), axis.cadences.min(initial=HOUR))
        for n, cadence in enumerate(usual):
            own[n] = axis.cadences if declared and cadence < slow else self._column(n, axis.times)
        uneven = ((own >= 0) & (own != axis.cadences)).any(axis=0)
        whole = [self._or_neighbours(n, own, uneven, axis) for n in range(len(own))]
        return np.stack(whole, axis=1)

    def _column(self, n: int, times: np.ndarray) -> np.ndarray:
        """The cadence where the sweep is due, 0 where it rests and −1 out of service."""
        due, (opens, closes) = self._turns[n].due, self._service(n)
        serves = times < np.maximum.accumulate(np.r_[0, closes])[opens.searchsorted(times)]
        at = np.minimum(due.times.searchsorted(times), due.times.size - 1)
        return np.where(due.times[at] == times, due.cadences[at], serves - 1)

    def _service(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """A spell reaches one cycle beyond its scans, unless a like sweep hands over to it."""
        elevation, own = self._geometries[n].elevation, self._turns[n]
        pairs = zip(self._turns, self._geometries, strict=True)
        like = [turns for turns, sweep in pairs if abs(sweep.elevation - elevation) <= _SUCCESSOR]
        ends = np.sort(np.concatenate([[0], *(turns.lasts.times for turns in like)]))
        starts = np.sort(np.concatenate([[2**62], *(turns.firsts.times for turns in like)]))
        handed = ends[ends.searchsorted(own.firsts.times) - 1]
        taken = starts[starts.searchsorted(own.lasts.times, side="right")]
        opens = np.maximum(own.firsts.times - own.firsts.cadences, handed)
        closes = np.minimum(own.lasts.times + own.lasts.cadences, taken)
        order = np.argsort(opens)
        return opens[order], closes[order]

    def _or_neighbours(self, n: int, own: np.ndarray, uneven: np.ndarray, axis: Axis) -> np.ndarray:
        column = np.where(own[n] < 0, axis.cadences, own[n]).astype(np.int32)
        rows, sweeps = np.flatnonzero((own[n] < 0) & uneven), self._geometries
        ranks = [(round(abs(s.elevation - sweeps[n].elevation), 1), -far_range(s)) for s in sweeps]
        for other in sorted(range(len(sweeps)), key=ranks.__getitem__):
            found = own[other, rows]
            column[rows[found >= 0]] = found[found >= 0]
            rows = rows[found < 0]
        return column


def _geometry(holding: Holding) -> Sweep:
    assert isinstance(holding.track.geometry, Sweep)
    return holding.track.geometry


def _distinct(turns: Sequence[_Turns]) -> list[_Turns]:
    return list({id(own): own for own in turns}.values())


def _all_turns(sweeps: Sequence[Held]) -> list[_Turns]:
    keys = [b"".join(column.tobytes() for column in held) for held in sweeps]
    kinds = dict(zip(keys, sweeps, strict=True))  # the sweeps of one task share their times
    marks = np.unique(np.concatenate([held.times for held in kinds.values()]))
    found = {}
    for key, held in kinds.items():
        found[key] = _turns(held, marks)
        if held.loose.any():
            marks = np.union1d(marks, found[key].due.times)
    return [found[key] for key in keys]


def _turns(held: Held, marks: np.ndarray) -> _Turns:
    held = held._replace(cadences=_own_cadences(held))
    held = held._replace(loose=held.loose | _uneven(held))
    counts, cadences = turns_of(held)
    opens = counts > _MOST_MISSED + 1
    opens[0] = True
    counts[opens] = 1
    scans, due = Axis(held.times, cadences), filled(held.times, cadences, counts)
    if held.loose.any():
        due = _onto(marks, due, np.repeat(held.loose, counts))
    return _Turns(due, scans.take(opens), scans.take(np.roll(opens, -1)))


def _own_cadences(held: Held) -> np.ndarray:
    """A sweep may come in every second or third volume only."""
    steps = np.diff(held.times)
    if not ((steps[1:] == steps[:-1]) & (steps[1:] > held.cadences[2:]) & ~held.loose[2:]).any():
        return held.cadences
    slots, cadences = sweep_slots(held.times)
    slower = (slots == held.times) & (cadences % np.maximum(held.cadences, 1) == 0)
    return np.where(slower & (cadences <= HOUR) & ~held.loose, cadences, held.cadences)


def _uneven(held: Held) -> np.ndarray:
    """Steps of 2, 8, 2, 8 minutes fit a quick cadence, but tell of a sweep that comes twice."""
    steps, quick = np.diff(held.times), held.cadences < 4 * MINUTE
    recurs = np.zeros(held.times.size, bool)
    for period in (2, 3) if quick.any() else ():
        same = (steps[period:] == steps[:-period]) & (steps[period:] > held.cadences[period + 1 :])
        recurs[period + 1 :] |= same
    return quick & (uniform_filter1d(recurs.astype(float), 25) > 0.25)


def _onto(marks: np.ndarray, due: Axis, guessed: np.ndarray) -> Axis:
    """The time of a loose scan that was missed is a guess. One that others have is a better one."""
    after = np.minimum(marks.searchsorted(due.times), marks.size - 1)
    earlier, later = marks[np.maximum(after - 1, 0)], marks[after]
    nearest = np.where(abs(due.times - earlier) < abs(later - due.times), earlier, later)
    near = guessed & (abs(nearest - due.times) < due.cadences / 3)
    return Axis(np.where(near, nearest, due.times), due.cadences)


def _with_twins(turns: list[_Turns], sweeps: Sequence[Sweep]) -> list[_Turns]:
    """Sweeps that see the same are one sweep that is scanned more often."""
    groups: list[list[int]] = []
    for n, sweep in enumerate(sweeps):
        group = next((group for group in groups if see_the_same(sweeps[group[0]], sweep)), None)
        group.append(n) if group else groups.append([n])
    merged = list(turns)
    for group in groups:
        if len(own := _distinct([turns[n] for n in group])) > 1:
            due = _union([one.due for one in own])
            steps = np.diff(due.times, prepend=0)
            spells = {
                name: Axis(*map(np.concatenate, zip(*(getattr(o, name) for o in own), strict=True)))
                for name in ("firsts", "lasts")
            }
            whole = replace(own[0], due=Axis(due.times, np.minimum(due.cadences, steps)), **spells)
            for n in group:
                merged[n] = whole
    return merged


def _union(axes: Sequence[Axis]) -> Axis:
    """At each time, the quickest cadence."""
    if len(axes) == 1:
        return axes[0]
    times, cadences = (np.concatenate(column) for column in zip(*axes, strict=True))
    order = np.lexsort((cadences, times))
    return Axis(times, cadences).take(order[np.diff(times[order], prepend=0) > 0])
