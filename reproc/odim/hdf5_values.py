"""HDF5 attributes as plain Python values. This runs in the guard process only."""

import math
from typing import Any

import numpy as np
from h5py import h5a, h5t

from reproc.odim.limits import Budget

_PER_RAY = (b"startazA", b"stopazA")
_LONGEST_LIST = 16


def read_attributes(group: Any, is_how: bool, budget: Budget) -> dict[str, Any]:
    """Names keep their letter case only in `how`, where they are the producer's own."""
    names: list[bytes] = []
    budget.spend("attributes", h5a.get_num_attrs(group))
    h5a.iterate(group, names.append)
    return {
        decode_text(name if is_how else name.lower()): read_attribute(group, name, budget)
        for name in names
    }


def read_attribute(group: Any, name: bytes, budget: Budget) -> Any:
    """Text, a number, a tuple of them, or None for what has no plain form.

    Of long lists of numbers only the rays' azimuths are read, and come as the bytes of doubles.
    """
    attribute = h5a.open(group, name)
    stored, shape = attribute.get_type(), attribute.shape
    if shape is None:
        return ""
    count, is_text = math.prod(shape), isinstance(stored, h5t.TypeStringID)
    if count > _LONGEST_LIST and not is_text and name not in _PER_RAY:
        return None
    budget.spend("bytes of attributes", count * max(stored.get_size(), 8))
    if is_text:
        values: list[Any] = _texts(attribute, stored, shape, budget)
    elif isinstance(stored, (h5t.TypeFloatID, h5t.TypeIntegerID, h5t.TypeEnumID)):
        values = _numbers(attribute, stored, shape)
    else:
        return None
    if name in _PER_RAY and not is_text:
        return np.array(values, np.float64).tobytes()
    return values[0] if count == 1 else tuple(values) or ""


def decode_text(raw: bytes) -> str:
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip()


def _texts(attribute: Any, stored: Any, shape: tuple[int, ...], budget: Budget) -> list[str]:
    if not stored.is_variable_str():
        buffer = np.empty(shape, f"S{stored.get_size()}")
        attribute.read(buffer, stored)
        return [decode_text(item) for item in buffer.ravel().tolist()]
    buffer = np.empty(shape, stored.dtype)
    attribute.read(buffer)
    texts = [decode_text(item or b"") for item in buffer.ravel().tolist()]
    budget.spend("bytes of attributes", sum(map(len, texts)))
    return texts


def _numbers(attribute: Any, stored: Any, shape: tuple[int, ...]) -> list[Any]:
    is_float = isinstance(stored, h5t.TypeFloatID)
    if isinstance(stored, h5t.TypeEnumID):
        buffer = np.empty(shape, stored.dtype)
        attribute.read(buffer)
    else:
        buffer = np.empty(shape, np.float64 if is_float else np.int64)
        attribute.read(buffer, h5t.NATIVE_DOUBLE if is_float else h5t.NATIVE_INT64)
    values = buffer.ravel().tolist()
    if is_float and stored.get_size() == 4 and len(values) <= 2:
        return [_as_typed(value) for value in values]
    return values


def _as_typed(single: float) -> float:
    """0.3 for the single-precision number that stands for 0.3."""
    short = float(f"{single:.6g}")
    return short if np.float32(short) == np.float32(single) else single
