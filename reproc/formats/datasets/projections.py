"""A CF grid mapping as a PROJ string. Errors here leave it to the caller to name the file."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import pyproj
import xarray as xr

from reproc.errors import InputError
from reproc.geometry.datums import crs_of, datum_shift, proj_string

_DEFINITIONS = ("projdef", "crs_wkt", "spatial_ref", "proj4", "proj4_params", "proj4_string")
LONLAT = "+proj=longlat +datum=WGS84"
RADIUS = 6371229.0
_ROTATED = "rotated_latitude_longitude"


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
