"""The header of a file, or of a Dataset that is already open."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions.variables import COMPANIONS
from reproc.errors import InputError, suggest
from reproc.formats.datasets import files, geotiff, grib, wrf
from reproc.formats.datasets.grids import place_of
from reproc.formats.datasets.header import FileTimes, Header, Place
from reproc.formats.datasets.keys import MONTH, Keys
from reproc.formats.datasets.time_axis import stated_times
from reproc.formats.datasets.values import is_as_format_1, packing_of
from reproc.formats.datasets.variables import Meaning, chosen, fields_in, rain_units, recognise
from reproc.quantities import RAIN
from reproc.times import DAY

IN_MEMORY = "The Dataset"
MERGED_DIM = "expver"  # ERA5 and its preliminary release, of which each time has one

_NAMED_PERIODS: dict[str, int | str] = {"day": DAY, "month": MONTH}
_KEPT = ("units", "long_name", "standard_name", "flag_values", "flag_meanings")


@contextmanager
def naming(url: str) -> Iterator[None]:
    """Whatever goes wrong with a file is an error that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{url}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{url}: cannot be read ({cause}). Check that it is whole.") from error


def describe(url: str, keys: Keys) -> Header:
    with naming(url):
        form = files.format_of(url)
        if form == "grib":
            return _grib(url, keys)
        if form == "geotiff":
            return _geotiff(url, keys)
        group = _checked_group(url, form, keys.group)
        with files.opened(url, form, group) as data:
            files.check_usable(data)
            if group or fields_in(data) or not (groups := files.groups_in(url, form)):
                return header_of(data, keys, url, form, group)
        # IMERG keeps the inputs of its estimate in a group below it.
        if len(tops := [one for one in groups if one.rpartition("/")[0] not in groups]) > 1:
            raise InputError(f"it has the groups {', '.join(groups)}. Choose one with `group`.")
        with files.opened(url, form, tops[0]) as data:
            return header_of(data, keys, url, form, tops[0])


def header_of(data: xr.Dataset, keys: Keys, url: str, form: str, group: str | None) -> Header:
    data = wrf.as_cf(data) if wrf.is_wrf(data) else data
    terms, others = _variables(data, keys)
    name, wanted = terms[0][0], (keys.quantity or "").upper()
    field = data[name]
    if field.size == 0:
        raise InputError(f"{name} is empty. Check that the file is complete.")
    place = place_of(data, name, keys.crs)
    along = [dim for dim in field.dims if dim not in (place.y.dim, place.x.dim)]
    times = stated_times(data, along)
    stored = files.is_ours(data) and (wanted not in RAIN or name == wanted) and not keys.units
    if not stored:
        _check_flat(field, [dim for dim in along if not times or dim not in times.dims])
    attrs = {**field.attrs, **({"units": keys.units} if keys.units else {})}
    meaning = Meaning(name) if stored else _meaning(name, attrs, keys)
    packing = packing_of(field, form != "zarr" and "compressors" not in field.encoding)
    is_plain = not (keys.units or keys.group) and (
        stored or is_as_format_1(field, packing, meaning.kind in RAIN)
    )
    kept = {key: np.asarray(attrs[key]).tolist() for key in _KEPT if key in attrs}
    return Header(
        *(url, form, group, terms, others * stored, meaning.kind, meaning.factor),
        {} if meaning.kind in (*RAIN, "DBZH") else kept,
        *(packing, place, _stored_chunks(field, times, place), times, stored),
        method=_method(data, name),
        length=meaning.length,
        product=_product(data, name, attrs, url),
        as_format_1=is_plain,
    )


def _checked_group(url: str, form: str, group: str | None) -> str | None:
    group = (group or "").strip("/")
    if group and group not in (groups := files.groups_in(url, form)):
        raise InputError(f"it has no `group` {group} with maps in it. {suggest(group, groups)}")
    return group or None


def _grib(url: str, keys: Keys) -> Header:
    data, offsets, steps = grib.outline(url, keys.quantity)
    header = header_of(data, keys, url, "grib", None)
    return header._replace(offsets=offsets, noise=[step * header.factor for step in steps])


def _geotiff(url: str, keys: Keys) -> Header:
    data, dated = geotiff.outline(url)
    header = header_of(data, keys, url, "geotiff", None)
    field = data[header.terms[0][0]]
    if dated and not (keys.units or "units" in field.attrs or header.kind != field.name):
        raise InputError("it does not say what its values are. Give `units`, such as mm or mm/h.")
    bands = field.attrs["band"] + np.arange(field.sizes.get("time", 1))
    length = _NAMED_PERIODS.get(dated) if header.kind in RAIN else None
    return header._replace(
        offsets=bands.tolist(),
        length=header.length or length,
        product=header.product or ("dated" if length else ""),
    )


def _variables(data: xr.Dataset, keys: Keys) -> tuple[list[tuple[str, float]], list[str]]:
    """The terms of the field, and what else of our own files comes with it."""
    fields, asked = fields_in(data), keys.quantity
    if files.is_ours(data) and fields:
        first, *others = sorted(fields, key=lambda name: name in COMPANIONS)
        if asked is not None:
            first = chosen(fields, asked)
            others = [name for name in COMPANIONS if name in fields and name != first]
        return [(first, 1.0)], others
    if "RAINNC" in fields and (asked or "ACRR").upper() == "ACRR":
        return wrf.rain_terms(data, [name for name in wrf.TOTALS if name in fields]), []
    name = chosen(fields, asked)
    return wrf.rain_terms(data, [name]) if name in wrf.TOTALS else [(name, 1.0)], []


def _check_flat(field: xr.DataArray, extra: list[Any]) -> None:
    for dim in extra:
        if field.sizes[dim] > 1 and dim != MERGED_DIM:
            raise InputError(
                f"{field.name} has {field.sizes[dim]} values along {dim}. Save one of them alone."
            )


def _meaning(name: str, attrs: dict[str, Any], keys: Keys) -> Meaning:
    is_rain = (keys.quantity or "").upper() in RAIN or bool(keys.running_total)
    is_rain |= bool(keys.units and keys.units != "m" and rain_units(keys.units))
    meaning = recognise(name, attrs, is_rain)
    is_daily_mean = attrs.get("GRIB_stepType") in ("avgad", "avgid") and not keys.units
    if meaning.kind == "ACRR" and is_daily_mean:  # ERA5's monthly "m" are metres a day
        return Meaning("RATE", meaning.factor / 24, MONTH)
    return meaning


def _method(data: xr.Dataset, name: str) -> str:
    attrs = data[name].attrs
    if name in wrf.TOTALS and wrf.is_wrf(data) and "time:" not in attrs.get("cell_methods", ""):
        return "running"
    if attrs.get("GRIB_stepType") == "instant":
        return "point"
    stated = re.search(r"time\s*:\s*(mean|average|sum|point)", str(attrs.get("cell_methods")))
    if stated:
        return "point" if stated[1] == "point" else "mean"
    lost = {values.attrs.get("bounds") for key, values in data.variables.items() if key == "time"}
    is_mean = str(attrs.get("GRIB_stepType")).startswith("avg") or lost - {None, *data.variables}
    return "mean" if is_mean else ""


def _product(data: xr.Dataset, name: str, attrs: dict[str, Any], url: str) -> str:
    titles = (data.attrs.get(key, "") for key in ("title", "FileHeader"))
    text = " ".join(map(str, (*titles, attrs.get("long_name"), os.path.basename(url))))
    is_gpm = "CodeMissingValue" in attrs and attrs.get("units") == "mm/hr"
    if is_gpm or re.search(r"3IMERG|GPM IMERG", text):
        return "IMERG"
    if re.search(r"CHIRPS Version|Climate Hazards group|chirps-v\d", text, re.IGNORECASE):
        return "CHIRPS"
    return "ECMWF" if name.lower() in ("tp", "cp", "lsp") and attrs.get("units") == "m" else ""


def _stored_chunks(
    field: xr.DataArray, times: FileTimes | None, place: Place
) -> tuple[int, int, int]:
    stored = field.encoding.get("preferred_chunks") or {}
    frames = stored.get(times.dims[-1], 1) if times and times.dims else 1
    rows, columns = (min(stored.get(axis.dim, axis.size), axis.size) for axis in place[1:])
    return int(frames), int(rows), int(columns)
