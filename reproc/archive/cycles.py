"""A slot for every scan of a radar, whatever its strategy.

Scans are first grouped into volumes on one cadence. Where that does not fit, each sweep gets a
cadence of its own. Scans that keep to no cadence are loose: they stay at their own times.
Each day is judged alone, so that a file that arrives today moves no earlier frame.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d, uniform_filter1d

from reproc.archive.cadence import SAME_TIME, sweep_slots, volume_slots
from reproc.times import DAY, HOUR, MINUTE

_VOLUME = 5 * MINUTE
_EARLY = 30  # seconds by which a sweep may precede its volume
_CREDIBLE_START = 30 * DAY  # from the nominal time


class Scans(NamedTuple):
    """The frames of one radar."""

    time: np.ndarray  # nominal; of a SCAN file, its start if that is just before
    start: np.ndarray  # 0 if unknown
    is_scan: np.ndarray
    file: np.ndarray
    track: np.ndarray
    sweep: np.ndarray  # the same for tracks that repeat one sweep within a file


class Slots(NamedTuple):
    times: np.ndarray
    cadences: np.ndarray  # 0 for a loose frame
    loose: np.ndarray


@dataclass
class _Observations:
    """The distinct scans of one track, in order. Frame `rows[n]` is scan `owner[n]`."""

    rows: np.ndarray
    owner: np.ndarray
    times: np.ndarray
    is_scan: np.ndarray
    slots: np.ndarray
    cadences: np.ndarray
    loose: np.ndarray

    @property
    def days(self) -> np.ndarray:
        return self.times // DAY


def scan_slots(scans: Scans) -> Slots:
    credible = (scans.start > 0) & (abs(scans.start - scans.time) < _CREDIBLE_START)
    scans = scans._replace(start=np.where(credible, scans.start, 0))
    by_track = _split(scans.track, scans.time)
    times = _true_times(scans, by_track)
    slots = Slots(*volume_slots(times, scans.is_scan, scans.track), np.zeros(times.size, bool))
    tracks = [_observations(rows, times, scans, slots) for rows in by_track]
    moments = np.unique(times)
    if (days := _misfit_days(tracks, moments)).size:
        _retime(tracks, days, moments)
        for own in tracks:
            moved = np.isin(own.days, days)[own.owner] | own.loose[own.owner]
            for column, values in zip(slots, (own.slots, own.cadences, own.loose), strict=True):
                column[own.rows[moved]] = values[own.owner[moved]]
    if np.ptp(moments) >= SAME_TIME:  # a lone volume stays in one piece
        _part_repeats(scans, slots)
    slots.cadences[slots.loose] = 0
    return slots


def image_times(times: np.ndarray, astray: np.ndarray, slots: Slots) -> Slots:
    """Images leave their slots on the days on which they keep to no cadence."""
    order = np.argsort(times, kind="stable")
    first = np.diff(times[order], prepend=-DAY) >= SAME_TIME
    rows, owner = order[first], first.cumsum() - 1
    own, days = (times[rows], slots.times[rows], slots.cadences[rows]), times[rows] // DAY
    lost = astray[rows] | (np.diff(own[1], prepend=-DAY) <= 0)
    free = (_daily(days, lost) >= 2) | (_drifts(*own[:2]) & (_daily(days, _false_gaps(*own)) > 0))
    loose, exact = np.zeros(times.size, bool), times.copy()
    loose[order], exact[order] = free[owner], own[0][owner]
    return Slots(np.where(loose, exact, slots.times), np.where(loose, 0, slots.cadences), loose)


def _split(keys: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """The rows of each key, in time order."""
    order = np.lexsort((times, keys))
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _true_times(scans: Scans, by_track: list[np.ndarray]) -> np.ndarray:
    """On a day on which different scans share a nominal time, files go by their first start."""
    days = []
    for rows in by_track:
        times, starts = scans.time[rows], scans.start[rows]
        both_known = (starts[1:] > 0) & (starts[:-1] > 0)
        apart = abs(np.diff(np.where(starts > 0, starts, times)))
        distinct = apart >= np.where(both_known, SAME_TIME, _VOLUME - MINUTE)
        days.append(times[1:][(np.diff(times) < SAME_TIME) & distinct] // DAY)
    doubted = np.isin(scans.time // DAY, np.concatenate(days)) & (scans.start > 0)
    times = scans.time.copy()
    times[doubted] = _least(scans.file[doubted], scans.start[doubted])
    return times


def _least(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the least value of its key."""
    kinds, which = np.unique(keys, return_inverse=True)
    least = np.full(kinds.size, np.iinfo(np.int64).max)
    np.minimum.at(least, which, values)
    return least[which]


def _observations(rows: np.ndarray, times: np.ndarray, scans: Scans, slots: Slots) -> _Observations:
    rows = rows[np.argsort(times[rows], kind="stable")]
    starts = scans.start[rows]
    # One scan may come both in a volume and on its own, under different nominal times.
    twice = (starts > 0) & (np.diff(starts, prepend=0) == 0)
    twice &= np.diff(slots.times[rows], prepend=0) == 0
    first = (np.diff(times[rows], prepend=-DAY) >= SAME_TIME) & ~twice
    own = rows[first]
    columns = (column[own] for column in (times, scans.is_scan, *slots))
    return _Observations(rows, first.cumsum() - 1, *columns)


def _daily(days: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the sum of the values of its day."""
    return np.bincount(days - days[0], values)[days - days[0]]


def _share(days: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return _daily(days, marks) / _daily(days, np.ones(days.size))


def _slips(times: np.ndarray, slots: np.ndarray, cadences: np.ndarray) -> np.ndarray:
    """By how many cadences each step between slots exceeds that between the scans."""
    steps = np.diff(times, prepend=times[0])
    excess = (np.diff(slots, prepend=slots[0]) - steps) / np.maximum(cadences, 1)
    return np.where(steps <= np.maximum(4 * cadences, HOUR // 2), excess, 0)


def _false_gaps(times: np.ndarray, slots: np.ndarray, cadences: np.ndarray) -> np.ndarray:
    skips = np.diff(slots, prepend=slots[0]) >= 2 * cadences
    return skips & (_slips(times, slots, cadences) > 0.5)


def _drifts(times: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Whether the scans of each day move steadily against their slots."""
    days, moves = times // DAY, np.diff(times - slots, prepend=times[0] - slots[0])
    drifts = np.zeros(times.size, bool)
    for own in np.maximum(moves, 0), np.maximum(-moves, 0):
        drifts |= (_share(days, own > 0) >= 0.75) & (_daily(days, own) >= 90)
        for_a_while = (minimum_filter1d(own, 10) > 0) & (uniform_filter1d(own, 10) >= 6)
        drifts |= _daily(days, for_a_while) > 0
    return drifts


def _wanders(times: np.ndarray, slots: np.ndarray, cadences: np.ndarray) -> np.ndarray:
    """Whether, on each scan's day, the slots keep another pace than the scans."""
    days, slips = times // DAY, _slips(times, slots, cadences)
    slipped, hides_a_gap = abs(slips) >= 0.45, slips < -0.85
    often = (_daily(days, slipped) >= 3) & (_share(days, slipped) >= 0.08)
    lags = times - slots
    outside = _daily(days, (lags < -2 * MINUTE) | ((lags > cadences) & (cadences > 0))) > 0
    gaps = _daily(days, _false_gaps(times, slots, cadences) | hides_a_gap) > 0
    return often | outside | gaps | _drifts(times, slots)


def _pauses(times: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The seconds before each scan in which no other began."""
    return times - np.r_[moments[0] - DAY, moments][np.searchsorted(moments, times - 2)]


def _stands_apart(own: _Observations, moments: np.ndarray) -> np.ndarray:
    """Scans that come long after their slot, and after a pause, are a task of their own."""
    late = (own.times - own.slots >= _VOLUME) & (_pauses(own.times, moments) >= 3 * MINUTE)
    in_a_row = 8 if own.is_scan.any() else 3  # lost files of other sweeps leave pauses too
    lasting = minimum_filter1d(late.astype(np.int8), in_a_row, mode="constant") > 0
    return lasting | ((_daily(own.days, late) >= 3) & (_share(own.days, late) > 0.8))


def _misfit_days(tracks: list[_Observations], moments: np.ndarray) -> np.ndarray:
    found = []
    for own in tracks:
        collides = np.diff(own.slots, prepend=-DAY) <= 0
        apart = _stands_apart(own, moments)
        found.append(own.days[collides | apart | _wanders(own.times, own.slots, own.cadences)])
    misfits = np.unique(np.concatenate(found))
    # A day with few hours of data cannot speak for itself.
    days, first, counts = np.unique(moments // DAY, return_index=True, return_counts=True)
    short = days[moments[first + counts - 1] - moments[first] < 3 * HOUR]
    return np.union1d(misfits, np.intersect1d(short, np.r_[misfits - 1, misfits + 1]))


def _retime(tracks: list[_Observations], days: np.ndarray, moments: np.ndarray) -> None:
    chosen = [np.isin(own.days, days) for own in tracks]
    known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}  # the sweeps of a file have one time
    for own, here in zip(tracks, chosen, strict=True):
        if here.any():
            if (key := own.times.tobytes()) not in known:
                known[key] = sweep_slots(own.times)
            _take_own_cadence(own, here, *known[key])
    _align_sweep_files(tracks, chosen, days)
    for own, here in zip(tracks, chosen, strict=True):
        _let_go(own, here)
    _join_moments(tracks)
    _follow_leaders(tracks, moments)
    for own in tracks:
        _keep_order(own)


def _take_own_cadence(
    own: _Observations, here: np.ndarray, slots: np.ndarray, cadences: np.ndarray
) -> None:
    misses, steps = abs(own.times - slots), np.diff(slots, prepend=slots[0] - cadences[0])
    order = np.lexsort((misses, slots))
    nearest = np.zeros(slots.size, bool)
    nearest[order[np.diff(slots[order], prepend=-DAY) > 0]] = True
    bound = nearest & (cadences > 0) & (cadences <= np.maximum(own.cadences, HOUR))
    bound &= _share(own.days, misses <= np.clip(cadences / 4, SAME_TIME, 150)) >= 0.8
    bound &= _share(own.days, steps == cadences) >= 0.6
    # A volume keeps a slot that suits it, as it does on the days around.
    phases = slots % np.maximum(cadences, 1)
    stays = ~own.is_scan & (own.cadences == cadences) & (phases < _VOLUME)
    own.slots[here] = np.where(bound, slots - phases * stays, own.times)[here]
    own.cadences[here], own.loose[here] = cadences[here], ~bound[here]


def _align_sweep_files(
    tracks: list[_Observations], chosen: list[np.ndarray], days: np.ndarray
) -> None:
    """A sweep joins the turn of the radar's quickest cycle in which it began."""
    quickest = np.full(days.size, DAY)
    bound = [np.flatnonzero(here & ~own.loose) for own, here in zip(tracks, chosen, strict=True)]
    for own, rows in zip(tracks, bound, strict=True):
        np.minimum.at(quickest, days.searchsorted(own.days[rows]), own.cadences[rows])
    turns = np.where(quickest % _VOLUME == 0, _VOLUME, quickest)
    for own, rows in zip(tracks, bound, strict=True):
        turn = turns[days.searchsorted(own.days[rows])]
        fits = own.is_scan[rows] & (own.cadences[rows] % turn == 0) & (turn <= _VOLUME + MINUTE)
        rows, turn = rows[fits], turn[fits]
        if rows.size:
            lag = int(np.median(own.times[rows] - own.slots[rows]))
            own.slots[rows] = (own.slots[rows] + lag + _EARLY) // turn * turn


def _let_go(own: _Observations, here: np.ndarray) -> None:
    """Where a sweep's own cadence does not fit either, its scans come loose."""
    if (rows := np.flatnonzero(~own.loose)).size:
        rows = rows[_wanders(own.times[rows], own.slots[rows], own.cadences[rows]) & here[rows]]
        own.slots[rows], own.loose[rows] = own.times[rows], True


def _join_moments(tracks: list[_Observations]) -> None:
    """A loose sweep of a volume takes the slot of the other sweeps of its file."""
    times = np.concatenate([own.times[~own.loose & ~own.is_scan] for own in tracks])
    slots = np.concatenate([own.slots[~own.loose & ~own.is_scan] for own in tracks])
    times, first = np.unique(times, return_index=True)
    for own in tracks:
        shared = own.loose & np.isin(own.times, times)
        own.slots[shared] = slots[first[times.searchsorted(own.times[shared])]]


def _follow_leaders(tracks: list[_Observations], moments: np.ndarray) -> None:
    """Loose files of one sweep form volumes, at the time of the sweep that opens them."""
    free = [own for own in tracks if (own.loose & own.is_scan).any()]
    free.sort(key=lambda own: -round(np.median(_pauses(own.times, moments)) / 10))
    waiting = [np.flatnonzero(own.loose & own.is_scan) for own in free]
    first, last = moments[[0, -1]] // DAY
    while sum(rows.size > 0 for rows in waiting) > 1:
        times = [own.times[rows] for own, rows in zip(free, waiting, strict=True)]
        counts = np.array([np.bincount(t // DAY - first, None, last - first + 1) for t in times])
        leaders = (counts >= 0.8 * counts.max(axis=0)).argmax(axis=0)
        leads = [leaders[t // DAY - first] == n for n, t in enumerate(times)]
        openings = np.sort(np.concatenate([t[at] for t, at in zip(times, leads, strict=True)]))
        for n, own in enumerate(free):
            rows = waiting[n][~leads[n]]
            if rows.size:
                own.slots[rows], joined = _openings_of(own.times[rows], openings)
                rows = rows[~joined]
            waiting[n] = rows


def _openings_of(times: np.ndarray, openings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each scan's volume opened, or would have, and whether it belongs to these volumes."""
    lags = times - openings[np.maximum(openings.searchsorted(times + 2, side="right") - 1, 0)]
    usual = median_filter(lags, 5, mode="mirror")
    steady = abs(lags - usual) <= SAME_TIME
    joined = (_share(times // DAY, steady) >= 0.7) & (usual >= -2) & (usual < _VOLUME)
    return times - np.where(steady, lags, usual) * joined, joined


def _keep_order(own: _Observations) -> None:
    """Where two rules meet, scans may have swapped places or met in a slot. These come loose."""
    while (later := np.flatnonzero(np.diff(own.slots) <= 0) + 1).size:
        rows = np.where(own.slots[later] == own.times[later], later - 1, later)
        own.slots[rows], own.loose[rows] = own.times[rows], True


def _part_repeats(scans: Scans, slots: Slots) -> None:
    """A sweep that a volume repeats is a later observation, unless it follows at once."""
    repeated = np.unique(scans.sweep[scans.sweep != scans.track])
    rows = np.flatnonzero(np.isin(scans.sweep, repeated) & (scans.start > 0))
    keys = scans.file[rows] * (scans.sweep.max() + 1) + scans.sweep[rows]
    delays = scans.start[rows] - _least(keys, scans.start[rows])
    later = (delays >= MINUTE) & (delays < HOUR)
    slots.times[rows[later]] += delays[later]
    slots.loose[rows[later]] = True
