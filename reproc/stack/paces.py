"""How many scans are missing between frames that keep to no cadence.

As with a cadence, lost files must not pass for a slower pace, and doubt goes to the quicker one.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter, minimum_filter

from reproc.times import HOUR, MINUTE

_NEIGHBOURS, _REACH = 12, 200  # steps on either side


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
