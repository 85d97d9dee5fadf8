"""Accumulation windows: fixed, by the calendar, or moving. Each is labelled by its end."""

import re
from dataclasses import dataclass, replace

import numpy as np

from reproc.conventions.groups import CALENDAR, instants_of, period_numbers, period_starts
from reproc.errors import ParameterError, choose, suggest
from reproc.kinds.step import Schedule
from reproc.periods.edges import proper_frames
from reproc.times import DAY, HOUR, MINUTE, Duration, format_duration, parse_duration


@dataclass(frozen=True)
class Windows:
    length: int | str  # seconds, or a key of CALENDAR
    every: int | None = None  # for moving windows
    offset: int = 0  # seconds from 00:00 UTC to a border
    closed: str = "right"

    @property
    def span(self) -> int:
        """The longest that a window can be, in seconds."""
        return self.length if isinstance(self.length, int) else CALENDAR[self.length][0] * 31 * DAY

    @property
    def cells(self) -> "Windows":
        """The windows, side by side, that these are made of."""
        return replace(self, length=self.every, every=None) if self.every else self

    def bounds(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Starts and ends of the windows, from that of the first time to that of the last."""
        cells = self.cells
        first, last = cells._number(self._instants(times[[0, -1]]))
        borders = cells._border(np.arange(first, last + 2))
        return (borders[1:] - self.span if self.every else borders[:-1]), borders[1:]

    def schedule(self, times: np.ndarray) -> Schedule:
        starts, ends = self.bounds(times)
        return Schedule(ends, starts - (self.closed != "right"), ends - (self.closed == "left"))

    def opening(self, times: np.ndarray) -> slice:
        """Those of a whole record's times that open a window."""
        if isinstance(self.length, int):
            return slice(0, times.size)
        return proper_frames(times, self._instants(times), self.length)

    def _instants(self, times: np.ndarray) -> np.ndarray:
        """On a clock whose day starts with the windows. No sum lies across their borders."""
        return (times if self.closed == "left" else instants_of(times)) - self.offset

    def _number(self, instants: np.ndarray) -> np.ndarray:
        if isinstance(self.length, int):
            return instants // self.length
        return period_numbers(instants, self.length)

    def _border(self, numbers: np.ndarray) -> np.ndarray:
        if isinstance(self.length, int):
            return numbers * self.length + self.offset
        return period_starts(numbers, self.length) + self.offset


def windows_from(
    window: Duration, every: Duration | None, start_hour: float | str, closed: str
) -> Windows:
    length, closed = _length(window), choose("closed", closed, ("right", "left", "both"))
    step = None if every is None else parse_duration(every, "every")
    if step and (isinstance(length, str) or length % step):
        shown = format_duration(step)
        raise ParameterError("every", f"a moving window must be a fixed multiple of {shown}.")
    if step not in (None, length) and closed == "both":
        raise ParameterError("closed", "moving windows are closed on one side: right or left.")
    return Windows(length, None if step == length else step, _offset(start_hour), closed)


def _length(window: object) -> int | str:
    name = re.sub(r"^1\s*", "", str(window).strip().lower())
    name = {"p1m": "month", "p1y": "year"}.get(name, name)
    if name in CALENDAR:
        return name
    if name in ("hour", "day"):
        return parse_duration(f"1{name}")
    if isinstance(window, str) and window.isalpha():
        hint = suggest(window, ["hour", "day", *CALENDAR])
        raise ParameterError("window", f"'{window}' is no duration or calendar period. {hint}")
    return parse_duration(window, "window")


def _offset(start_hour: float | str) -> int:
    text = str(start_hour).strip()
    if clock := re.fullmatch(r"(\d\d?):([0-5]\d)(:00)?\s*(Z|UTC)?", text, re.IGNORECASE):
        seconds = int(clock[1]) * HOUR + int(clock[2]) * MINUTE
    else:
        seconds = round(float(text) * HOUR) if re.fullmatch(r"\d+(\.\d*)?", text) else -1
    if not 0 <= seconds < DAY:
        raise ParameterError("start_hour", f"'{text}' is no UTC hour. Write it like 6 or 05:50.")
    return seconds
