"""From the numbers that xarray unpacks to physical values, by the CF rules that it leaves out."""

import numpy as np
import xarray as xr

from reproc.formats.datasets.header import FilePacking

_UNWRITTEN_FLOAT = 9.9e36  # NetCDF fills what was never written with 9.97e36
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_MISSING_BELOW = -0.01


def packing_of(field: xr.DataArray, is_netcdf: bool) -> FilePacking:
    """Integer limits are in packed units, and unsigned if the values are."""
    attrs, coding = field.attrs, field.encoding
    dtype = np.dtype(coding.get("dtype", field.dtype))
    gain, offset = (
        float(as_typed(np.ravel(coding.get(key, default)))[0])
        for key, default in (("scale_factor", 1), ("add_offset", 0))
    )
    is_unsigned = dtype.kind == "i" and str(coding.get("_Unsigned")).lower() == "true"

    def unpacked(code: float, beyond: float = 0.0) -> float:
        wrapped = int(code) % 256**dtype.itemsize if is_unsigned else int(code)
        return (wrapped + beyond) * gain + offset

    stated = (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    low, high = sorted(
        unpacked(limit, side / 2) if np.asarray(limit).dtype.kind in "iu" else float(limit)
        for limit, side in zip(attrs.get("valid_range", stated), (-1, 1), strict=True)
    )
    fill = _UNWRITTEN.get(dtype.str[1:]) if is_netcdf and "_FillValue" not in coding else None
    packing = FilePacking(low, min(high, _UNWRITTEN_FLOAT), fill and unpacked(fill))
    return packing._replace(gain=gain, offset=offset) if dtype.kind in "iu" else packing


def is_as_format_1(field: xr.DataArray, packing: FilePacking, is_rain: bool) -> bool:
    """Whether `physical` gives what format 1 gave, whatever the values."""
    is_limited = bool({"valid_range", "valid_min", "valid_max"} & set(field.attrs))
    if packing.unwritten is not None or (is_limited and "_Unsigned" in field.encoding):
        return False
    if not (packing.gain and packing.offset):
        return True
    zero = round(-packing.offset / packing.gain) * packing.gain + packing.offset
    return np.asarray(field.encoding["add_offset"]).itemsize == 8 and not (is_rain and zero > 0)


def as_typed(values: np.ndarray) -> np.ndarray:
    """As float64, with 0.3 for the float32 that stands for 0.3."""
    exact = values.astype(np.float64)
    if values.dtype != np.float32:
        return exact
    with np.errstate(all="ignore"):
        scale = 10.0 ** (5 - np.floor(np.log10(np.abs(exact))))
        short = np.rint(exact * scale) / scale
        return np.where(short.astype(np.float32) == values, short, exact)


def physical(
    raw: np.ndarray, packing: FilePacking, factor: float, is_rain: bool, precise: bool
) -> np.ndarray:
    """In our units, and NaN for nodata. `precise` gives float64, for totals to be subtracted."""
    low, high, unwritten, gain, offset = packing
    valid = (raw >= low) & (raw <= high)
    if unwritten is not None:
        valid &= np.abs(raw.astype(np.float64) - unwritten) > abs(gain) / 2
    if gain and (offset or precise):
        raw = np.rint((raw.astype(np.float64) - offset) / gain) * gain + offset
        if is_rain:  # with an offset, the code for no rain misses zero
            raw[np.abs(raw) < 0.499 * abs(gain)] = 0
    values = np.where(valid, as_typed(raw) if precise else raw, np.nan) * factor
    values = values.astype(np.float64 if precise else np.float32)
    if is_rain:  # a trace below zero is rounding; anything lower is a flag for missing data
        values[values < _MISSING_BELOW] = np.nan
        values[values < 0] = 0
    return values
