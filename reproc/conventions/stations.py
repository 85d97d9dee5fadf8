"""Series at stations or over catchments: (time, station), with `longitude` and `latitude`.

Steps that work pixel by pixel take them as a map of one row.
"""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from reproc.conventions.variables import variable

DIMS = ("time", "station")

_ADJUSTED = "adjusted_to_gauges"


def station_coords(names: Sequence[Any], longitude: Any, latitude: Any) -> dict[str, xr.Variable]:
    ids = np.asarray(names)
    east = {"standard_name": "longitude", "units": "degrees_east"}
    north = {"standard_name": "latitude", "units": "degrees_north"}
    return {
        "station": xr.Variable(
            "station",
            ids if ids.dtype.kind in "iu" else np.array(names, object),
            {"long_name": "station", "cf_role": "timeseries_id"},
        ),
        "longitude": xr.Variable("station", np.asarray(longitude, np.float64), east),
        "latitude": xr.Variable("station", np.asarray(latitude, np.float64), north),
    }


def station_series(
    fields: Mapping[str, Any], along: Mapping[str, xr.Variable], *stations: Any
) -> xr.Dataset:
    """`stations` are their names, longitudes and latitudes."""
    variables = {name: variable(name, DIMS, values) for name, values in fields.items()}
    return xr.Dataset(variables, {**along, **station_coords(*stations)})


def has_stations(data: object) -> bool:
    """In either form."""
    is_labelled = isinstance(data, xr.Dataset | xr.DataArray)
    return is_labelled and "station" in {*data.dims, *data.coords}  # type: ignore[attr-defined]


def stations_of(data: xr.Dataset) -> dict[str, xr.Variable]:
    """The stations' coordinates alone. Those without a position have NaN."""
    names = np.ravel(data["station"].values)
    longitude, latitude = (
        next((data[n].values for n in own if n in data.variables), np.full(names.shape, np.nan))
        for own in (("longitude", "lon"), ("latitude", "lat"))
    )
    return station_coords(names.tolist(), np.ravel(longitude), np.ravel(latitude))


def as_row(data: Any) -> Any:
    """Stations as the `x` of a map with one `y`. Any other data stay as they are."""
    if not has_stations(data) or "x" in data.dims:
        return data
    data = data if isinstance(data, xr.Dataset) else data.to_dataset(name=data.name or "ACRR")
    size, variables = data.sizes.get("station", 1), {}
    for name, own in data.data_vars.items():
        if "station" in own.dims or "station" not in data.dims:
            dims = {dim: own.sizes[dim] for dim in own.dims if dim != "station"}
            row = own.variable.set_dims({**dims, "y": 1, "station": size})
            variables[name] = xr.Variable((*dims, "y", "x"), row.data, own.attrs)
        else:
            variables[name] = own.variable
    coords = {n: own.variable for n, own in data.coords.items() if "station" not in own.dims}
    places = {n: xr.Variable("x", own.values, own.attrs) for n, own in stations_of(data).items()}
    return xr.Dataset(variables, coords | places, data.attrs)


def from_row(data: xr.Dataset) -> xr.Dataset:
    """The inverse of `as_row`."""
    if not has_stations(data) or "x" not in data.dims:
        return data
    variables = {}
    for name, own in data.variables.items():
        own = own.isel(y=0, missing_dims="ignore")
        dims = ["station" if dim == "x" else dim for dim in own.dims]
        attrs = {key: value for key, value in own.attrs.items() if key != "grid_mapping"}
        variables[name] = xr.Variable(dims, own.data, attrs)
    coords = {name: variables.pop(name) for name in data.coords}
    return xr.Dataset(variables, coords, data.attrs)


def fingerprints(stations: xr.Dataset) -> np.ndarray:
    """Four bytes for each position, to know a gauge again under any name."""
    own = stations_of(stations)
    places = np.column_stack([own["longitude"].values, own["latitude"].values])
    rounded = np.rint(places[~np.isnan(places).any(axis=1)] * 1000).astype("<i4")
    return np.unique(np.array([zlib.crc32(place.tobytes()) for place in rounded], "<u4"))


def marked_as_adjusted(data: xr.Dataset, gauges: xr.Dataset) -> dict[str, str]:
    """The attribute by which `verify` knows the gauges that went into a field."""
    known = np.union1d(gauges_behind(data), fingerprints(gauges)).astype("<u4")
    return {_ADJUSTED: b64encode(known.tobytes()).decode()}


def gauges_behind(data: xr.Dataset) -> np.ndarray:
    return np.frombuffer(b64decode(data.attrs.get(_ADJUSTED, "")), "<u4")
