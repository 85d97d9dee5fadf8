"""Arrange a Dataset the way CDO and its kin need it in a NetCDF file."""

from contextlib import suppress

import numpy as np
import xarray as xr

from reproc.formats.netcdf.cf import BOUNDS
from reproc.geometry.datums import crs_of
from reproc.version import __version__

_PERIOD = ("period_start", "period_end", "period_time")


def arrange(data: xr.Dataset) -> xr.Dataset:
    """`data` with time first, x last, and its auxiliary coordinates declared."""
    if set(_PERIOD) <= set(data.coords) and "time" not in data.coords:
        data = _groups_as_time(data)
    data = data.transpose("time", ..., "y", "x", missing_dims="ignore").copy()
    if BOUNDS in data.variables:
        data = data.drop_vars("start_time", errors="ignore")  # CDO wants one time variable
    if "crs" in data.variables and "projdef" in data["crs"].attrs:
        # CDO knows few of CF's grid mappings, but reads any projection from this attribute.
        data.variables["crs"].attrs["proj_params"] = data["crs"].attrs["projdef"]
        data.variables["crs"].attrs |= _older_wkt(data["crs"].attrs["projdef"])
    for name in {*data.indexes, BOUNDS, "climatology_bnds"} & set(data.variables):
        data.variables[name].encoding["_FillValue"] = None  # CF allows no gaps in these
    auxiliary = " ".join(str(name) for name in data.coords if name not in data.dims)
    about = {"title": _title(data), "history": f"written by reproc {__version__}"}
    return data.assign_attrs({**about, **data.attrs, "coordinates": auxiliary or None})


def _older_wkt(projdef: str) -> dict[str, str]:
    """WKT2 names methods that a GDAL with an older PROJ cannot invert. WKT1 it knows."""
    with suppress(RuntimeError):  # pyproj's CRSError: WKT1 has no rotated pole
        return {"crs_wkt": crs_of(projdef).to_wkt("WKT1_GDAL")}
    return {}


def _title(data: xr.Dataset) -> str:
    fields = [values.attrs.get("long_name", name) for name, values in data.data_vars.items()]
    return f"Weather radar: {fields[0]}" if fields else "Weather radar"


def _groups_as_time(data: xr.Dataset) -> xr.Dataset:
    """A climatology with one time step for each group, in the order of the calendar."""
    groups = data["period_time"].dims
    moments = data["period_time"].values.ravel()
    order = np.argsort(moments)[: np.count_nonzero(~np.isnat(moments))]
    data = data.stack(time=groups, create_index=False) if groups else _one_step(data)
    if not np.array_equal(order, np.arange(moments.size)):
        data = data.isel(time=order)
    for group in groups:
        if data[group].dtype.kind in "OUT":
            data = data.assign_coords({group: _as_flags(data[group].variable)})
    # CF marks statistics that gather the same part of many years or days.
    cyclic = any(" over " in values.attrs.get("cell_methods", "") for values in data.values())
    key, name = ("climatology", "climatology_bnds") if cyclic else ("bounds", BOUNDS)
    bounds = np.stack([data["period_start"].values, data["period_end"].values], axis=1)
    time = xr.Variable("time", moments[order], {"standard_name": "time", "axis": "T", key: name})
    return data.drop_vars(_PERIOD).assign_coords({"time": time, name: (("time", "bnds"), bounds)})


def with_groups(data: xr.Dataset) -> xr.Dataset:
    """A climatology that `arrange` has laid along time, over its groups again."""
    if "availability" not in data or "time" not in data.dims or "present" in data.coords:
        return data
    groups = [name for name in ("year", "season", "month", "hour") if name in data.coords]
    data = data.drop_vars(["time", BOUNDS, "climatology_bnds"], errors="ignore")
    for name in groups:
        if words := data[name].attrs.get("flag_meanings"):
            data = data.assign_coords({name: ("time", np.array(words.split())[data[name].values])})
    if not groups:
        return data.isel(time=0)
    order = {name: list(dict.fromkeys(data[name].values.tolist())) for name in groups}
    if len(groups) == 1:
        return data.swap_dims(time=groups[0])
    return data.set_index(time=groups).unstack("time").sel(order).transpose(*groups, ...)


def _as_flags(labels: xr.Variable) -> xr.Variable:
    """Labels as numbers with a legend, because CDO cannot read text."""
    words = list(dict.fromkeys(labels.values.tolist()))
    legend = {"flag_values": np.arange(len(words), dtype="i1"), "flag_meanings": " ".join(words)}
    numbers = np.array([words.index(word) for word in labels.values], "i1")
    return xr.Variable(labels.dims, numbers, {**labels.attrs, **legend})


def _one_step(data: xr.Dataset) -> xr.Dataset:
    return data.reset_coords(_PERIOD).expand_dims("time")
