"""Opening whatever a user points `plot` at."""

from typing import Any

import xarray as xr

from reproc import storage
from reproc.errors import InputError
from reproc.formats.datasets import files
from reproc.formats.datasets.describing import naming
from reproc.formats.datasets.opening import open_dataset
from reproc.formats.netcdf.layout import with_groups
from reproc.formats.odim_xarray.opening import open_odim
from reproc.stack.cache import is_cache
from reproc.stack.opening import open_stack
from reproc.wording import some

_FOREIGN = (".tif", ".tiff", ".grib", ".grib2", ".grb", ".grb2")


def open_source(url: str, quantity: str | None, source: str | None) -> Any:
    if not storage.exists(url):
        raise InputError(f"{url}: there is no such file or folder. Check the path.")
    if storage.filesystem(url).isdir(url):
        return _folder(url, quantity, source)
    if url.lower().endswith(_FOREIGN):
        return open_dataset(url, quantity=quantity)
    if url.lower().endswith((".nc", ".nc4", ".cdf")):
        return _stored(url, "h5netcdf" if storage.read_bytes(url, 0, 3) != b"CDF" else "", quantity)
    is_companion = (quantity or "").upper() in ("QIND", "DISTANCE", "BLOCKAGE")
    return open_odim(url, quantity=None if is_companion else quantity)


def _folder(url: str, quantity: str | None, source: str | None) -> Any:
    if is_cache(url):
        return open_stack(url, quantity=quantity, source=source)
    names = storage.names_in(url)
    if {"zarr.json", ".zgroup"} & set(names):
        return _stored(url, "zarr", quantity)
    results = sorted(name for name in names if name.endswith((".zarr", ".nc", ".tif")))
    remedy = f"Name one of its results: {some(results, 8)}" if results else "Name a file in it"
    raise InputError(f"{url} is a folder, but no cache or zarr store. {remedy}.")


def _stored(url: str, engine: str, quantity: str | None) -> Any:
    """Our own results as they are, with all their variables and groups."""
    if engine:
        with naming(url):
            where = files.open_bytes(url) if storage.is_remote(url) and engine != "zarr" else url
            tree = xr.open_datatree(where, engine=engine, chunks={}, decode_timedelta=False)
            files.check_usable(root := tree.to_dataset())
        if "reproc_format" in root.attrs:
            return tree if tree.children else with_groups(root)
    return open_dataset(url, quantity=quantity)
