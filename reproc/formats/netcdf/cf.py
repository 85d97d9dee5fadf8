"""The CF metadata that lets climate tools read our results."""

from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions.timeline import periods_of, times_of
from reproc.conventions.variables import COUNTERS
from reproc.quantities import describe
from reproc.times import to_datetime64

CONVENTIONS = "CF-1.10"
TIME_UNITS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
BOUNDS = "time_bnds"


def to_cf(data: xr.Dataset) -> xr.Dataset:
    """`data` with conventions, cell methods, time bounds and fixed time units. Lazy.

    Any stretch of a series gets the same layout, and a second call changes nothing.
    """
    data = data.copy()
    summed = "start_time" in data.coords or "ACRR" in data.data_vars
    if summed and "time" in data.dims:
        data = _with_bounds(data)
    for name in data.data_vars:
        values = data.variables[name]
        values.attrs = {**_implied_attrs(data, str(name), summed), **values.attrs}
    for name, values in data.variables.items():
        if values.dtype.kind == "M":
            # Floats have a NaN for the times that are missing outside the time axis.
            whole = name in ("time", "start_time", BOUNDS)
            values.encoding = {**TIME_UNITS, "dtype": "int64" if whole else "float64"}
    kind = {"featureType": "timeSeries"} if {"time", "station"} <= set(data.dims) else {}
    return data.assign_attrs(Conventions=CONVENTIONS, **kind)


def _with_bounds(data: xr.Dataset) -> xr.Dataset:
    ends = times_of(data)
    bounds = to_datetime64(np.stack([ends - periods_of(data), ends], axis=1))
    time = data["time"].variable.copy()
    time.attrs["bounds"] = BOUNDS
    others = data.drop_vars(BOUNDS, errors="ignore")
    return others.assign_coords({"time": time, BOUNDS: (("time", "bnds"), bounds)})


def _implied_attrs(data: xr.Dataset, name: str, summed: bool) -> dict[str, Any]:
    dims = data.variables[name].dims
    attrs: dict[str, Any] = describe(name)
    if "x" in dims and "crs" in data.variables:
        attrs["grid_mapping"] = "crs"
    if "time" in dims and not summed:
        attrs["cell_methods"] = "time: point"
    elif "time" in dims and name in ("ACRR", *COUNTERS):
        attrs["cell_methods"] = "time: sum"
    return attrs
