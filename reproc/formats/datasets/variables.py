"""Which variable of a dataset is meant, which of our quantities it is, and its units."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import xarray as xr

from reproc.errors import InputError, suggest
from reproc.formats.datasets.keys import MONTH
from reproc.quantities import RAIN, is_reflectivity
from reproc.times import HOUR

# The whole of the rain, in products that also hold its parts and its errors.
_TOTALS = ("precipitation", "precipitationCal", "tp", "TOT_PREC", "pr")
_POSITIONS = ("lon", "lat", "longitude", "latitude")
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


def fields_in(data: xr.Dataset) -> dict[str, dict[Any, Any]]:
    """The attributes of each variable that may be a map."""
    bounds = {{**v.encoding, **v.attrs}.get("bounds") for v in data.variables.values()}
    return {
        str(name): values.attrs
        for name, values in data.data_vars.items()
        if values.ndim >= 2
        and values.dtype.kind in "fiub"
        and name not in {*bounds, *_POSITIONS}
        and not str(name).endswith(("_bnds", "_bounds"))
        and values.attrs.get("standard_name") not in _POSITIONS
    }


def chosen(fields: Mapping[str, Mapping[str, Any]], asked: str | None) -> str:
    if not fields:
        raise InputError("it holds no gridded field. Check that it is the right file.")
    matches = _matching(fields, asked)
    totals = [name for name in matches if name in _TOTALS]
    if len(matches) == 1 or len(totals) == 1:
        return (totals or matches)[0]
    if asked and not matches:
        raise InputError(f"it holds no {asked}. {suggest(asked, fields)}")
    raise InputError(f"it holds {', '.join(matches)}. Choose one with `quantity`.")


def _matching(fields: Mapping[str, Mapping[str, Any]], asked: str | None) -> list[str]:
    kinds = {}
    for name, attrs in fields.items():
        with suppress(InputError):
            kinds[name] = recognise(name, attrs).kind
    if asked is None:
        return [name for name in kinds if kinds[name] in (*RAIN, "DBZH")] or list(fields)
    word = asked.casefold()
    rain = [name for name in fields if kinds.get(name, "ACRR") in RAIN]
    is_only = len(fields) == 1 and "standard_name" not in next(iter(fields.values()))
    return (
        [name for name in fields if name == asked]
        or [name for name in fields if name.casefold() == word]
        or [name for name in fields if fields[name].get("standard_name") == word]
        or [name for name in kinds if kinds[name].casefold() == word]
        or ((rain or list(fields) * is_only) if asked.upper() in RAIN else [])
    )
