"""How much time a window should hold, where scans come unevenly or not at all."""

import numpy as np

from reproc.kinds.step import Schedule


def irregular_seconds(times: np.ndarray, cadences: np.ndarray, schedule: Schedule) -> np.ndarray:
    """The time that each window should hold, or 0 where that is its length or its count of slots.

    It is the time that the window's frames stand for, and that of the holes between them. A frame
    counts wholly for the window of its time, so the sum may be more or less than the length.
    """
    first, stop = np.searchsorted(times, [schedule.after, schedule.until], side="right")
    last, steps = stop - 1, np.maximum(cadences, 1)
    head, gaps = np.minimum(first, last), np.diff(times, prepend=times[0])

    def total(values: np.ndarray, skip: int = 0) -> np.ndarray:
        running = np.r_[0, np.cumsum(values)]
        return running[stop] - running[np.minimum(first + skip, stop)]

    holes = _hole(gaps - cadences, cadences)
    lead = _hole(times[head] - cadences[head] - schedule.after, cadences[head])
    tail = schedule.until - times[last]
    # No scan is missed at the end if none was due, or if the next frame reaches back over it.
    longest = np.maximum.reduceat(np.r_[cadences, 0], np.c_[first, stop].ravel())[::2]
    is_due = tail >= longest
    is_bridged = is_due & reached_by_next(times, cadences, schedule)
    seconds = total(cadences) + total(holes, 1) + lead + tail * (is_due & ~is_bridged)
    uneven = total((np.diff(cadences, prepend=0) != 0) | (gaps % steps != 0), 1) > 0
    step, slotted = slots(times, steps, schedule)
    length = schedule.until - schedule.after
    usual = np.where(length % step == 0, length, slotted)
    is_known = (first < stop) & (total(cadences == 0) == 0)
    return np.where(is_known & (uneven | is_bridged) & (seconds != usual), seconds, 0)


def reached_by_next(times: np.ndarray, cadences: np.ndarray, schedule: Schedule) -> np.ndarray:
    """The windows whose last frame is a cycle or more early, and followed without a hole."""
    last = np.searchsorted(times, schedule.until, side="right") - 1
    is_followed = np.r_[_hole(np.diff(times) - cadences[1:], cadences[1:]) == 0, False]
    return is_followed[last] & (schedule.until - times[last] >= cadences[last])


def _hole(seconds: np.ndarray, cadences: np.ndarray) -> np.ndarray:
    return np.where(2 * seconds > cadences, seconds, 0)  # less is jitter


def slots(
    times: np.ndarray, weights: np.ndarray, schedule: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    """The step of each window's first frame, and the seconds of all slots at that step."""
    nearest = np.minimum(np.searchsorted(times, schedule.after, side="right"), times.size - 1)
    step, time = weights[nearest], times[nearest]
    return step, ((schedule.until - time) // step - (schedule.after - time) // step) * step
