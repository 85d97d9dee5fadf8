"""When a field was observed, and which period an accumulation covers."""

import re
from datetime import date
from typing import Any, NamedTuple

from reproc.errors import ParameterError
from reproc.odim.scope import ASK_PRODUCER, RefusalError, Scope, as_text
from reproc.times import DAY, HOUR, MINUTE, parse_duration

_EPOCH = date(1970, 1, 1).toordinal()
_YEARS = range(1900, 2200)
_SLOT = 5 * MINUTE


class Times(NamedTuple):
    time: int
    start: int | None
    end: int | None


def times_of(scope: Scope, quantity: str, fallback: int | None, need_time: bool) -> Times:
    """`fallback` stands in for a missing nominal time."""
    nominal, start, end = stamp(scope, ""), stamp(scope, "start"), stamp(scope, "end")
    if nominal is None:
        nominal = next((time for time in (fallback, end, start) if time is not None), None)
        if nominal is None and need_time:
            raise RefusalError(f"what/date and what/time are missing or invalid. {ASK_PRODUCER}")
        if nominal is None:
            scope.note("there is no date and time; 1970-01-01 00:00 stands in")
            return Times(0, None, None)
        scope.note("the nominal time is missing or invalid; the time of observation is used")
    if quantity == "ACRR":
        start, end = _accumulation(scope, nominal, start, end)
        return Times(end, start, end)
    return Times(nominal, start, end)


def stamp(scope: Scope, prefix: str) -> int | None:
    """what/{prefix}date and time in seconds. A start or end without a date is near the nominal."""
    clock = _clock(scope.what.get(f"{prefix}time"))
    if clock is None:
        return None
    if prefix and f"{prefix}date" not in scope.what and (nominal := stamp(scope, "")) is not None:
        return nominal + (clock - nominal + DAY // 2) % DAY - DAY // 2
    day = _day(scope.what.get(f"{prefix}date"))
    return None if day is None else day * DAY + clock


def _day(value: Any) -> int | None:
    match = re.fullmatch(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)", as_text(value))
    if not match or int(match[1]) not in _YEARS:
        return None
    try:
        return date(*map(int, match.groups())).toordinal() - _EPOCH
    except ValueError:
        return None


def _clock(value: Any) -> int | None:
    text = as_text(value)
    if isinstance(value, int | float) or (len(text) == 5 and text.isdigit()):
        text = text.zfill(6)  # a number has lost its leading zeros
    match = re.fullmatch(r"(\d\d):?([0-5]\d)(?::?([0-5]\d|60)(?:\.\d*)?)?Z?", text)
    if not match:
        return None
    seconds = int(match[1]) * HOUR + int(match[2]) * MINUTE + int(match[3] or 0)
    return seconds if seconds <= DAY else None


def _accumulation(
    scope: Scope, nominal: int, start: int | None, end: int | None
) -> tuple[int | None, int]:
    length = _stated_length(scope)
    if start is not None and end is not None and start > end:
        scope.note("an accumulation starts after it ends; its nominal time is taken as its end")
        start = end = None
    if end is None and start is not None and length and start >= nominal:
        end = start + length
    end = nominal if end is None else end
    if start is not None and start < end:
        if end - start != length:
            start, end = _whole_period(scope, start, end)
    elif length:
        scope.note("an accumulation states no period; its length is taken from what/prodpar")
        start = end - length
    else:
        scope.note("an accumulation states no period; it is taken to end at its time stamp")
        start = None
    if end != nominal:
        scope.note("an accumulation is not stamped with its end; it is filed under its end")
    return start, end


def _stated_length(scope: Scope) -> int | None:
    hours = scope.hint("what/prodpar") if scope.text("what/product").upper() == "RR" else None
    if hours is not None and 1 <= hours * HOUR <= 100 * 366 * DAY:
        return round(hours * HOUR)
    try:
        return parse_duration(scope.text("what/duration")) if "duration" in scope.what else None
    except ParameterError:
        return None


def _whole_period(scope: Scope, start: int, end: int) -> tuple[int, int]:
    """16:40 to 16:45 for 16:41 to 16:45, 16:40 to 16:44, 16:40:01 to 16:45:00 and their like."""
    if end - start < 3.5 * MINUTE:
        return start, end
    first, last = ((time + MINUTE // 2) // MINUTE * MINUTE for time in (start, end))
    if (last - first + MINUTE) % _SLOT == 0:
        if last % _SLOT == 0:
            first -= MINUTE
        elif first % _SLOT == 0:
            last += MINUTE
    if first % _SLOT or last % _SLOT or (first, last) == (start, end):
        return start, end
    scope.note("an accumulation's period is up to a minute off a whole one; it is made whole")
    return first, last
