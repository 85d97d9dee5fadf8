"""Opening NetCDF files and zarr stores lazily, whatever their names end in."""

import os
import warnings
from importlib.util import find_spec
from typing import Any

import xarray as xr

from reproc.errors import InputError
from reproc.storage import exists, filesystem, is_remote, join, read_bytes

NEWEST_FORMAT = 1


def open_lazily(url: str) -> xr.Dataset:
    """The file as xarray decodes it, without dask. Errors leave it to the caller to name it."""
    source, options = _source(url)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on how the file was written
            data = xr.open_dataset(source, cache=False, decode_timedelta=False, **options)
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"cannot be read ({cause}). Check that it is whole CF data.") from None
    if data.attrs.get("reproc_status") == "unfinished":
        raise InputError("the run that writes it has not finished. Run that campaign again.")
    if int(data.attrs.get("reproc_format", 0)) > NEWEST_FORMAT:
        raise InputError("it was written by a newer reproc. Upgrade reproc to read it.")
    if str(data.attrs.get("Conventions", "")).startswith("ODIM"):
        raise InputError("this is an ODIM file. In a campaign, give it as `archive`.")
    return data


def _source(url: str) -> tuple[Any, dict[str, Any]]:
    if any(exists(join(url, marker)) for marker in ("zarr.json", ".zgroup", ".zmetadata")):
        return url, {"engine": "zarr"}
    if os.path.isdir(url):
        raise InputError("this folder is no zarr store. For NetCDF files in it, add /*.nc.")
    if not exists(url):
        raise InputError("there is no such file or store. Check the path.")
    magic = read_bytes(url, 0, 4)
    if magic == b"CDF\x05" and find_spec("netCDF4") and not is_remote(url):
        return url, {"engine": "netcdf4"}
    source = filesystem(url).open(url, "rb") if is_remote(url) else url
    if magic in (b"CDF\x01", b"CDF\x02"):
        return source, {"engine": "scipy"}
    if magic == b"\x89HDF":
        return source, {"engine": "h5netcdf", "phony_dims": "access"}
    raise InputError("this is no NetCDF-3, NetCDF-4 or zarr. Unpack or convert it first.")
