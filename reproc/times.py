"""Instants and durations as people type them.

Below xarray, an instant is whole seconds since 1970 in UTC and a duration is whole seconds.
"""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np

from reproc.errors import ParameterError

Duration: TypeAlias = str | timedelta
Instant: TypeAlias = str | date | np.datetime64

MINUTE, HOUR, DAY = 60, 3600, 86400

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), MINUTE),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR),
    **dict.fromkeys(("d", "day", "days"), DAY),
    **dict.fromkeys(("w", "week", "weeks"), 7 * DAY),
}
_NUMBER = r"(\d+(?:\.\d+)?|\.\d+)"
_TERM = re.compile(rf"{_NUMBER}\s*([a-z]+)\s*")
_ISO = re.compile(
    rf"p(?:{_NUMBER}w)?(?:{_NUMBER}d)?(?:t(?:{_NUMBER}h)?(?:{_NUMBER}m)?(?:{_NUMBER}s)?)?"
)
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {word: n for n, name in enumerate(_MONTH_NAMES, 1) for word in (name, name[:3])}
_MONTHS["sept"] = 9
_WEEKDAY = re.compile(r"(?i)^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?[.,]?\s+")
_DAY = r"(?P<day>\d\d?)(?!\d)(?:st|nd|rd|th)?"
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})(?![a-z])"
_YEAR, _GAP = r"(?P<year>\d{4})(?!\d)", r"[\s,./-]*"
_DATES = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"{_YEAR}[/.-](?P<month>\d\d?)[/.-]{_DAY}",
        rf"{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}",
        rf"{_DAY}{_GAP}(?:of\s+)?{_MONTH}{_GAP}{_YEAR}",
        rf"{_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}",
        rf"(?P<one>\d\d?)[/.-] ?(?P<other>\d\d?)[/.-] ?{_YEAR}",
    )
]


def parse_duration(value: object, key: str = "duration") -> int:
    """Seconds in `1h`, `1 h`, `60min`, `1h 30min`, `PT1H` or a timedelta."""
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, np.timedelta64):
        seconds = float(value / np.timedelta64(1, "s"))
    else:
        seconds = _typed_seconds(str(value).strip(), key)
    if not 1 <= seconds <= 200 * 366 * DAY or abs(seconds - round(seconds)) > 1e-6:
        raise ParameterError(key, f"'{value}' must be whole seconds, from 1 s to 200 years.")
    return round(seconds)


def _typed_seconds(typed: str, key: str) -> float:
    text = typed.lower()
    if (iso := _ISO.fullmatch(text)) and any(iso.groups()):
        sizes = (7 * DAY, DAY, HOUR, MINUTE, 1)
        return sum(float(n or 0) * size for n, size in zip(iso.groups(), sizes, strict=True))
    terms = _TERM.findall(text)
    if terms and not _TERM.sub("", text):
        if all(unit in _UNITS for _, unit in terms):
            return sum(float(number) * _UNITS[unit] for number, unit in terms)
        if terms[-1][1] == "m":
            raise ParameterError(key, f"'{typed}' could be minutes or months. Write 'min'.")
    raise ParameterError(
        key, f"'{typed}' is not a duration. Write a number and a unit: 5min, 1h, 1d or PT1H."
    )


def parse_instant(value: object, key: str = "time") -> int:
    """A date that can mean one day only, with or without time and zone. Without one it is UTC."""
    if isinstance(value, np.datetime64):
        return int(to_seconds(value))
    text = re.sub(r"(?i)\s*(z|utc|gmt)$", "+00:00", " ".join(str(value).split()))
    text = _with_iso_clock(_with_iso_date(text, key))
    text = re.sub(r"^(\d{8})(\d{4}|\d{6})\b", r"\1T\2", text)
    text = re.sub(r"^(\d{4}-\d\d-\d\d)(?=\+)", r"\1T00:00", text)
    text = re.sub(r"(?<=\d)\s+(?=[+-]\d)", "", text)
    text, midnights = re.subn(r"(?<=[Tt ])24(?=:00(:00)?($|[+-]))", "00", text)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ParameterError(
            key,
            f"'{value}' is not a date. Write the year first, or the month by name: "
            "2024-11-26, 2024-11-26T01:00Z or 26 Nov 2024.",
        ) from None
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(seconds=1) + midnights * DAY


def _with_iso_date(text: str, key: str) -> str:
    text = _WEEKDAY.sub("", text)
    found = next(filter(None, (form.match(text) for form in _DATES)), None)
    if not found:
        return text
    parts = found.groupdict()
    if "month" in parts:
        day, month = int(parts["day"]), int(_MONTHS.get(parts["month"].lower(), parts["month"]))
    else:
        month, day = sorted(int(parts[part]) for part in ("one", "other"))
        if 0 < month < day <= 12:
            raise ParameterError(
                key,
                f"'{found[0]}' could be {parts['year']}-{month:02}-{day:02} or "
                f"{parts['year']}-{day:02}-{month:02}. Write the year first, or the month by name.",
            )
    clock = re.sub(r"(?i)^,?\s+(at\s+)?(?=\d)", "T", text[found.end() :])
    return f"{parts['year']}-{month:02}-{day:02}{clock}"


def _with_iso_clock(text: str) -> str:
    """Two digits for the hour, and a day of 24."""
    if clock := re.fullmatch(r"(?i)(.{10})T(1[0-2]|0?[1-9])((?::\d\d)*)\s*([ap])\.?m\.?(.*)", text):
        hour = int(clock[2]) % 12 + 12 * (clock[4].lower() == "p")
        return f"{clock[1]}T{hour:02}{clock[3] or ':00'}{clock[5]}"
    return re.sub(r"(?<=[Tt])(?=\d:\d\d)", "0", text)


def to_seconds(times: Any) -> np.ndarray:
    return np.asarray(times).astype("datetime64[s]").astype(np.int64)


def to_datetime64(seconds: Any) -> np.ndarray:
    return np.asarray(seconds, np.int64).astype("datetime64[s]").astype("datetime64[ns]")


def to_datetime(seconds: int) -> datetime:
    return _EPOCH + timedelta(seconds=int(seconds))


def format_instant(seconds: int) -> str:
    return f"{np.datetime64(int(seconds), 's')}".removesuffix(":00") + "Z"


def format_duration(seconds: int) -> str:
    """The shortest form that `parse_duration` reads back."""
    for unit, size in (("d", DAY), ("h", HOUR), ("min", MINUTE)):
        if seconds and seconds % size == 0:
            return f"{seconds // size}{unit}"
    return f"{seconds}s"
