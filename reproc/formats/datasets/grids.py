"""The map grid of a CF variable. Errors here leave it to the caller to name the file."""

import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from reproc.errors import InputError
from reproc.formats.datasets.files import small_values
from reproc.formats.datasets.header import FileAxis, Place
from reproc.geometry.datums import crs_of, datum_shift, proj_string, projection
from reproc.geometry.grid import Grid

_NAMES = {
    "x": ("x", "lon", "longitude", "rlon", "easting", "projection_x_coordinate", "grid_longitude"),
    "y": ("y", "lat", "latitude", "rlat", "northing", "projection_y_coordinate", "grid_latitude"),
}
_DEGREES = {"x": r"degrees?_?e(ast)?", "y": r"degrees?_?n(orth)?"}
_LISTED = {"lon": r"x?long?(itude)?|nav_lon", "lat": r"x?lat(itude)?|nav_lat"}
_DEFINITIONS = ("projdef", "crs_wkt", "spatial_ref", "proj4", "proj4_params", "proj4_string")
LONLAT = "+proj=longlat +datum=WGS84"
RADIUS = 6371229.0
_ROTATED = "rotated_latitude_longitude"


def place_of(data: xr.Dataset, name: str, crs: str | None) -> Place:
    """The grid of `name`, and how its dimensions become y (north to south) and x."""
    dims = {axis: _find_axis(data, name, axis) for axis in "xy"}
    mapping = {"crs_wkt": crs} if crs else grid_mapping(data, name, dims["x"])
    if None in dims.values():
        return _fitted(data, name, mapping, "x" if dims["x"] is None else "y")
    x, y = data[dims["x"]], data[dims["y"]]
    place = _on_axes(x, y, *_projection(mapping, name, x, bool(crs)))
    _check_position(data, place)
    return place


def listed_positions(data: xr.Dataset, dims: Any) -> list[xr.Variable]:
    """The longitude and latitude of every pixel, if the file has them, at its first time."""
    found = {}
    for name, values in data.variables.items():
        for key, pattern in _LISTED.items():
            names = (str(name).lower(), str(values.attrs.get("standard_name")))
            is_map = values.ndim >= 2 and set(values.dims) <= set(dims)
            if is_map and any(re.fullmatch(pattern, one) for one in names):
                found[key] = values.isel(dict.fromkeys(values.dims[:-2], 0))
    return [found["lon"], found["lat"]] if len(found) == 2 else []


def _find_axis(data: xr.Dataset, name: str, axis: str) -> Any:
    for dim in data[name].dims:
        attrs = {key: str(value).lower() for key, value in data[dim].attrs.items()}
        if dim in data.coords and (
            attrs.get("axis") == axis
            or {str(dim).lower(), attrs.get("standard_name")} & set(_NAMES[axis])
            or re.fullmatch(_DEGREES[axis], attrs.get("units", ""))
        ):
            return dim
    return None


def _on_axes(x: xr.DataArray, y: xr.DataArray, projdef: str, unit: float) -> Place:
    xs, ys = (axis.values.astype(np.float64) * unit for axis in (x, y))
    is_geographic = "longlat" in projdef
    xs = np.unwrap(xs, period=360) if is_geographic else xs
    across = FileAxis(str(x.name), x.size, bool(xs[-1] < xs[0]))
    down = FileAxis(str(y.name), y.size, bool(ys[-1] > ys[0]))
    xs, ys = xs[across.order], ys[down.order]
    if is_geographic:
        xs, first = _around_greenwich(xs)
        across = across._replace(first=first)
    dx, dy = _step(xs, x), _step(ys, y)
    west, north = float(xs[0]) - dx / 2, float(ys[0]) + dy / 2
    return Place(astuple(Grid(projdef, west, north, dx, dy, x.size, y.size)), down, across)


def _fitted(data: xr.Dataset, name: str, mapping: Mapping[str, Any], lacking: str) -> Place:
    """A grid without axes, from the positions of its pixels, if they are regular on the map."""
    if not (listed := listed_positions(data, data[name].dims)):
        raise InputError(
            f"{name} has no {lacking} coordinate among its dimensions {data[name].dims}. reproc "
            "reads regular grids only: remap others first, for example with `cdo remapcon`."
        )
    projdef = in_metres(mapping, 1.0) if mapping else LONLAT
    lon, lat = (small_values(one).astype(np.float64) for one in listed)
    x, y = projection(projdef)(lon, lat)
    x = np.unwrap(np.unwrap(x, period=360), period=360, axis=0) if "longlat" in projdef else x
    dims = listed[0].dims
    if abs(x[-1, 0] - x[0, 0]) > abs(x[0, -1] - x[0, 0]):
        x, y, dims = x.T, y.T, dims[::-1]
    axes = []
    for values, dim in ((x, dims[1]), (y.T, dims[0])):
        even = np.linspace(values[:, 0].mean(), values[:, -1].mean(), values.shape[1])
        if not np.abs(values - even).max() <= 0.1 * np.ptp(even) / max(even.size - 1, 1):
            raise InputError(
                f"the pixels of {name} do not lie on a regular grid in {projdef}. Give the "
                "projection in which they do as `crs`, or remap them with `cdo remapcon`."
            )
        axes.append(xr.DataArray(even, name=dim))
    return _on_axes(axes[0], axes[1], projdef, 1.0)


def _projection(
    mapping: Mapping[str, Any], name: str, x: xr.DataArray, is_given: bool
) -> tuple[str, float]:
    """A PROJ string in metres (or longitude and latitude), and one unit of the axes in those."""
    units = str(x.attrs.get("units", "")).strip().lower()
    standard_name = x.attrs.get("standard_name")
    by_name = units in ("", "degree", "degrees") and str(x.name).lower() in ("lon", "longitude")
    is_angle = by_name or bool(re.fullmatch(_DEGREES["x"], units))
    # Remapping may leave the old grid's mapping behind, so true longitudes outrank it.
    says_rotated = standard_name == "grid_longitude" or str(x.name).lower() == "rlon"
    is_true = is_angle and not says_rotated and not is_given
    if is_rotated(mapping) and not (is_true and (not by_name or standard_name == "longitude")):
        return in_metres(mapping, 1.0), math.radians(RADIUS)
    if says_rotated and not is_given and not mapping:
        raise InputError(f"{name} is on a rotated grid, but names no pole. Give its `crs`.")
    if is_angle:
        return mapping.get("projdef") or in_degrees(mapping), 1.0
    if not mapping:
        raise InputError(
            f"{name} has no grid mapping, so its place is unknown. Give its `crs`, such as "
            "EPSG:3035, or EPSG:4326 for longitudes and latitudes."
        )
    if metric := re.fullmatch(r"(k|kilo)?m(et(er|re)s?)?", units):
        unit = 1000.0 if metric[1] else 1.0
    elif units in ("", "degree", "degrees") and crs_in(mapping, 1.0).is_geographic:
        return in_degrees(mapping), 1.0
    elif not units and "crs_wkt" in mapping:
        unit = crs_in(mapping, 1.0).axis_info[0].unit_conversion_factor
    else:
        raise InputError(f"the {x.name} axis has the units '{units}'. Set them to m or km.")
    return mapping.get("projdef") or in_metres(mapping, unit), unit


def _around_greenwich(lon: np.ndarray) -> tuple[np.ndarray, int]:
    """A global grid runs from −180°, so that Europe is in one piece. Also where it was cut."""
    is_global = lon.size > 1 and abs((lon[1] - lon[0]) * lon.size - 360) < abs(lon[1] - lon[0]) / 2
    if is_global and lon.max() > 180:
        lon = (lon + 180) % 360 - 180
        return np.sort(lon), int(lon.argmin())
    return lon - 360 * (lon.min() >= 180), 0


def _step(values: np.ndarray, axis: xr.DataArray) -> float:
    step = abs(values[-1] - values[0]) / max(values.size - 1, 1)
    stated = float(axis.attrs.get("spacing", 0))
    step = stated if stated and (values.size == 1 or math.isclose(step, stated)) else step
    even = np.linspace(values[0], values[-1], values.size)
    if not (step > 0 and np.abs(values - even).max() <= 0.02 * step):
        raise InputError(
            f"the {axis.name} axis is not evenly spaced. Remap the data to a regular grid first, "
            "for example with `cdo remapcon`."
        )
    return float(step)


def _check_position(data: xr.Dataset, place: Place) -> None:
    """A file that also lists every pixel's longitude and latitude must agree with itself."""
    grid, listed = Grid(*place.grid), listed_positions(data, (place.y.dim, place.x.dim))
    if not listed or grid.crs.is_geographic:
        return
    row, column = grid.ny // 2, grid.nx // 2
    middle = {place.y.dim: place.y.order[row], place.x.dim: place.x.order[column]}
    x, y = grid.from_lonlat(*(small_values(one.isel(middle)) for one in listed))
    miss = math.hypot(x - grid.x[column], y - grid.y[row])
    if miss > max(1000.0, 1.5 * grid.dx, 1.5 * grid.dy):
        raise InputError(
            f"its grid mapping and its longitudes and latitudes lie {miss / 1000:.1f} km apart. "
            "Give the right `crs`, or remove the longitudes and latitudes if they are wrong."
        )


def grid_mapping(data: xr.Dataset, name: str, x: Any) -> Mapping[str, Any]:
    field = data[name]
    stated = str(field.attrs.get("grid_mapping", field.encoding.get("grid_mapping", ""))).strip()
    # CF's long form names a mapping for each pair of coordinates: "geo: lat lon laea: x y".
    pairs = re.findall(r"(\S+?)\s*:((?:\s*[^\s:]+(?![^\s:]*\s*:))*)", stated)
    stated = next((key for key, axes in pairs if x in axes.split()), stated.split(":")[0].strip())
    if stated in data.variables:
        return data[stated].attrs
    for attrs in (*(values.attrs for values in data.variables.values()), data.attrs):
        if {"grid_mapping_name", *_DEFINITIONS} & set(attrs):
            return attrs
    text = str(data.attrs.get("projection", ""))
    return {"proj4": text} if "+proj" in text else {}


def is_rotated(mapping: Mapping[str, Any]) -> bool:
    if "projdef" in mapping:
        return False
    texts = " ".join(str(mapping.get(key)) for key in _DEFINITIONS)
    is_spelt = bool(re.search(r"o_proj=(longlat|latlon|lonlat)|Pole rotation", texts))
    return is_spelt or mapping.get("grid_mapping_name") == _ROTATED


def in_degrees(mapping: Mapping[str, Any]) -> str:
    """WGS 84, unless the mapping names a datum that lies off it."""
    if {"crs_wkt", "spatial_ref"} & set(mapping):
        crs = crs_in(mapping, 1.0)
        if crs.is_geographic and datum_shift(crs.to_wkt()):
            return in_metres(mapping, 1.0)
    return LONLAT


def crs_in(mapping: Mapping[str, Any], unit: float) -> pyproj.CRS:
    stated = [mapping[key] for key in _DEFINITIONS if key in mapping]
    try:
        # CF gives the false origin in the units of the axes.
        origin = {key: unit * float(mapping[key]) for key in mapping if key.startswith("false_")}
        return crs_of(str(stated[0])) if stated else pyproj.CRS.from_cf({**mapping, **origin})
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise InputError(f"the grid mapping is not understood ({error}). Give `crs`.") from None


def in_metres(mapping: Mapping[str, Any], unit: float) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a PROJ string holds less than WKT
        crs = crs_in(mapping, unit)
        text = proj_string(crs.to_wkt()) if datum_shift(crs.to_wkt()) else crs.to_proj4()
    if crs.ellipsoid and crs.ellipsoid.semi_major_metre < 1e4:  # the earth, and all else, in km
        text = re.sub(r"(\+(?:a|b|R|x_0|y_0)=)(\S+)", lambda m: f"{m[1]}{float(m[2]) * 1e3}", text)
    text = re.sub(r"\s\+(units=\S+|to_meter=\S+|no_defs|type=crs)", "", text)
    if is_rotated(mapping):  # the same grid in metres, as plate carrée about the rotated pole
        text = re.sub(r"\s\+(datum|ellps|R|a|b|rf)=\S+", "", text)
        return f"{re.sub('=(longlat|latlong?|lonlat)', '=eqc', text)} +R={RADIUS}"
    return text
