"""Which of our quantities a CF variable is, and the factor that brings it to our units."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from reproc.errors import InputError
from reproc.formats.datasets.keys import MONTH
from reproc.quantities import RAIN, is_reflectivity
from reproc.times import HOUR

_RAIN_NAME = re.compile(r"precipitation|rainfall")
_RAIN_WORDS = re.compile(
    r"precip(?!itable)|(?<!ter)(?<!st)(?<![bdgt])rain|niederschlag|^(tp|pr|rr|prcp|apcp|tot_prec)\b",
    re.IGNORECASE,
)
_STANDARD_NAME = re.compile(r"[a-z]+(_[a-z0-9]+)+")  # many files put something else there
_MILLIMETRES = {
    r"mm|millimet(er|re)s?": 1.0,
    r"(kg|l)(m-2|/m2)": 1.0,
    r"cm": 10.0,
    r"m|met(er|re)s?": 1000.0,
    r"in|inch(es)?": 25.4,
}
_HOURS = {"s|sec|second": 1 / 3600, "min|minute": 1 / 60, "h|hr|hour": 1.0, "d|day": 24.0}


class Meaning(NamedTuple):
    kind: str
    factor: float = 1.0
    length: int | str | None = None  # of a sum in units such as mm/3h or mm/month


def recognise(name: str, attrs: Mapping[str, Any], is_rain: bool = False) -> Meaning:
    """A variable that is neither rain nor dBZ keeps its name."""
    units = str(attrs.get("units", "")).strip()
    standard_name = str(attrs.get("standard_name", ""))
    if units.lower() == "dbz" or (is_reflectivity(name) and not units):
        return Meaning(name if is_reflectivity(name) else "DBZH")
    if is_reflectivity(name) or standard_name == "equivalent_reflectivity_factor":
        raise InputError(f"{name} has the units '{units}'. Convert it to dBZ.")
    rain = rain_units(units)
    if is_rain or name in RAIN or _RAIN_NAME.search(standard_name):
        if rain is None:
            raise InputError(
                f"{name} has the units '{units}', which are no amount or rate of rain. "
                "Give `units`, such as mm, kg m-2, mm/h or mm/day."
            )
        return rain
    return rain if rain and _sounds_like_rain(name, attrs, units) else Meaning(name)


def _sounds_like_rain(name: str, attrs: Mapping[str, Any], units: str) -> bool:
    """Metres, or kg m-2, could be many things. Millimetres are rain unless the file says not."""
    standard_name = str(attrs.get("standard_name", "")).replace("unknown", "")
    if _STANDARD_NAME.fullmatch(standard_name):
        return bool(_RAIN_WORDS.search(standard_name))
    words = f"{name} {attrs.get('long_name', '')} {attrs.get('description', '')} {standard_name}"
    is_plain = units.startswith("mm") and not standard_name and "precipitable" not in words.lower()
    return is_plain or bool(_RAIN_WORDS.search(words))


def rain_units(units: str) -> Meaning | None:
    if scaled := re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?)[\s*]*([a-z].*)", units.lower()):  # 0.1 mm
        plain = rain_units(scaled[2])
        return plain and plain._replace(factor=plain.factor * float(scaled[1]))
    text = units.lower().replace(" per ", "/").replace("of water equivalent", "")
    text = re.sub(r"[\s*^.()]", "", text).translate(str.maketrans("²¹⁻−", "21--"))
    for depth, millimetres in _MILLIMETRES.items():
        if re.fullmatch(depth, text):
            return Meaning("ACRR", millimetres)
        if re.fullmatch(rf"({depth})(/mon(th)?|mon(th)?-1)", text):
            return Meaning("ACRR", millimetres, MONTH)
        for time, hours in _HOURS.items():
            if re.fullmatch(rf"({depth})(/({time})|({time})-1)", text):
                return Meaning("RATE", millimetres / hours)
            if over := re.fullmatch(rf"(?:{depth})/(?P<n>[1-9]\d*)({time})s?", text):
                return Meaning("ACRR", millimetres, round(int(over["n"]) * hours * HOUR))
    return None
