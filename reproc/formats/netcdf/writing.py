"""Write a Dataset as one CF NetCDF-4 file.

Workers compute slab after slab and the caller alone writes, so no lock or shared disk is needed.
"""

import errno
import json
import math
import os
from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack
from itertools import pairwise, product
from typing import Any

import dask
import h5netcdf
import numpy as np
import xarray as xr

from reproc.conventions.portable import with_finite_undetect
from reproc.conventions.timeline import with_time_axis
from reproc.errors import InputError
from reproc.formats.netcdf.cf import BOUNDS, TIME_UNITS, to_cf
from reproc.formats.netcdf.layout import arrange
from reproc.storage import Location, atomic_file, locate

FORMAT_VERSION = 1
SLAB_BYTES = 128 << 20
_SLAB_CHUNKS = 256
_MIN_CHUNK_VALUES = 1 << 12
_MAX_CHUNK_SIDE = 1024

Region = dict[Hashable, slice]


def write_netcdf(
    data: xr.Dataset | xr.DataArray | xr.DataTree, path: Location, *, undetect: float | None = None
) -> None:
    """Compute `data` and write it to `path`, which appears only when it is complete.

    Memory use does not grow with the length of the series. The groups of a climatology become
    a time axis, as climate tools expect. The sweeps of a volume become NetCDF groups. Reflectivity
    is `undetect` dBZ, if that is given, where it would be −inf.
    """
    url = locate(path)
    parts = {
        name: _prepared(with_finite_undetect(part, undetect)) for name, part in _parts(data).items()
    }
    with ExitStack() as stack:
        file = _open_draft(url, stack)
        for name, part in parts.items():
            _write_group(file if name == "/" else file.create_group(name), part)
        file.attrs["reproc_format"] = np.int32(FORMAT_VERSION)


def _open_draft(url: str, stack: ExitStack) -> h5netcdf.File:
    if os.path.isdir(url):
        raise InputError(f"{url}: this is a folder. Name a file, such as {url}/result.nc.")
    try:
        return stack.enter_context(h5netcdf.File(stack.enter_context(atomic_file(url)), "w"))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # not the folder's fault
            raise OSError(error.errno, os.strerror(error.errno), url) from None
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"{url}: cannot be written ({cause}). Choose another folder.") from None


def _parts(data: xr.Dataset | xr.DataArray | xr.DataTree) -> dict[str, xr.Dataset]:
    if isinstance(data, xr.DataTree):
        return {node.path: node.to_dataset() for node in data.subtree}
    if isinstance(data, xr.DataArray):
        return {"/": data.to_dataset(name=data.name or "data")}
    return {"/": data}


def _prepared(data: xr.Dataset) -> xr.Dataset:
    if "time" in data.coords:
        data = with_time_axis(data)
    return arrange(to_cf(data))


def _write_group(group: h5netcdf.Group, data: xr.Dataset) -> None:
    _set_attrs(group, data.attrs)
    for dim, size in data.sizes.items():
        # An unlimited time lets tools such as ncrcat join files.
        group.dimensions[dim] = None if dim == "time" else size
    if "time" in data.dims:
        group.resize_dimension("time", data.sizes["time"])
    targets = {name: _create(group, str(name), values) for name, values in data.variables.items()}
    cuts = _cuts(data)
    for edges in product(*(pairwise(cut) for cut in cuts.values())):
        region = {dim: slice(*edge) for dim, edge in zip(cuts, edges, strict=True)}
        _write_slab(targets, dict(_pieces(data, region)), region)


def _pieces(data: xr.Dataset, region: Region) -> Iterator[tuple[Hashable, xr.Variable]]:
    """What lies in `region`. A variable without some dimension goes with its first slab."""
    for name, values in data.variables.items():
        if all(dim in values.dims or part.start == 0 for dim, part in region.items()):
            yield name, values.isel(region, missing_dims="ignore")


def _write_slab(targets: Mapping[Any, Any], pieces: Mapping[Any, Any], region: Region) -> None:
    # One graph for all variables, which mostly share their work.
    arrays = dask.compute(*(piece.data for piece in pieces.values()))
    for (name, piece), values in zip(pieces.items(), arrays, strict=True):
        index = tuple(region.get(dim, slice(None)) for dim in piece.dims)
        targets[name][index or ...] = _stored(np.asarray(values))


def _cuts(data: xr.Dataset) -> dict[Hashable, list[int]]:
    """Where to cut the leading dimensions, on chunk borders, to get slabs that fit in memory."""
    if not data.data_vars:
        return {}
    largest = max((data.variables[name] for name in data.data_vars), key=lambda v: v.size)
    remaining = sum(data.variables[name].nbytes for name in data.data_vars)
    cuts = {}
    for dim, size in largest.sizes.items():
        chunks = largest.chunksizes.get(dim)
        if not size or (remaining <= SLAB_BYTES and len(chunks or ()) <= _SLAB_CHUNKS):
            break
        longest = max(chunks) if chunks else 1
        fitting = max(1, int(SLAB_BYTES * size / remaining) // longest)
        if chunks:
            fitting = min(fitting, _SLAB_CHUNKS)
        borders = np.cumsum([0, *chunks]).tolist() if chunks else range(size + 1)
        cuts[dim] = [*borders[:-1:fitting], size]
        remaining = remaining * min(size, fitting * longest) // size
    return cuts


def _create(group: h5netcdf.Group, name: str, values: xr.Variable) -> Any:
    dtype = _stored(np.empty(0, values.dtype)).dtype
    options: dict[str, Any] = {}
    if values.ndim and values.size and dtype.kind != "O":
        options = {"chunks": _chunk_shape(values), "compression": "gzip", "compression_opts": 1}
        options["shuffle"] = True
    if dtype.kind == "f" and values.encoding.get("_FillValue", np.nan) is not None:
        options["fillvalue"] = dtype.type(np.nan)
    target = group.create_variable(name, values.dims, dtype, **options)
    decoding = {} if name == BOUNDS else _decoding_attrs(values.dtype)  # bounds inherit theirs
    _set_attrs(target, {**values.attrs, **decoding})
    return target


def _chunk_shape(values: xr.Variable) -> tuple[int, ...]:
    """One map at a time, as tools read them, in the tiles in which the data arrive."""
    shape: list[int] = []
    for dim, size in reversed(values.sizes.items()):
        if dim in ("x", "y", "azimuth", "range"):
            tile = max(values.chunksizes.get(dim, (size,)))
            shape.append(tile if 64 <= tile <= _MAX_CHUNK_SIDE else min(size, _MAX_CHUNK_SIDE))
        else:
            shape.append(min(size, max(1, _MIN_CHUNK_VALUES // math.prod(shape))))
    return tuple(reversed(shape))


def _stored(values: np.ndarray) -> np.ndarray:
    """`values` in a type that NetCDF has."""
    match values.dtype.kind:
        case "M":
            return _stored(values - np.datetime64(0, "s"))
        case "m":
            return np.asarray(values / np.timedelta64(1, "s"))
        case "b":
            return values.astype(np.int8)
        case "U" | "O" | "T":
            return np.array(values.astype(str).tolist(), np.dtype(object, metadata={"vlen": str}))
    return values


def _decoding_attrs(dtype: np.dtype) -> Mapping[str, str]:
    return {"M": TIME_UNITS, "m": {"units": "s"}, "b": {"dtype": "bool"}}.get(dtype.kind, {})


def _set_attrs(target: Any, attrs: Mapping[Any, Any]) -> None:
    for key, value in attrs.items():
        if value is not None and not str(key).startswith("_"):
            target.attrs[str(key)] = _attribute(value)


def _attribute(value: Any) -> Any:
    if not isinstance(value, str):
        try:
            numbers = np.asarray(value)
        except ValueError:  # ragged
            numbers = np.empty(0)
        if numbers.dtype.kind in "biuf" and numbers.ndim <= 1 and numbers.size:
            return _stored(numbers)
        value = json.dumps(value, default=str)
    # Classic character attributes: older tools skip those of the string type.
    return np.bytes_(value.encode("utf-8", "replace")) if value.isascii() else value
