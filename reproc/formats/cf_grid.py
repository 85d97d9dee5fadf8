"""The map grid of a CF variable. Errors here leave it to the caller to name the file."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from reproc.errors import InputError
from reproc.geometry.grid import Grid

_NAMES = {
    "x": ("x", "lon", "longitude", "rlon", "easting", "projection_x_coordinate", "grid_longitude"),
    "y": ("y", "lat", "latitude", "rlat", "northing", "projection_y_coordinate", "grid_latitude"),
}
_DEGREES = {"x": r"degrees?_?e(ast)?", "y": r"degrees?_?n(orth)?"}
_DEFINITIONS = ("projdef", "crs_wkt", "spatial_ref", "proj4", "proj4_params", "proj4_string")
_LONLAT = "+proj=longlat +datum=WGS84"
_RADIUS = 6371229.0


def on_our_grid(data: xr.Dataset, name: str) -> tuple[xr.Dataset, Grid]:
    """`data` with dimensions y (north to south) and x (west to east), and the grid of `name`."""
    dims = {axis: _find_axis(data, name, axis) for axis in "xy"}
    projdef, unit = _projection(data, name, data[dims["x"]])
    if "longlat" in projdef:
        data = _around_greenwich(data, dims["x"])
    for dim, sign in ((dims["x"], 1), (dims["y"], -1)):
        if sign * (float(data[dim][-1]) - float(data[dim][0])) < 0:
            data = data.isel({dim: slice(None, None, -1)})
    (x, dx), (y, dy) = (_start_and_step(data[dims[axis]], unit) for axis in "xy")
    nx, ny = (data.sizes[dims[axis]] for axis in "xy")
    grid = Grid(projdef, x - dx / 2, y + dy / 2, dx, dy, nx, ny)
    _check_position(data, grid, dims)
    data = data.drop_vars([*dims.values(), "x", "y"], errors="ignore")
    return data.rename_dims({dim: axis for axis, dim in dims.items() if dim != axis}), grid


def _find_axis(data: xr.Dataset, name: str, axis: str) -> Any:
    for dim in data[name].dims:
        attrs = {key: str(value).lower() for key, value in data[dim].attrs.items()}
        if dim in data.coords and (
            attrs.get("axis") == axis
            or {str(dim).lower(), attrs.get("standard_name")} & set(_NAMES[axis])
            or re.fullmatch(_DEGREES[axis], attrs.get("units", ""))
        ):
            return dim
    raise InputError(
        f"{name} has no {axis} coordinate among its dimensions {data[name].dims}. reproc reads "
        "regular grids only: remap others first, for example with `cdo remapcon`."
    )


def _projection(data: xr.Dataset, name: str, x: xr.DataArray) -> tuple[str, float]:
    """A PROJ string in metres (or longitude and latitude), and one unit of the axes in those."""
    mapping = _grid_mapping(data, name)
    units = str(x.attrs.get("units", "")).strip().lower()
    by_name = units in ("", "degree", "degrees") and str(x.name).lower() in ("lon", "longitude")
    if re.fullmatch(_DEGREES["x"], units) or by_name:
        return mapping.get("projdef", _LONLAT), 1.0
    if not mapping:
        raise InputError(
            f"{name} has no grid mapping, so its place is unknown. Add a CF grid_mapping variable."
        )
    if mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        # The same grid in metres, as plate carrée about the rotated pole.
        text = re.sub(r"\s\+(datum|ellps|R|a|b|rf)=\S+", "", _proj_string(mapping, 1.0))
        return f"{text.replace('=longlat', '=eqc')} +R={_RADIUS}", math.radians(_RADIUS)
    if not (metric := re.fullmatch(r"(k|kilo)?m(et(er|re)s?)?", units)):
        raise InputError(f"the {x.name} axis has the units '{units}'. Set them to m or km.")
    unit = 1000.0 if metric[1] else 1.0
    return mapping.get("projdef") or _proj_string(mapping, unit), unit


def _grid_mapping(data: xr.Dataset, name: str) -> Mapping[str, Any]:
    stated = str(data[name].attrs.get("grid_mapping", "")).split(":")[0].strip()
    if stated in data.variables:
        return data[stated].attrs
    for attrs in (*(values.attrs for values in data.variables.values()), data.attrs):
        if {"grid_mapping_name", *_DEFINITIONS} & set(attrs):
            return attrs
    text = str(data.attrs.get("projection", ""))
    return {"proj4": text} if "+proj" in text else {}


def _proj_string(mapping: Mapping[str, Any], unit: float) -> str:
    stated = [mapping[key] for key in _DEFINITIONS if key in mapping]
    try:
        # CF gives the false origin in the units of the axes.
        origin = {key: unit * float(mapping[key]) for key in mapping if key.startswith("false_")}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that a PROJ string holds less than WKT
            crs = pyproj.CRS(stated[0]) if stated else pyproj.CRS.from_cf({**mapping, **origin})
            text = crs.to_proj4()
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise InputError(
            f"the grid mapping is not understood ({error}). Give it a crs_wkt attribute."
        ) from None
    if crs.ellipsoid and crs.ellipsoid.semi_major_metre < 1e4:  # the earth, and all else, in km
        text = re.sub(r"(\+(?:a|b|R|x_0|y_0)=)(\S+)", lambda m: f"{m[1]}{float(m[2]) * 1e3}", text)
    return re.sub(r"\s\+(units=\S+|to_meter=\S+|no_defs|type=crs)", "", text)


def _around_greenwich(data: xr.Dataset, dim: str) -> xr.Dataset:
    """Longitudes without a jump; a global grid runs from −180°, so that Europe is in one piece."""
    lon = np.unwrap(data[dim].values.astype(np.float64), period=360)
    is_global = lon.size > 1 and abs((lon[1] - lon[0]) * lon.size - 360) < abs(lon[1] - lon[0]) / 2
    if is_global and lon.max() > 180:
        return data.assign_coords({dim: data[dim].copy(data=(lon + 180) % 360 - 180)}).sortby(dim)
    return data.assign_coords({dim: data[dim].copy(data=lon - 360 * (lon.min() >= 180))})


def _start_and_step(axis: xr.DataArray, unit: float) -> tuple[float, float]:
    values = axis.values.astype(np.float64) * unit
    step = abs(values[-1] - values[0]) / max(values.size - 1, 1)
    stated = float(axis.attrs.get("spacing", 0))
    step = stated if stated and (values.size == 1 or math.isclose(step, stated)) else step
    even = np.linspace(values[0], values[-1], values.size)
    if not (step > 0 and np.abs(values - even).max() <= 0.02 * step):
        raise InputError(
            f"the {axis.name} axis is not evenly spaced. Remap the data to a regular grid first, "
            "for example with `cdo remapcon`."
        )
    return float(values[0]), float(step)


def _check_position(data: xr.Dataset, grid: Grid, dims: Mapping[str, str]) -> None:
    """A file that also lists every pixel's longitude and latitude must agree with itself."""
    listed = {
        str(values.attrs.get("standard_name", name))[:3]: values
        for name, values in data.variables.items()
        if set(values.dims) == set(dims.values())
        and values.attrs.get("standard_name", name) in ("lon", "longitude", "lat", "latitude")
    }
    if len(listed) < 2 or grid.crs.is_geographic:
        return
    row, column = grid.ny // 2, grid.nx // 2
    lon, lat = (listed[key].isel({dims["y"]: row, dims["x"]: column}) for key in ("lon", "lat"))
    x, y = grid.from_lonlat(lon.values, lat.values)
    miss = math.hypot(x - grid.x[column], y - grid.y[row])
    if miss > max(1000.0, 1.5 * grid.dx, 1.5 * grid.dy):
        raise InputError(
            f"its grid mapping and its longitudes and latitudes lie {miss / 1000:.1f} km apart. "
            "Correct the grid mapping, or remove the longitudes and latitudes if they are wrong."
        )
