"""Telling formats apart, and opening NetCDF, HDF5 and zarr, whatever their names end in.

Errors here leave it to the caller to name the file.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import IO, Any

import h5py
import numpy as np
import xarray as xr
import zarr

from reproc.errors import InputError
from reproc.storage import exists, filesystem, is_remote, join, read_bytes

NEWEST_FORMAT = 1

_MAGIC = {
    (b"CDF\x01", b"CDF\x02"): "scipy",
    (b"CDF\x05",): "netcdf4",
    (b"\x89HDF",): "h5netcdf",
    (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"): "geotiff",
}


def format_of(url: str) -> str:
    """grib, geotiff, or the xarray engine that reads it."""
    if any(exists(join(url, marker)) for marker in ("zarr.json", ".zgroup", ".zmetadata")):
        return "zarr"
    if os.path.isdir(url):
        raise InputError("this folder is no zarr store. For NetCDF files in it, add /*.nc.")
    head = read_bytes(url, 0, 256)
    name = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    if name == "netcdf4" and (is_remote(url) or not find_spec("netCDF4")):
        raise InputError("this is CDF-5. Convert it with `nccopy -k nc4`.")
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"BZh")):
        raise InputError("this file is compressed, whatever its name says. Unpack it first.")
    if not name and b"GRIB" not in head:  # a bulletin's heading may come first
        raise InputError("this is no NetCDF, zarr, GRIB or GeoTIFF. Convert it first.")
    return name or "grib"


def open_bytes(url: str) -> IO[bytes]:
    return filesystem(url).open(url, "rb") if is_remote(url) else open(url, "rb")


@contextmanager
def opened(url: str, engine: str, group: str | None) -> Iterator[xr.Dataset]:
    """The file with its values unpacked and its times as numbers, without dask."""
    options: dict[str, Any] = {"group": group} if group else {}
    options |= {"phony_dims": "access"} if engine == "h5netcdf" else {}
    with ExitStack() as stack:
        is_streamed = is_remote(url) and engine != "zarr"
        source = stack.enter_context(open_bytes(url)) if is_streamed else _store(url)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on how the file was written
            data = xr.open_dataset(
                source,
                engine=engine,
                cache=False,
                decode_times=False,
                decode_timedelta=False,
                **options,
            )
            stack.enter_context(data)
            data = _with_named_dims(data)
            data = xr.decode_cf(data, decode_timedelta=False) if is_ours(data) else data
        yield data


def _store(url: str) -> Any:
    """Our own filesystem reads public buckets too, which a bare URL does not."""
    return filesystem(url).get_mapper(url) if is_remote(url) else url


def small_values(variable: xr.Variable) -> np.ndarray:
    """Times and positions may be lazy too. They are no work for a scheduler."""
    return variable.to_base_variable().compute(scheduler="sync").values


def is_ours(data: xr.Dataset) -> bool:
    return "crs" in data.variables and "projdef" in data["crs"].attrs


def check_usable(data: xr.Dataset) -> None:
    if data.attrs.get("reproc_status") == "unfinished":
        raise InputError("the run that writes it has not finished. Run that campaign again.")
    if int(data.attrs.get("reproc_format", 0)) > NEWEST_FORMAT:
        raise InputError("it was written by a newer reproc. Upgrade reproc to read it.")
    if str(data.attrs.get("Conventions", "")).startswith("ODIM"):
        raise InputError("this is an ODIM file. In a campaign, give it as `archive`.")


def groups_in(url: str, engine: str) -> list[str]:
    """The groups that hold arrays of two or more dimensions."""
    members: list[tuple[str, Any]] = []
    with ExitStack() as stack:
        if engine == "zarr":
            members += zarr.open_group(_store(url), mode="r").members(max_depth=None)
        elif engine == "h5netcdf":
            file = stack.enter_context(h5py.File(stack.enter_context(open_bytes(url))))
            file.visititems(lambda name, member: members.append((name, member)))
        names = [name for name, member in members if getattr(member, "ndim", 0) >= 2]
    return sorted({name.rpartition("/")[0] for name in names} - {""})


def _with_named_dims(data: xr.Dataset) -> xr.Dataset:
    """NASA's plain HDF5 names the dimensions in an attribute."""
    named = {}
    for name, values in data.variables.items():
        dims = str(values.attrs.get("DimensionNames", "")).split(",")
        if all(dims) and len(dims) == values.ndim and str(values.dims[0]).startswith("phony"):
            named[name] = values.to_base_variable()
            named[name].dims = tuple(dims)
    return xr.Dataset({**data.variables, **named}, attrs=data.attrs) if named else data
