"""What a user says about gauge files, where they do not say it themselves."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from reproc.checks import listed, number
from reproc.errors import ParameterError, choose
from reproc.formats.datasets.keys import read_keys
from reproc.storage import locate
from reproc.times import HOUR, MINUTE, parse_duration

ROLES = ("station", "time", "value", "longitude", "latitude", "hours")
REPEATED_HOUR = ("summer_first", "winter_first", "drop")

_LENGTHS = {"mm": 1.0, "millimet": 1.0, "kgm-2": 1.0, "l/m2": 1.0, "kg/m2": 1.0, "cm": 10.0}
_LENGTHS |= {"m": 1000.0, "met": 1000.0, "in": 25.4, "inch": 25.4, "inches": 25.4}
_PER = {"s": 1, "min": MINUTE, "h": HOUR, "hr": HOUR, "hour": HOUR, "d": 86400, "day": 86400}


@dataclass(frozen=True)
class StationKeys:
    columns: Mapping[str, tuple[str, ...]]  # by role
    valid: Mapping[str, tuple[str, ...]]  # the flags that count, by column
    positions: str | Mapping[str, tuple[float, float]] | None
    crs: str | None
    units: str | None
    missing: tuple[str, ...] | None
    trace: tuple[str, ...]
    label: str | None
    sum_over: int | str | None
    time_of_day: int | None
    time_zone: str | None
    shift: int
    day_first: bool | None
    repeated_hour: str | None


def read_station_keys(
    columns: Mapping[str, Any] | None = None,
    valid: Mapping[str, Any] | None = None,
    positions: Any = None,
    crs: Any = None,
    units: str | None = None,
    missing: Any = None,
    trace: Any = None,
    label: str | None = None,
    sum_over: Any = None,
    time_of_day: Any = None,
    time_zone: str | None = None,
    shift: Any = None,
    day_first: bool | None = None,
    repeated_hour: str | None = None,
) -> StationKeys:
    shared = read_keys(label=label, sum_over=sum_over, crs=crs)
    if units is not None:
        scale_of(units)
    zone_of(time_zone)
    return StationKeys(
        {choose("columns", role, ROLES): _texts(names) for role, names in (columns or {}).items()},
        {str(column): _texts(flags) for column, flags in (valid or {}).items()},
        _positions(positions),
        shared.crs,
        units,
        None if missing is None else _texts(missing),
        _texts(trace),
        shared.label,
        shared.sum_over,
        None if time_of_day is None else _clock(time_of_day),
        time_zone,
        0 if shift is None else _shift(shift),
        day_first,
        repeated_hour and choose("repeated_hour", repeated_hour, REPEATED_HOUR),
    )


def scale_of(units: str) -> tuple[float, int]:
    """The mm in one unit and, of a rate, the seconds that it is per. Of a sum, 0."""
    text = re.sub(r"[\s*^]|\*\*", "", str(units).casefold().replace("²", "2").replace(",", "."))
    text = re.sub(r"(millimet|met)(re|er)s?", r"\1", text)
    lengths, per = "|".join(map(re.escape, _LENGTHS)), "|".join(_PER)
    form = rf"(\d*\.?\d+)?(?:/(\d+))?({lengths})(?:/({per})|\.?({per})-1)?"
    if not (found := re.fullmatch(form, text)):
        raise ParameterError("units", f"'{units}' is not known. Write mm, 0.1 mm, in or mm/h.")
    share = float(found[1] or 1) / float(found[2] or 1)
    return share * _LENGTHS[found[3]], _PER.get(found[4] or found[5], 0)


def zone_of(name: str | None) -> tzinfo:
    text = (name or "UTC").strip()
    if fixed := re.fullmatch(r"(?i)(?:UTC|GMT|Z)?\s*(?:([+-]?)(\d\d?)(?::?([0-5]\d))?)?", text):
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        if offset < timedelta(hours=15):
            return timezone(-offset if fixed[1] == "-" else offset) if offset else UTC
    try:
        if "/" in text:  # CET and its like stand for a zone with summer time, and for one without
            return ZoneInfo(text)
    except (LookupError, ValueError, OSError):
        pass
    raise ParameterError(
        "time_zone",
        f"'{name}' is not known. Write UTC, an offset such as +01:00, or a place with its summer "
        "time, such as Europe/Berlin.",
    )


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(str(one).strip() for one in listed(value))


def _positions(value: Any) -> str | dict[str, tuple[float, float]] | None:
    if not isinstance(value, Mapping):
        return None if value is None else locate(value)
    if wrong := [n for n, own in value.items() if not isinstance(own, Sequence) or len(own) != 2]:
        raise ParameterError("positions", f"write that of '{wrong[0]}' as [longitude, latitude].")
    return {
        str(name): (number("positions", x), number("positions", y))
        for name, (x, y) in value.items()
    }


def _clock(value: Any) -> int:
    found = re.fullmatch(r"([01]?\d|2[0-4])(?::([0-5]\d)(?::00)?)?", str(value).strip())
    if not found:
        raise ParameterError("time_of_day", f"'{value}' is no time of day. Write it like 06:00.")
    return int(found[1]) * HOUR + int(found[2] or 0) * MINUTE


def _shift(value: Any) -> int:
    if isinstance(value, timedelta):
        return round(value.total_seconds())
    text = str(value).strip()
    return parse_duration(text.lstrip("+-−"), "shift") * (-1 if text[:1] in "-−" else 1)
