"""From what/gain, offset, nodata and undetect to an Encoding that the array's type can hold."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from reproc.errors import UnusableFileError
from reproc.odim.guard_verdicts import may_pass
from reproc.odim.model import Encoding, Raster
from reproc.odim.scope import ASK_PRODUCER, RefusalError, Scope
from reproc.quantities import is_reflectivity

PER_CENT = "QIND is in per cent; it is converted to 0 to 1"
COLLIDES = "a code is outside the array's type, and the one with its bits is in use; it is ignored"

_IMPOSSIBLE_DBZ = 90
_FRACTIONS = ("QIND", "RHOHV", "SQI", "SQIH", "SQIV")  # whose best value has the highest code
_OVERSHOOT = 1.025  # of a scale, since its gain is rounded or spans a code too few
_NEIGHBOURS = 8  # codes on either side
_ENOUGH_VALUES = 1000

RasterAs = Callable[[np.dtype], Raster]  # the array, delivered as a type


def data_encoding(scope: Scope, stored: np.dtype, quantity: str, raster: RasterAs) -> Encoding:
    encoding = _stated(scope, stored, quantity, raster)
    dtype, nodata, undetect = np.dtype(encoding.dtype), encoding.nodata, encoding.undetect
    if "gain" not in scope.what or "offset" not in scope.what:
        scope.note("what/gain or offset is missing; the defaults are 1 and 0")
    if nodata == undetect and quantity == "QIND":
        undetect = None
    elif nodata is not None and nodata == undetect:
        scope.note("nodata and undetect are the same code; it is taken as undetect")
        nodata = None
    elif nodata is None and dtype.kind == "u" and is_reflectivity(quantity):
        top = float(np.iinfo(dtype).max)
        if top != undetect and _value(encoding, top) > _IMPOSSIBLE_DBZ:
            scope.note("there is no nodata code; the highest, which no echo reaches, is taken")
            nodata = top
    encoding = replace(encoding, nodata=nodata, undetect=undetect)
    return _as_fraction(scope, encoding, raster(dtype)) if quantity == "QIND" else encoding


def quality_encoding(
    scope: Scope, stored: np.dtype, name: str, raster: RasterAs, parent: Encoding
) -> Encoding:
    """`scope` holds the quality group's own attributes, since it inherits no scaling."""
    encoding = _stated(scope, stored, name, raster)
    dtype, nodata, undetect = np.dtype(encoding.dtype), encoding.nodata, encoding.undetect
    if nodata is None and dtype.kind == "f" and _value(encoding, parent.nodata or 0) < -1:
        nodata = _fit(parent.nodata, dtype)  # no quality or distance is negative
    encoding = replace(encoding, nodata=nodata, undetect=None if undetect == nodata else undetect)
    return _as_fraction(scope, encoding, raster(dtype)) if name == "QIND" else encoding


def _value(encoding: Encoding, code: float) -> float:
    return encoding.offset + encoding.gain * code


def _stated(scope: Scope, stored: np.dtype, quantity: str, raster: RasterAs) -> Encoding:
    """The file's own, with codes that the array can hold."""
    gain, offset = scope.finite("what/gain", 1.0), scope.finite("what/offset", 0.0)
    if gain == 0:
        raise RefusalError(f"what/gain is 0, so all its values would be alike. {ASK_PRODUCER}")
    stated = {key: scope.number(f"what/{key}") for key in ("nodata", "undetect")}
    if all(code is not None and math.isnan(code) for code in stated.values()):
        stated["undetect"] = None
    dtype = _delivered_type(scope, stored, [code for code in stated.values() if code is not None])
    codes = {key: _fit(code, dtype) for key, code in stated.items()}
    for key, code in codes.items():
        if dtype.kind == "f" or code == stated[key]:
            continue
        fitted = Encoding(dtype.name, gain, offset, **codes)
        if code is not None and (
            code in stated.values() or _is_data(code, fitted, quantity, raster(dtype))
        ):
            scope.note(COLLIDES)
            codes[key] = None
        else:
            outcome = "ignored" if code is None else "taken as the code with the same bits"
            scope.note(f"what/{key} does not fit the array's type; it is {outcome}")
    if codes["nodata"] is not None and math.isnan(codes["nodata"]):
        codes["nodata"] = None  # NaN is nodata anyway, and an Encoding without it equals itself
    return Encoding(dtype.name, gain, offset, **codes)


def _is_data(code: float, encoding: Encoding, quantity: str, raster: Raster) -> bool:
    """Whether the code with a misfit's bits stands for a value. Some mean −1 as "there is none"."""
    value, is_nodata = _value(encoding, code), code == encoding.nodata
    if quantity in _FRACTIONS:
        full = 100 if quantity == "QIND" and value > 99 else 1
        return 0 <= value <= full * (1.001 if is_nodata else _OVERSHOOT)
    if is_reflectivity(quantity) and value > _IMPOSSIBLE_DBZ:
        return False
    if is_nodata and code in (np.iinfo(encoding.dtype).min, np.iinfo(encoding.dtype).max):
        return False
    # A marker stands out from the codes beside it, and a value does not.
    own = beside = 0
    for raw in _blocks(raster):
        near = raw[(raw >= code - _NEIGHBOURS) & (raw <= code + _NEIGHBOURS)]
        own += int(np.count_nonzero(near == code))
        beside += int(np.count_nonzero((near != encoding.nodata) & (near != encoding.undetect)))
    return 0 < own <= beside


def _as_fraction(scope: Scope, encoding: Encoding, raster: Raster) -> Encoding:
    """A quality index from 0 to 1. The codes' range tells its scale, or else its values do."""
    is_float = np.dtype(encoding.dtype).kind == "f"
    top = math.inf if is_float else float(np.iinfo(encoding.dtype).max)
    reach = max(_value(encoding, top), encoding.offset)
    if reach < 3:
        return encoding
    if not 99 <= reach <= 100 * _OVERSHOOT:
        values = _some_positive_values(encoding, raster)
        marked = encoding.nodata is None and reach > 100  # perhaps by a code that is not stated
        values = values[values != np.float32(reach)] if marked else values
        if 2 * np.count_nonzero(values > _OVERSHOOT) <= values.size:
            return encoding
        if values.max() > 100 * _OVERSHOOT:
            scope.note("QIND is neither 0 to 1 nor in per cent; it is passed on as it is")
            return encoding
        if marked and not is_float and top != encoding.undetect:
            encoding = replace(encoding, nodata=top)
    scope.note(PER_CENT)
    return replace(encoding, gain=encoding.gain / 100, offset=encoding.offset / 100)


def _some_positive_values(encoding: Encoding, raster: Raster) -> np.ndarray:
    """The first that tell the scale, so that a large array need not be inflated whole."""
    found = np.empty(0, np.float32)
    for raw in _blocks(raster):
        values = encoding.decode(raw[(raw != 0) & (raw != (encoding.nodata or 0))], 0.0)
        found = np.concatenate([found, values[values > 0]])
        if found.size >= _ENOUGH_VALUES:
            break
    return found


def _blocks(raster: Raster) -> Iterator[np.ndarray]:
    try:
        yield from (raw for _, _, raw in raster.blocks())
    except UnusableFileError as error:
        if may_pass(error.reason):  # lasting damage is reported when the values are wanted
            raise


def _delivered_type(scope: Scope, stored: np.dtype, codes: list[float]) -> np.dtype:
    if stored.kind == "f":
        return np.dtype(np.float32 if stored.itemsize <= 4 else np.float64)
    unsigned_top = 2 ** (8 * stored.itemsize) - 1
    if stored.kind == "i" and unsigned_top in codes and min(codes) >= 0:
        scope.note("the array is signed but its codes are not; it is read as unsigned")
        return np.dtype(f"u{stored.itemsize}")
    return stored.newbyteorder("=")


def _fit(code: float | None, dtype: np.dtype) -> float | None:
    """The raw value that a producer who stated `code` has stored, if there can be one."""
    if code is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return float(dtype.type(code))
    if not math.isfinite(code) or code != round(code):
        return None
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    if low <= code <= high:
        return code
    if dtype.itemsize >= 4 and code == high + 1:  # rounded up by a floating-point attribute
        return float(high)
    span = high - low + 1
    if -span // 2 <= code < span:
        return code + span if code < 0 else code - span
    return None
