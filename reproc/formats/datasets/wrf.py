"""WRF's own output, which keeps its projection in attributes and its rain in several totals."""

import numpy as np
import xarray as xr

from reproc.errors import InputError
from reproc.formats.datasets.files import small_values
from reproc.geometry.datums import projection

TOTALS = ("RAINNC", "RAINC", "RAINSH")

_PROJECTIONS = {
    1: "+proj=lcc +lat_1={TRUELAT1} +lat_2={TRUELAT2} +lat_0={MOAD_CEN_LAT} +lon_0={STAND_LON}",
    2: "+proj=stere +lat_0={pole} +lat_ts={TRUELAT1} +lon_0={STAND_LON}",
    3: "+proj=merc +lat_ts={TRUELAT1} +lon_0={STAND_LON}",
}
_SPHERE = "+R=6370000"
_DIMS = ("west_east", "south_north")


def is_wrf(data: xr.Dataset) -> bool:
    return "MAP_PROJ" in data.attrs or "RAINNC" in data.variables


def as_cf(data: xr.Dataset) -> xr.Dataset:
    """With the times, the start of the run and the projection as CF has them."""
    if "Times" in data.variables and data["Times"].dtype.kind in "SUO":
        texts = data["Times"].variable
        dates = np.reshape([_date(text) for text in small_values(texts).ravel()], texts.shape)
        data = data.assign_coords(valid_time=(texts.dims, dates))
    if start := data.attrs.get("SIMULATION_START_DATE", data.attrs.get("START_DATE")):
        attrs = {"standard_name": "forecast_reference_time"}
        data = data.assign_coords(run_start=((), _date(start), attrs))
    if set(_DIMS) <= set(data.dims) and int(data.attrs.get("MAP_PROJ", 0)) in _PROJECTIONS:
        return _projected(data)
    return data


def rain_terms(data: xr.Dataset, names: list[str]) -> list[tuple[str, float]]:
    """These totals, and the buckets that were emptied from them."""
    size = float(data.attrs.get("BUCKET_MM", 0))
    buckets = [(f"I_{name}", size) for name in names if size > 0 and f"I_{name}" in data]
    return [(name, 1.0) for name in names] + buckets


def _date(text: bytes | str) -> np.datetime64:
    text = text.decode() if isinstance(text, bytes) else str(text)
    return np.datetime64(text.strip().replace("_", "T"), "s")


def _projected(data: xr.Dataset) -> xr.Dataset:
    stated = {key: str(value) for key, value in data.attrs.items()}
    try:
        pole = np.copysign(90, float(stated["TRUELAT1"]))
        known = {"pole": pole, "MOAD_CEN_LAT": stated["TRUELAT1"], **stated}
        projdef = f"{_PROJECTIONS[int(data.attrs['MAP_PROJ'])].format(**known)} {_SPHERE}"
        mapped = data.assign_attrs(proj4=projdef)
        if {"XLONG", "XLAT"} <= set(data.variables):  # these stay right when a part is cut out
            return mapped
        centre = projection(projdef)(float(stated["CEN_LON"]), float(stated["CEN_LAT"]))
        steps = float(stated["DX"]), float(stated["DY"])
    except KeyError as error:
        raise InputError(f"this WRF file lacks the attribute {error}. Restore it.") from None
    for dim, axis, middle, step in zip(_DIMS, "XY", centre, steps, strict=True):
        size = data.sizes[dim]
        if int(stated.get(f"{dim.upper().replace('_', '-')}_GRID_DIMENSION", size + 1)) != size + 1:
            raise InputError("this part of a WRF domain lacks XLAT and XLONG. Keep them in it.")
        centres = middle + (np.arange(size) - (size - 1) / 2) * step
        mapped = mapped.assign_coords({dim: (dim, centres, {"axis": axis, "units": "m"})})
    return mapped
