"""Which frames fall into which window, what each weighs, and what a window should hold."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from reproc.conventions.timeline import cadence_of, periods_of, present_of, stated_cadence, times_of
from reproc.errors import InputError, warn
from reproc.periods.slots import irregular_seconds, slots
from reproc.periods.windows import Windows
from reproc.times import format_duration, format_instant


@dataclass(frozen=True)
class Cells:
    """Windows side by side. Window k holds the frames `first[k]` up to `stop[k]`."""

    starts: np.ndarray
    ends: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    weights: np.ndarray  # the seconds that each frame stands for; 0 if it is not used
    expected_seconds: np.ndarray
    expected_count: np.ndarray
    image_count: np.ndarray


def cells_of(data: xr.Dataset, windows: Windows, sums: bool, cadence: int | None) -> Cells:
    times, present = times_of(data), present_of(data)
    if not times.size:
        raise InputError("There are no frames to accumulate. Check the selected period.")
    steps = np.full(times.size, cadence) if cadence else cadence_of(data)
    weights = periods_of(data) if sums and "start_time" in data.coords else steps
    if not weights.all():
        warn(
            "One frame does not tell how often frames should come, so its sum is nodata. "
            "Give `cadence`, such as 5min."
        )
        steps = weights = np.full(times.size, windows.span)
        present = np.zeros_like(present)
    _check_weights(times, weights, windows, sums)
    starts, ends = windows.bounds(times)
    schedule = windows.schedule(times)
    first, stop = np.searchsorted(times, [schedule.after, schedule.until], side="right")
    due = _tiling(times, weights, steps, present, starts, ends) if sums else np.ones_like(present)
    _check_spacing(times[due & present], weights[due & present])

    def per_cell(values: np.ndarray) -> np.ndarray:
        running = np.r_[0, np.cumsum(values)]
        return running[stop] - running[first]

    step, slotted = slots(times, weights, schedule)
    even = (ends - starts) % step == 0
    expected = np.where(even, ends - starts + step * (windows.closed == "both"), slotted)
    if not (sums or cadence):
        irregular = irregular_seconds(times, stated_cadence(data), schedule)
        expected = np.where(irregular > 0, irregular, expected)
    count = per_cell(due) + np.rint((expected - per_cell(weights * due)) / step)
    used = due & present
    return Cells(starts, ends, first, stop, weights * used, expected, count, per_cell(used))


def _check_weights(times: np.ndarray, weights: np.ndarray, windows: Windows, sums: bool) -> None:
    if sums and windows.closed != "right":
        raise InputError("Sums already cover (start, end], so `closed` must be right for them.")
    if weights.max() > windows.span:
        raise InputError(
            f"The frame of {format_instant(times[weights.argmax()])} stands for "
            f"{format_duration(weights.max())}, more than a window or its step of "
            f"{format_duration(windows.span)}. Choose a longer one or, if files are missing, "
            "declare the true `cadence`."
        )


def _tiling(
    times: np.ndarray,
    periods: np.ndarray,
    steps: np.ndarray,
    present: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    """The sums that lie end to end from the start of their window. Others overlap them."""
    into_window = times - starts[np.searchsorted(ends, times)]
    overlapping = steps < periods
    due = ~overlapping | (into_window % periods == 0)
    never_fits = overlapping & (into_window % np.maximum(np.gcd(steps, periods), 1) != 0)
    if (astride := present & ((due & (into_window < periods)) | never_fits)).any():
        end, period = times[astride][0], periods[astride][0]
        raise InputError(
            f"The sum from {format_instant(end - period)} to {format_instant(end)} lies across the "
            f"border of a window. Choose a window that is a multiple of {format_duration(period)}, "
            "and a `start_hour` at which a sum starts."
        )
    covered = np.maximum.accumulate(np.where(due & present, times, starts[0]))
    return due & (times - periods >= np.r_[starts[0], covered[:-1]])


def _check_spacing(times: np.ndarray, weights: np.ndarray) -> None:
    close = np.flatnonzero(np.diff(times) < 0.6 * np.minimum(weights[1:], weights[:-1]))
    if close.size:
        raise InputError(
            f"The frames of {format_instant(times[close[0]])} and "
            f"{format_instant(times[close[0] + 1])} are closer than the cadence of "
            f"{format_duration(weights[close[0]])}. Correct `cadence`, or thin the frames."
        )
