"""CF NetCDF and zarr, from any producer, as the Datasets that steps take."""

import glob
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import grid_coords, grid_of
from reproc.conventions.timeline import cadence_of, time_coords, times_of
from reproc.conventions.variables import COMPANIONS, variable
from reproc.errors import InputError, suggest, warn
from reproc.formats.cf_files import open_lazily
from reproc.formats.cf_grid import on_our_grid
from reproc.formats.cf_units import recognise
from reproc.quantities import RAIN
from reproc.storage import Location, exists, filesystem, is_remote, locate
from reproc.times import HOUR, format_duration

_CHUNK_VALUES = 2**23
_CHUNK_FRAMES = 288  # a batch reads whole chunks, so on a small grid they must not span years
_UNWRITTEN = 9.9e36  # NetCDF fills what was never written with 9.97e36
_KEPT = ("units", "long_name", "standard_name", "flag_values", "flag_meanings")
_OUR_ATTRS = ("source", "source_id", "object", "product", "prodpar", "odim_how")


def open_cf(path: Location | Sequence[Location], quantity: str | None = None) -> xr.Dataset:
    """Open CF NetCDF or zarr lazily: a path or URL, a pattern such as `*.nc`, or a list.

    `quantity` is a variable's name or standard name, or ACRR, RATE or DBZH. It can be left out if
    there is one field, or one that is rain or reflectivity. Rain comes as ACRR in mm, labelled by
    the end of its period, or as RATE in mm/h.
    """
    urls = _expand(path)
    parts = []
    for url in urls:
        try:
            parts.append(_converted(open_lazily(url), quantity))
        except InputError as error:
            raise InputError(f"{url}: {error}") from None
    try:
        return _with_cadence(_joined(parts, urls), urls[0])
    except InputError as error:
        raise InputError(f"{urls[0]}: {error}") from None


def _expand(path: Location | Sequence[Location]) -> list[str]:
    urls = []
    for url in map(locate, [path] if isinstance(path, str | os.PathLike) else path):
        if not glob.has_magic(url) or exists(url):
            urls.append(url)
            continue
        files = filesystem(url)
        found = [files.unstrip_protocol(n) if is_remote(url) else n for n in files.glob(url)]
        urls.extend(sorted(found) or [url])
    if not urls:
        raise InputError("The list of datasets is empty. Name a NetCDF file or a zarr store.")
    return urls


def _converted(raw: xr.Dataset, asked: str | None) -> xr.Dataset:
    ours = "crs" in raw.variables and "projdef" in raw["crs"].attrs
    names = _chosen(raw, asked, ours)
    data, grid = on_our_grid(_chunked(raw, names), names[0])
    data, coords = _on_time_axis(data, names[0])
    wanted = (asked or "").upper()
    if ours and (wanted not in RAIN or names[0] == wanted):
        fields = {name: _as_stored(data[name].variable) for name in names}
        others = {dim for field in fields.values() for dim in field.dims} - {"time", "y", "x"}
        coords |= {str(dim): data[dim].variable for dim in others}
    else:
        fields = _foreign_field(_squeezed(data[names[0]]), wanted, coords)
    if not ours and "ACRR" not in fields:
        coords.pop("start_time", None)
    attrs = {key: raw.attrs[key] for key in _OUR_ATTRS if ours and key in raw.attrs}
    attrs = {"object": "COMP", "product": "RR" if "ACRR" in fields else "COMP", **attrs}
    return xr.Dataset(fields, {**coords, **grid_coords(grid)}, attrs)


def _chosen(raw: xr.Dataset, asked: str | None, ours: bool) -> list[str]:
    """The variables to read, the field proper first."""
    bounds = {values.attrs.get("bounds") for values in raw.variables.values()}
    fields = [
        str(name)
        for name, values in raw.data_vars.items()
        if values.ndim >= 2
        and values.dtype.kind in "fiub"
        and name not in {*bounds, "lon", "lat", "longitude", "latitude"}
        and values.attrs.get("standard_name") not in ("longitude", "latitude")
    ]
    if not fields:
        raise InputError("it holds no gridded field. Check that it is the right file.")
    if ours and asked is None:
        return sorted(fields, key=lambda name: name in COMPANIONS)
    matches = _matching(raw, fields, asked)
    if len(matches) == 1:
        return matches + [name for name in COMPANIONS if ours and name in {*fields} - {*matches}]
    if asked and not matches:
        raise InputError(f"it holds no {asked}. {suggest(asked, fields)}")
    raise InputError(f"it holds {', '.join(matches or fields)}. Choose one with `quantity`.")


def _matching(raw: xr.Dataset, fields: list[str], asked: str | None) -> list[str]:
    kinds = {}
    for name in fields:
        with suppress(InputError):
            kinds[name] = recognise(name, raw[name].attrs)[0]
    if asked is None:
        return [name for name in kinds if kinds[name] in (*RAIN, "DBZH")] or fields
    word = asked.casefold()
    rain = [name for name in fields if kinds.get(name, "ACRR") in RAIN]
    return (
        [name for name in fields if name == asked]
        or [name for name in fields if name.casefold() == word]
        or [name for name in fields if raw[name].attrs.get("standard_name") == word]
        or [name for name in kinds if kinds[name].casefold() == word]
        or (rain if asked.upper() in RAIN else [])
    )


def _chunked(raw: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Dask chunks for the fields alone, each a whole number of the file's own chunks."""
    field = raw[names[0]]
    stored = field.encoding.get("preferred_chunks") or dict.fromkeys(field.dims[:-2], 1)
    previous = tuple(stored.get(dim, size) for dim, size in field.sizes.items())
    if field.size == 0:
        raise InputError(f"{names[0]} is empty. Check that the file is complete.")
    values = min(_CHUNK_VALUES, _CHUNK_FRAMES * math.prod(field.shape[-2:]))
    limit = 4 * max(values, min(math.prod(previous), _CHUNK_VALUES))
    sizes = da.core.normalize_chunks("auto", field.shape, limit, "f4", previous)
    chunks = dict(zip(field.dims, sizes, strict=True))
    lazy = raw[list(names)].chunk(chunks)
    return raw.assign({name: lazy[name].variable for name in names})


def _on_time_axis(data: xr.Dataset, name: str) -> tuple[xr.Dataset, dict[str, xr.Variable]]:
    """`data` along `time`, and our time coordinates. A field without a time stays a plain map."""
    if (time := _time_variable(data, name)) is None:
        return data, {}
    if time.dtype.kind != "M":
        raise InputError(
            f"the times in {time.name} are not dates of the standard calendar. Give them units "
            "such as 'hours since 2000-01-01 00:00:00' and calendar 'standard'."
        )
    ends, starts = _seconds(time), None
    if (bounds := time.attrs.get("bounds", time.encoding.get("bounds"))) in data.variables:
        edges = _seconds(data[bounds].transpose(*time.dims, ...)).reshape(-1, 2)
        starts, ends = edges.min(1), edges.max(1)
    coords = time_coords(ends, starts=starts if np.all(ends != starts) else None)
    coords["stated_time"] = xr.Variable("time", _seconds(time))
    for own in ("present", "cadence", "start_time"):
        if own in data.variables and data[own].dims == ("time",) and "crs" in data.variables:
            kind = coords[own] if own in coords else data[own]
            coords[own] = xr.Variable("time", data[own].values.astype(kind.dtype), kind.attrs)
    data = data.drop_vars([time.name, "time", *time.dims], errors="ignore")
    if not time.dims:
        return data.expand_dims("time"), coords
    return data.rename_dims({dim: "time" for dim in time.dims if dim != "time"}), coords


def _time_variable(data: xr.Dataset, name: str) -> xr.DataArray | None:
    """The time at which the field is valid; a forecast has its reference time as well."""
    found = [
        data[key]
        for key, values in data.variables.items()
        if values.ndim <= 1
        and set(values.dims) <= set(data[name].dims)
        and key != "start_time"
        and (values.dtype.kind == "M" or key == "time" or "calendar" in values.encoding)
    ]

    def rank(time: xr.DataArray) -> tuple[Any, ...]:
        is_valid_time = time.name == "valid_time" or time.attrs.get("standard_name") == "time"
        return time.size, is_valid_time, time.name == "time", time.ndim

    return max(found, key=rank, default=None)


def _seconds(times: xr.DataArray) -> np.ndarray:
    """Rounded, because times that are stored as fractions of a day miss the second."""
    values = np.atleast_1d(times.values)
    if values.dtype.kind != "M" or np.isnat(values).any():
        raise InputError(f"{times.name} holds values that are no times. Mend or remove them.")
    return (values.astype("datetime64[ms]").astype(np.int64) + 500) // 1000


def _squeezed(field: xr.DataArray) -> xr.DataArray:
    extra = [dim for dim in field.dims if dim not in ("time", "y", "x")]
    for dim in extra:
        if field.sizes[dim] > 1:
            raise InputError(
                f"{field.name} has {field.sizes[dim]} values along {dim}. Save one of them alone."
            )
    return field.squeeze(extra, drop=True).transpose(..., "y", "x")


def _as_stored(field: xr.Variable) -> xr.Variable:
    field = field.transpose(..., "y", "x")
    return xr.Variable(field.dims, field.data, field.attrs)


def _foreign_field(
    field: xr.DataArray, wanted: str, coords: dict[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """The field in our units, under our name."""
    name, factor = recognise(str(field.name), field.attrs, wanted in RAIN)
    values = field.data.map_blocks(
        _physical, *_valid_range(field), factor, name in RAIN, meta=np.empty((), np.float32)
    )
    is_mean = re.search(r"time\s*:\s*(mean|average)", str(field.attrs.get("cell_methods")))
    if name == "RATE" and "start_time" in coords and (wanted == "ACRR" or is_mean):
        # A mean rate is a sum in disguise, and must not pass for an instantaneous one.
        if wanted != "RATE":
            hours = (coords["time"] - coords["start_time"]).values / np.timedelta64(HOUR, "s")
            name, values = "ACRR", values * hours.astype(np.float32)[:, None, None]
    elif name != "ACRR" and "time" in coords:
        coords["time"] = time_coords(coords["stated_time"].values)["time"]
    if wanted in RAIN and name != wanted:
        raise InputError(
            f"{field.name} is in {field.attrs.get('units')}, so it is {name} and not {wanted}. "
            f"Ask for {name}."
        )
    attrs = {key: np.asarray(field.attrs[key]).tolist() for key in _KEPT if key in field.attrs}
    attrs = {} if name in (*RAIN, "DBZH") else attrs
    return {name: variable(name, tuple(map(str, field.dims)), values, **attrs)}


def _valid_range(field: xr.DataArray) -> tuple[float, float]:
    """CF's valid range, which xarray does not apply. Integer limits are in packed units."""
    attrs, packing = field.attrs, field.encoding
    stated = (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    gain, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
    low, high = (
        (limit + side / 2) * gain + offset if np.asarray(limit).dtype.kind in "iu" else limit
        for limit, side in zip(attrs.get("valid_range", stated), (-1, 1), strict=True)
    )
    return float(min(low, high)), float(min(max(low, high), _UNWRITTEN))


def _physical(raw: np.ndarray, low: float, high: float, factor: float, rain: bool) -> np.ndarray:
    valid = (raw >= low) & (raw <= high)
    values = (np.where(valid, raw, np.nan) * factor).astype(np.float32)
    if rain:  # a trace below zero is rounding; anything lower is a flag for missing data
        values[values < -0.01] = np.nan
        values[values < 0] = 0
    return values


def _joined(parts: Sequence[xr.Dataset], urls: Sequence[str]) -> xr.Dataset:
    first, grid = parts[0], grid_of(parts[0])
    for part, url in zip(parts[1:], urls[1:], strict=True):
        if set(part.variables) != set(first.variables) or not grid.same_as(grid_of(part)):
            raise InputError(f"{url} has another grid or other variables. Open them separately.")
    if len(parts) > 1 and "time" not in first.dims:
        raise InputError("the files have no times to join them by. Open them separately.")
    same: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
    return xr.concat(parts, "time", data_vars="minimal", **same) if parts[1:] else first


def _with_cadence(data: xr.Dataset, url: str) -> xr.Dataset:
    """In time order, with the cadence and the periods stated, so that a slice keeps them."""
    if "time" not in data.dims:
        return data
    data = data.drop_vars("stated_time")
    if not data.indexes["time"].is_monotonic_increasing:
        data = data.sortby("time")
    times, cadence = times_of(data), cadence_of(data)
    data = data.assign_coords(cadence=data["cadence"].copy(data=cadence.astype(np.int32)))
    if "ACRR" not in data or "start_time" in data.coords or not cadence.all():
        return data
    warn(
        f"{url}: the sums have no time bounds. Each is taken to cover the "
        f"{format_duration(int(cadence[0]))} up to its time; add bounds if that is wrong."
    )
    return data.assign_coords(start_time=time_coords(times, starts=times - cadence)["start_time"])
