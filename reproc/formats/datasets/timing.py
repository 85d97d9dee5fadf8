"""The period that each frame covers: by the keys, else by the file, else by custom.

Errors here leave it to the caller to name the dataset.
"""

import numpy as np

from reproc.errors import InputError
from reproc.formats.datasets.calendars import month_of, month_start
from reproc.formats.datasets.frames import FrameTable
from reproc.formats.datasets.header import Header
from reproc.formats.datasets.keys import MONTH, Keys
from reproc.times import DAY, HOUR, format_duration

_FROM_THEIR_START = ("IMERG", "CHIRPS")
_WORDS = {"start": "from its time", "middle": "around its time", "end": "up to its time"}


def spacing_of(stamps: np.ndarray) -> int | str | None:
    steps = np.diff(np.unique(stamps))
    if not steps.size:
        return None
    return MONTH if 28 * DAY <= steps.min() <= 31 * DAY else int(steps.min())


def with_periods(frames: FrameTable, header: Header, keys: Keys, remarks: list[str]) -> FrameTable:
    """`remarks` gets each assumption that a key would settle."""
    has_bounds = frames.have_periods
    if keys.label or keys.sum_over:
        return (_by_keys if has_bounds else _assumed)(frames, header, keys, remarks)
    if has_bounds and (header.stored or _is_over_bounds(frames, header, keys)):
        return frames
    if not has_bounds and _covers_time(frames, header):
        return _assumed(frames, header, keys, remarks)
    if not has_bounds and _may_be_means(frames, header):
        remarks.append(
            "the rates have no time bounds, so each counts for the time up to its own. If they "
            "are means, `label` (start, middle or end) settles their periods."
        )
    return frames.over(frames.stamp, frames.stamp)


def _is_over_bounds(frames: FrameTable, header: Header, keys: Keys) -> bool:
    """A short rate that is stamped within its bounds is in the right window as it stands."""
    if header.kind != "RATE":
        return header.kind == "ACRR"
    if header.method == "mean" or (keys.quantity or "").upper() == "ACRR":
        return True
    is_long = (frames.end - frames.start).max() >= DAY
    return header.method != "point" and bool(is_long or (frames.stamp <= frames.start).any())


def _covers_time(frames: FrameTable, header: Header) -> bool:
    if header.kind != "RATE" or header.stored or header.method == "point":
        return header.kind == "ACRR"
    spacing = spacing_of(frames.stamp)
    is_long = spacing == MONTH or (isinstance(spacing, int) and spacing >= DAY)
    return bool(is_long or header.length or header.product in _FROM_THEIR_START)


def _may_be_means(frames: FrameTable, header: Header) -> bool:
    """Radars give snapshots, and far more often than models and satellites give means."""
    if header.kind != "RATE" or header.stored or header.method == "point":
        return False
    spacing = spacing_of(frames.stamp)
    return header.method == "mean" or (isinstance(spacing, int) and spacing >= HOUR // 2)


def _by_keys(frames: FrameTable, header: Header, keys: Keys, remarks: list[str]) -> FrameTable:
    """The keys outrank the bounds, which fill in what the keys leave open."""
    assert header.times
    at_start, at_end = (frames.stamp == frames.start).all(), (frames.stamp == frames.end).all()
    label = keys.label or ("start" if at_start else "end" if at_end else None)
    length = keys.sum_over or frames.end - frames.start
    stamps = frames.stamp if label else frames.end
    if label == "middle" and not (at_start or at_end):  # months have no exact middle
        stamps = (frames.start + frames.end) // 2
    start, end = periods(stamps, label or "end", length, header.times.calendar)
    if ((start != frames.start) | (end != frames.end)).any():
        remarks.append(
            "its time bounds contradict `label` or `sum_over`. The keys are followed; "
            "remove them to follow the file."
        )
    return frames.over(start, end)


def _assumed(frames: FrameTable, header: Header, keys: Keys, remarks: list[str]) -> FrameTable:
    assert header.times
    stated = keys.sum_over or header.length
    length = stated or spacing_of(frames.stamp) or _lone_length(frames, header)
    _check_ecmwf(header, keys, length)
    if length is None:
        if keys.label in ("start", "middle") or header.product in _FROM_THEIR_START:
            raise InputError("one time does not tell how long its period is. Give `sum_over`.")
        return frames
    known = keys.label or ("start" if _is_as_published(frames, header, length) else None)
    if known and not stated and isinstance(length, int) and (np.diff(frames.stamp) % length).any():
        raise InputError("its times are uneven, and do not tell their periods. Give `sum_over`.")
    label = known or _usual_label(frames, header, length)
    if not known:
        what = "sums" if header.kind == "ACRR" else "values"
        span = "the month in which its time lies"
        span = span if length == MONTH else f"the {format_duration(int(length))} {_WORDS[label]}"
        remarks.append(
            f"the {what} have no time bounds. Each is taken to cover {span}; "
            "`label` (start, middle or end) and `sum_over` settle it."
        )
    return frames.over(*periods(frames.stamp, label, length, header.times.calendar))


def _is_as_published(frames: FrameTable, header: Header, length: int | str) -> bool:
    """IMERG and CHIRPS stamp a period with its start, unless someone has moved their times."""
    if header.product not in _FROM_THEIR_START:
        return False
    return isinstance(length, str) or (length <= DAY and not (frames.stamp % length).any())


def _lone_length(frames: FrameTable, header: Header) -> int | None:
    return int(frames.cadence[0]) or (HOUR if header.product == "ECMWF" else None)


def _check_ecmwf(header: Header, keys: Keys, length: int | str | None) -> None:
    """ERA5's files look alike, whether they hold hours, days or means of days."""
    if header.product != "ECMWF" or header.kind != "ACRR":
        return
    if length == MONTH and not keys.units:
        raise InputError(
            "ERA5's monthly means are in metres a day, although their units say m. "
            "Give `units: m/day`, or `units: m` if these are monthly totals."
        )
    if length != HOUR and keys.label in (None, "end") and not (keys.sum_over or keys.units):
        raise InputError(
            "its times are not hourly, and ERA5 holds sums of one hour even then. Say how long "
            "the sums are with `sum_over`, and what the time marks with `label`."
        )


def _usual_label(frames: FrameTable, header: Header, length: int | str) -> str:
    clocks = set((frames.stamp % DAY).tolist())
    if isinstance(length, str) or header.product == "dated":
        return "start"
    if length < DAY or not clocks <= {0, DAY // 2}:
        return "end"
    if header.kind == "RATE" and length == DAY:  # as CHIRPS, GPCP and the climate models have it
        return "start" if clocks == {0} else "middle"
    raise InputError(
        f"the sums of {format_duration(length)} have no time bounds, so it is open which days they "
        "cover. Say what their time marks: `label: start`, `label: middle` or `label: end`."
    )


def periods(
    stamps: np.ndarray, label: str, length: int | str | np.ndarray, calendar: str
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(length, str):
        months = month_of(stamps - DAY * (label == "end"), calendar)
        return month_start(months, calendar), month_start(months + 1, calendar)
    starts = stamps - {"start": 0, "middle": length // 2, "end": length}[label]
    return starts, starts + length
