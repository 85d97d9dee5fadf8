"""Which of our quantities a CF variable is, and the factor that brings it to our units."""

import re
from collections.abc import Mapping
from typing import Any

from reproc.errors import InputError
from reproc.quantities import RAIN, is_reflectivity

_RAIN_NAME = re.compile(r"precipitation|rainfall")
_RAIN_WORDS = re.compile(r"precip|rain|niederschlag|^(tp|pr|rr)\b", re.IGNORECASE)
_MILLIMETRES = {
    r"mm|millimet(er|re)s?": 1.0,
    r"(kg|l)(m-2|/m2)": 1.0,
    r"cm": 10.0,
    r"m|met(er|re)s?": 1000.0,
    r"in|inch(es)?": 25.4,
}
_HOURS = {"s|sec|second": 1 / 3600, "min|minute": 1 / 60, "h|hr|hour": 1.0, "d|day": 24.0}


def recognise(name: str, attrs: Mapping[str, Any], is_rain: bool = False) -> tuple[str, float]:
    """The quantity and the factor. A variable that is neither rain nor dBZ keeps its name."""
    units = str(attrs.get("units", "")).strip()
    standard_name = str(attrs.get("standard_name", ""))
    if units.lower() == "dbz" or (is_reflectivity(name) and not units):
        return name if is_reflectivity(name) else "DBZH", 1.0
    if is_reflectivity(name) or standard_name == "equivalent_reflectivity_factor":
        raise InputError(f"{name} has the units '{units}'. Convert it to dBZ.")
    rain = _rain_units(units)
    if is_rain or name in RAIN or _RAIN_NAME.search(standard_name):
        if rain is None:
            raise InputError(
                f"{name} has the units '{units}', which are no amount or rate of rain. "
                "Set its units attribute to one such as mm, kg m-2, mm h-1 or kg m-2 s-1."
            )
        return rain
    # Metres, or kg m-2, could be many things. Millimetres are rain unless the file says otherwise.
    worded = _RAIN_WORDS.search(f"{name} {attrs.get('long_name', '')} {standard_name}")
    if rain and (worded or (units.startswith("mm") and not standard_name)):
        return rain
    return name, 1.0


def _rain_units(units: str) -> tuple[str, float] | None:
    text = re.sub(r"[\s*^.]", "", units.lower().replace(" per ", "/"))
    text = text.translate(str.maketrans("²¹⁻−", "21--"))
    for depth, millimetres in _MILLIMETRES.items():
        if re.fullmatch(depth, text):
            return "ACRR", millimetres
        for time, hours in _HOURS.items():
            if re.fullmatch(rf"({depth})(/({time})|({time})-1)", text):
                return "RATE", millimetres / hours
    return None
