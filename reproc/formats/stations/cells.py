"""Numbers, angles and times as they stand in the cells of gauge tables."""

import math
import re
from datetime import datetime
from typing import NamedTuple

from reproc.errors import InputError, ParameterError
from reproc.times import DAY, HOUR, MINUTE, parse_instant

NO_VALUE = {"", "-", "--", "---", "–", "na", "n/a", "#n/a", "#nv", "nan", "null", "none", "<na>"}

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_SEXAGESIMAL = re.compile(
    r"([+-]?)(\d+(?:\.\d+)?)[:°\s]*(?:(?<!\d)(\d+(?:\.\d+)?)[:'′\s]*(?:(?<!\d)([\d.]+)[\"″]?)?)?"
    r"\s*([NSEW]?)"
)
_NUMERIC_DATE = re.compile(r"(\d\d?)([/.-]) ?(\d\d?)[/.-] ?(\d{4}|\d\d)(?!\d)(.*)")
_ZONE = re.compile(r"(?i)\d\s*(z|utc|gmt)$|:\d\d(\.\d+)?\s*[+-]\d\d(:?\d\d)?$")


class Moment(NamedTuple):
    seconds: int
    has_clock: bool
    has_zone: bool


class UnorderedDateError(ParameterError):
    """It is not known whether the day or the month comes first."""


def number_in(cell: str) -> float | None:
    """With a decimal point or comma. Where both occur, the first groups thousands."""
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", cell.replace("−", "-"))
    if "," in text and "." in text:
        text = text.replace(min(",.", key=text.find), "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def coordinate_in(cell: str) -> float:
    """Decimal, or in degrees, minutes and seconds."""
    if cell.casefold() in NO_VALUE:
        return math.nan
    if (plain := number_in(cell)) is not None:
        return plain
    if not (found := _SEXAGESIMAL.fullmatch(cell.replace(",", "."))):
        raise InputError(f"'{cell}' is no coordinate. Write it like 6.502 or +006:30:07.")
    sign, degrees, minutes, seconds, side = found.groups()
    angle = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -angle if sign == "-" or side in ("S", "W") else angle


def moment_in(cell: str, day_first: bool | None) -> Moment:
    text = _year_first(cell, day_first)
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)[T _]?(\d\d):?(\d\d)?:?(\d\d)?", text):
        text = "{}-{}-{}T{}:{}:{}".format(*compact.groups("00"))
    text = re.sub(r"^(\d{4})-?(\d\d)$", r"\1-\2-01", text)
    try:
        seconds = parse_instant(text)
    except ParameterError:
        seconds = None
    if seconds is None or not -220 * 365 * DAY < seconds < 230 * 365 * DAY:
        raise InputError(f"'{cell}' is no time. Write it like 2024-11-26T01:00Z or 2024112601.")
    has_clock = bool(re.search(r"(?i)\d:\d\d|\dT\d|\d\s*[ap]m|^\S{8,10} \d", text))
    return Moment(seconds, has_clock, bool(_ZONE.search(text)))


def order_in(cell: str) -> bool | None:
    """Whether the day comes first, if this date shows it."""
    found = _NUMERIC_DATE.fullmatch(cell)
    if not found or len(found[4]) == 2 or (int(found[1]) > 12) == (int(found[3]) > 12):
        return None
    return int(found[1]) > 12


def _year_first(cell: str, day_first: bool | None) -> str:
    if not (found := _NUMERIC_DATE.fullmatch(cell)):
        return cell
    one, mark, other, year, rest = found.groups()
    if day_first is None and mark == "." and len(year) == 4:
        day_first = True  # nobody writes the month first between points
    if day_first is None:
        raise UnorderedDateError(
            "day_first", f"in dates such as '{cell}', does the day come first? Say true or false."
        )
    day, month = (one, other) if day_first else (other, one)
    century = datetime.strptime(year, "%y").year if len(year) == 2 else year
    return f"{century}-{int(month):02}-{int(day):02}{rest}"


def seconds_in(cell: str, column: str) -> int:
    """Of a column that holds the time of day: 07:30, the hour 1 to 24, or 0730 if it is HHMM."""
    if "hhmm" in column.casefold() and cell.isdigit():
        cell = f"{int(cell) // 100}:{int(cell) % 100:02}"
    form = r"(?i)(\d\d?)(?:\.0|:([0-5]\d)(?::([0-5]\d))?)?\s*(?:([ap])m)?"
    if not (found := re.fullmatch(form, cell)) or int(found[1]) > 24:
        raise InputError(f"'{cell}' in '{column}' is no time of day. Write it like 07:30 or 7.")
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return hour * HOUR + int(found[2] or 0) * MINUTE + int(found[3] or 0)
