"""Readings from CF time series, side by side or ragged, and from OpenSense's NetCDF."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

from reproc.errors import InputError, ParameterError, suggest
from reproc.formats.datasets.files import open_bytes
from reproc.formats.stations.keys import scale_of
from reproc.formats.stations.readings import NO_TIME, Readings, Register, in_degrees
from reproc.formats.stations.text import clean
from reproc.times import to_seconds

_OPENSENSE = "rainfall_amount"  # by that convention in mm, and labelled by the end
_CELLS = 300_000  # read at once
_UNWRITTEN = 9e36  # NetCDF's fill value, which xarray does not know


def is_netcdf(url: str) -> bool:
    if os.path.isdir(url) or url.endswith(".zarr"):
        return True
    with open_bytes(url) as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"\x89HDF")


def readings_in(url: str, register: Register) -> Iterator[Readings]:
    with ExitStack() as stack:
        if os.path.isdir(url) or url.endswith(".zarr"):
            data = xr.open_dataset(url, engine="zarr", decode_timedelta=False)
        else:
            data = xr.open_dataset(stack.enter_context(open_bytes(url)), decode_timedelta=False)
        yield from _readings(stack.enter_context(data), register, os.path.basename(url))


def _readings(data: xr.Dataset, register: Register, name: str) -> Iterator[Readings]:
    keys, time = register.keys, _time(data)
    rain = _rain(data, time, keys.columns.get("value"))
    if not (units := keys.units or rain.attrs.get("units") or "mm" * (rain.name == _OPENSENSE)):
        raise ParameterError("units", f"{rain.name} states none. Give them, such as mm.")
    (scale, per), stations = scale_of(units), _stations(data, rain, time, register, name)
    label, times, seconds = _periods(data, time, rain, keys.label)
    along = time.dims[-1]
    step = max(_CELLS * rain.sizes[along] // max(rain.size, 1), 1)
    for first in range(0, rain.sizes[along], step):
        part = {along: slice(first, first + step)}
        values = rain.variable.isel(part).load()
        columns = [
            own.isel(part, missing_dims="ignore").set_dims(values.sizes).values.ravel()
            for own in (stations, times, seconds)
        ]
        raw = np.where(values.values < _UNWRITTEN, values.values, np.nan).ravel()
        if keys.time_zone:
            known = columns[1] != NO_TIME
            columns[1] = columns[1].copy()
            columns[1][known] = register.in_utc(columns[1][known], columns[0][known])
        shifted = np.where(columns[1] == NO_TIME, NO_TIME, columns[1] + keys.shift)
        yield Readings(columns[0], shifted, columns[2], register.amounts(raw, scale), label, per)


def _time(data: xr.Dataset) -> xr.DataArray:
    dated = [name for name, own in data.variables.items() if own.dtype.kind == "M" and own.ndim]
    if not dated:
        raise InputError("it has no times in the usual calendar. Is it a file of gauges?")
    return data["time" if "time" in dated else min(dated, key=lambda name: data[name].ndim)]


def _rain(data: xr.Dataset, time: xr.DataArray, asked: tuple[str, ...] | None) -> xr.DataArray:
    held = [
        str(name)
        for name, own in data.data_vars.items()
        if own.dtype.kind in "fiu" and own.ndim <= 2 and set(time.dims) <= set(own.dims)
    ]
    words = {name: f"{name} {data[name].attrs.get('standard_name', '')}".lower() for name in held}
    rainy = [n for n in held if "precip" in words[n] or "rain" in words[n]]
    found = [n for n in asked or (_OPENSENSE, "ACRR") if n in held] or (
        not asked and (rainy or held)
    )
    if not found or found[1:]:
        hint = suggest(asked[0] if asked else "", held)
        raise ParameterError("columns", f"which variable holds the rain? Name its `value`. {hint}")
    return data[found[0]]


def _stations(
    data: xr.Dataset, rain: xr.DataArray, time: xr.DataArray, register: Register, name: str
) -> xr.Variable:
    """The number of the station of each value."""
    ids = _with(data, "cf_role", "timeseries_id")
    x, y = (_position(data, register, *own) for own in (("longitude", "lon"), ("latitude", "lat")))
    beside = [dim for dim in rain.dims if dim != time.dims[-1]]
    dims = next((own.dims for own in (ids, x) if own is not None), tuple(beside))
    if dims[1:] or dims == time.dims[-1:]:
        raise InputError("its stations move, or it is a map. Give gauges, each at one place.")
    ids = data[dims[0]] if ids is None and dims else ids
    texts = [name] if ids is None else np.ravel(ids.values).tolist()
    places: Any = np.full((len(texts), 2), math.nan)
    if x is not None and y is not None:
        places = in_degrees(np.ravel(x).astype(float), np.ravel(y).astype(float), register.keys.crs)
    names = [
        own.decode(errors="surrogateescape") if isinstance(own, bytes) else own for own in texts
    ]
    pairs = zip(names, places.tolist(), strict=True)
    numbers = np.array([register.number(clean(str(own)), tuple(at)) for own, at in pairs])
    if (counts := _with(data, "sample_dimension", time.dims[-1])) is not None:
        return xr.Variable(time.dims, np.repeat(numbers, counts.values))
    if dims and (index := _with(data, "instance_dimension", dims[0])) is not None:
        return xr.Variable(time.dims, numbers[index.values])
    return xr.Variable(dims, numbers if dims else numbers[0])


def _with(data: xr.Dataset, attribute: str, value: object) -> xr.DataArray | None:
    names = (name for name, own in data.variables.items() if own.attrs.get(attribute) == value)
    return next((data[name] for name in names), None)


def _position(data: xr.Dataset, register: Register, role: str, short: str) -> xr.DataArray | None:
    projected = ["x" if short == "lon" else "y"] * bool(register.keys.crs)
    names = [*register.keys.columns.get(role, ()), *projected, role, short]
    named = next((data[name] for name in names if name in data.variables), None)
    return _with(data, "standard_name", role) if named is None else named


def _periods(
    data: xr.Dataset, time: xr.DataArray, rain: xr.DataArray, label: str | None
) -> tuple[str, xr.Variable, xr.Variable]:
    """What the times label, the times, and the seconds of each sum or 0."""
    if (bounds := time.attrs.get("bounds") or time.encoding.get("bounds")) in data.variables:
        edges = np.sort(to_seconds(data[bounds].values))
        ends, seconds = edges[..., 1], edges[..., 1] - edges[..., 0]
        return "end", xr.Variable(time.dims, ends), xr.Variable(time.dims, seconds)
    if not label and rain.name != _OPENSENSE:
        raise ParameterError(
            "label", "the times have no bounds. Do they mark the start, middle or end of each sum?"
        )
    return label or "end", xr.Variable(time.dims, to_seconds(time.values)), xr.Variable((), 0)
