"""HDF5 attributes and arrays in the strict form that RAVE and other C readers insist on."""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5s, h5t
from isal import isal_zlib

from reproc.errors import warn

_LEVEL = 2  # ISA-L's; five times as fast as zlib-ng's level 4, for files 3 % larger
_CHUNK_BYTES = 2**20
_LONGEST_TEXT = 65_000  # an attribute must fit a 64 KiB header message


def set_attributes(parent: h5py.Group, path: str, values: Mapping[str, Any]) -> None:
    """Set attributes of the group at `path`, which is made if need be."""
    group = parent.require_group(path)
    for name, value in values.items():
        set_attribute(group, name, value)


def set_attribute(target: h5py.HLObject, name: str, value: Any) -> None:
    """Text and booleans become null-terminated strings, numbers 64-bit integers or doubles."""
    if isinstance(value, str | bytes | bool | np.bool_):
        text = value if isinstance(value, bytes) else str(value).encode(errors="replace")
        stored = _string_type(len(text) + 1, text.isascii())
        values = np.array(text, f"S{len(text) + 1}")
    else:
        values = np.asarray(value)
        values = values.astype("<i8" if values.dtype.kind in "iu" else "<f8", order="C")
        stored = h5t.py_create(values.dtype)
    key = name.encode(errors="replace")
    if not key or len(key) + values.nbytes > _LONGEST_TEXT:
        warn(f"The attribute '{name[:80]}' does not fit an ODIM file and is left out.")
        return
    if h5a.exists(target.id, key):
        h5a.delete(target.id, key)
    space = h5s.create_simple(values.shape) if values.ndim else h5s.create(h5s.SCALAR)
    h5a.create(target.id, key, stored, space).write(values, stored)


def write_array(group: h5py.Group, values: np.ndarray) -> None:
    """Write, or replace, the group's `data`."""
    values = np.ascontiguousarray(values)
    height = min(len(values), max(1, _CHUNK_BYTES // values[0].nbytes))
    if "data" in group:
        del group["data"]
    dataset = group.create_dataset(
        "data",
        values.shape,
        values.dtype,
        chunks=(height, values.shape[1]),
        compression="gzip",
        compression_opts=_LEVEL,
    )
    for top in range(0, len(values), height):
        chunk = values[top : top + height]
        if len(chunk) < height:
            chunk = np.pad(chunk, ((0, height - len(chunk)), (0, 0)))
        # Outside h5py's lock, so threads can compress side by side.
        dataset.id.write_direct_chunk((top, 0), isal_zlib.compress(chunk.data, _LEVEL))
    if values.itemsize == 1:
        set_attribute(dataset, "CLASS", "IMAGE")
        set_attribute(dataset, "IMAGE_VERSION", "1.2")


def write_legend(group: h5py.Group, names: Mapping[int, str]) -> None:
    rows = np.array(
        [(name.encode()[:63], str(code).encode()) for code, name in names.items()],
        [("key", "S64"), ("value", "S32")],
    )
    stored = h5t.create(h5t.COMPOUND, rows.itemsize)
    stored.insert(b"key", 0, _string_type(64))
    stored.insert(b"value", 64, _string_type(32))
    dataset = h5py.h5d.create(group.id, b"legend", stored, h5s.create_simple(rows.shape))
    dataset.write(h5s.ALL, h5s.ALL, rows, stored)


def _string_type(size: int, is_ascii: bool = True) -> Any:
    stored = h5t.C_S1.copy()
    stored.set_size(size)
    stored.set_strpad(h5t.STR_NULLTERM)
    stored.set_cset(h5t.CSET_ASCII if is_ascii else h5t.CSET_UTF8)
    return stored
