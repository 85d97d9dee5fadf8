"""Which variable of a file is meant. Errors here leave it to the caller to name the file."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import xarray as xr

from reproc.errors import InputError, suggest
from reproc.formats.datasets.units import recognise
from reproc.quantities import RAIN

# The whole of the rain, in products that also hold its parts and its errors.
_TOTALS = ("precipitation", "precipitationCal", "tp", "TOT_PREC", "pr")
_POSITIONS = ("lon", "lat", "longitude", "latitude")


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
