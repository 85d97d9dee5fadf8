"""From what/gain, offset, nodata and undetect to an Encoding that the array's type can hold."""

import math

import numpy as np

from reproc.odim.model import Encoding
from reproc.odim.scope import ASK_PRODUCER, RefusalError, Scope
from reproc.quantities import is_reflectivity

_IMPOSSIBLE_DBZ = 90


def data_encoding(scope: Scope, stored: np.dtype, quantity: str) -> Encoding:
    gain, offset = _scaling(scope)
    dtype, nodata, undetect = _codes(scope, stored)
    if "gain" not in scope.what or "offset" not in scope.what:
        scope.note("what/gain or offset is missing; the defaults are 1 and 0")
    if nodata == undetect and quantity == "QIND":
        undetect = None
    elif nodata is not None and nodata == undetect:
        scope.note("nodata and undetect are the same code; it is taken as undetect")
        nodata = None
    elif nodata is None and dtype.kind == "u" and is_reflectivity(quantity):
        top = float(np.iinfo(dtype).max)
        if top != undetect and offset + gain * top > _IMPOSSIBLE_DBZ:
            scope.note("there is no nodata code; the highest, which no echo reaches, is taken")
            nodata = top
    return Encoding(dtype.name, gain, offset, nodata, undetect)


def quality_encoding(scope: Scope, stored: np.dtype, parent: Encoding) -> Encoding:
    """`scope` holds the quality group's own attributes, since it inherits no scaling."""
    gain, offset = _scaling(scope)
    dtype, nodata, undetect = _codes(scope, stored)
    if nodata is None and dtype.kind == "f" and (parent.nodata or 0) * gain + offset < -1:
        nodata = _fit(parent.nodata, dtype)  # no quality or distance is negative
    return Encoding(dtype.name, gain, offset, nodata, None if undetect == nodata else undetect)


def _scaling(scope: Scope) -> tuple[float, float]:
    gain = scope.finite("what/gain", 1.0)
    if gain == 0:
        raise RefusalError(f"what/gain is 0, so all its values would be alike. {ASK_PRODUCER}")
    return gain, scope.finite("what/offset", 0.0)


def _codes(scope: Scope, stored: np.dtype) -> tuple[np.dtype, float | None, float | None]:
    stated = [scope.number("what/nodata"), scope.number("what/undetect")]
    if all(code is not None and math.isnan(code) for code in stated):
        stated[1] = None
    dtype = _delivered_type(scope, stored, [code for code in stated if code is not None])
    nodata, undetect = fitted = [_fit(code, dtype) for code in stated]
    for key, code, fit in zip(("nodata", "undetect"), stated, fitted, strict=True):
        if code is not None and dtype.kind != "f" and fit != code:
            outcome = "ignored" if fit is None else "taken as the code with the same bits"
            scope.note(f"what/{key} does not fit the array's type; it is {outcome}")
    # NaN is nodata anyway, and an Encoding without it equals itself.
    return dtype, None if nodata is None or math.isnan(nodata) else nodata, undetect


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
