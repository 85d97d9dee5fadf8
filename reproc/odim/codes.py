"""Physical values to raw ones for writing, with nothing lost."""

from dataclasses import replace

import numpy as np

from reproc.odim.model import Encoding
from reproc.quantities import RAIN, undetect_value

FLOAT = Encoding("float32", 1.0, 0.0, -9_999_000.0, -8_888_000.0)  # OPERA's codes
_CACHED_VALUES = 2**16  # taken together, so that several passes find them in the cache
_WHOLE_NUMBERS = tuple(
    Encoding(name, 1.0, 0.0, float(np.iinfo(name).max), 0.0) for name in ("uint8", "uint16")
)


def encode_field(
    values: np.ndarray, quantity: str, preferred: Encoding | None
) -> tuple[Encoding, np.ndarray]:
    """In the preferred encoding if every value fits it exactly, else as float32."""
    if preferred and quantity in RAIN and preferred.offset != 0:
        preferred = None  # pysteps reads undetect as the offset, which must then mean no rain
    candidates = (preferred, *(_WHOLE_NUMBERS if quantity == "CLASS" else ()))
    return _encode(np.asarray(values, np.float32), undetect_value(quantity), candidates)


def encode_quality(values: np.ndarray, preferred: Encoding | None) -> tuple[Encoding, np.ndarray]:
    """Quality fields and counters have no undetect: 0 is a value like any other."""
    if values.dtype.kind in "iub" and 0 <= values.min() <= (most := values.max()) < 2**32 - 2:
        dtype = "uint16" if most < 2**16 - 2 else "uint32"
        top = float(np.iinfo(dtype).max)
        return Encoding(dtype, 1.0, 0.0, top, top - 1), values.astype(dtype, copy=False)
    preferred = preferred and replace(preferred, undetect=None)
    encoding, raw = _encode(np.asarray(values, np.float32), None, (preferred,))
    # ODIM demands the attribute, and readers take a code that is both for undetect.
    return encoding if encoding is FLOAT else replace(encoding, undetect=encoding.nodata), raw


def _encode(
    values: np.ndarray, undetect: float | None, candidates: tuple[Encoding | None, ...]
) -> tuple[Encoding, np.ndarray]:
    for candidate in candidates:
        if candidate and (packed := _pack(values, undetect, candidate)):
            return packed
    raw = np.empty(values.shape, np.float32)
    lines = max(1, _CACHED_VALUES // values[0].size)
    for top in range(0, len(values), lines):
        _as_floats(values[top : top + lines], undetect, raw[top : top + lines])
    return FLOAT, raw


def _as_floats(values: np.ndarray, undetect: float | None, raw: np.ndarray) -> None:
    raw[...] = values
    np.copyto(raw, np.float32(FLOAT.nodata or 0), where=~np.isfinite(values))
    if undetect is not None:
        np.copyto(raw, np.float32(FLOAT.undetect or 0), where=values == undetect)


def _pack(
    values: np.ndarray, undetect: float | None, encoding: Encoding
) -> tuple[Encoding, np.ndarray] | None:
    dtype = np.dtype(encoding.dtype)
    if dtype.kind == "f" or dtype.itemsize > 4:
        return None
    is_dry = values == (np.nan if undetect is None else undetect)
    is_value = np.isfinite(values) & ~is_dry
    wanted = values[is_value]
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    steps = np.rint((wanted.astype(np.float64) - encoding.offset) / encoding.gain)
    codes = steps.clip(low, high).astype(dtype)
    encoding = _with_both_codes(encoding, float(low), float(high), undetect is not None)
    if not np.array_equal(encoding.decode(codes, np.nan), wanted):
        return None
    raw = np.full(values.shape, encoding.nodata, dtype)
    raw[is_value] = codes
    if undetect is not None:
        raw[is_dry] = encoding.undetect
    return encoding, raw


def _with_both_codes(encoding: Encoding, low: float, high: float, has_undetect: bool) -> Encoding:
    """Codes that the source files did without are put at the ends of the range."""
    if encoding.nodata is None:
        encoding = replace(encoding, nodata=high if encoding.undetect != high else low)
    if encoding.undetect is None and has_undetect:
        encoding = replace(encoding, undetect=low if encoding.nodata != low else high)
    return encoding
