"""The ends of a record: a frame on its border opens no month, season or year of its own.

An archive of 2023 starts with the file of 1 January 00:00, which belongs to December 2022. Were it
counted, that December would be a month with nearly all its data missing. A batch cannot tell
whether it holds an end of the record, so steps apply this to a whole series, or through the plan.
"""

import numpy as np

from reproc.conventions.groups import instants_of, period_numbers
from reproc.times import DAY

_LONGEST_STEP = 7 * DAY  # a frame further from its neighbour is a fair part of its month


def proper_frames(times: np.ndarray, instants: np.ndarray, unit: str) -> slice:
    """The frames of a record, without a first or last one that is alone in its `unit`."""
    if times.size < 3:  # neither of two frames is the border of the other
        return slice(0, times.size)
    outer, inner = [0, -1], [1, -2]
    alone = period_numbers(instants[outer], unit) != period_numbers(instants[inner], unit)
    first, last = alone & (abs(times[outer] - times[inner]) <= _LONGEST_STEP)
    return slice(int(first), times.size - int(last))


def proper_in_groups(times: np.ndarray, sums: bool, unit: str) -> slice:
    """The same from the times alone, which is all that a plan has."""
    spans = np.zeros_like(times)
    if sums and times.size > 2:
        steps = np.diff(times)  # the smaller of two, in case a frame is missing
        spans[:2], spans[-2:] = steps[:2].min(), steps[-2:].min()
    return proper_frames(times, instants_of(times, spans), unit)


def proper_sums(times: np.ndarray, images: np.ndarray) -> slice:
    """The sums, without a first or last one that a lone image on the record's border has made.

    One image of two is a fair part of its window, so it is kept unless it opens a month.
    """
    if images.size < 2:
        return slice(0, images.size)
    months = proper_in_groups(times, True, "month")
    alone = np.array([months.start > 0, months.stop < times.size])
    first, last = (images[[0, -1]] == 1) & (images[[1, -2]] > np.where(alone, 1, 2))
    return slice(int(first), images.size - int(last))


def extent_of(times: np.ndarray) -> tuple[int, int]:
    """The stretch (after, until] of these times. Of none, it is empty."""
    return (int(times[0]) - 1, int(times[-1])) if times.size else (0, 0)
