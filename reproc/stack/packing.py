"""How a variable of the stack is stored: the narrowest integer codes that lose nothing."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from reproc.algorithms.packing import look_up, pack_values
from reproc.odim.model import Encoding
from reproc.quantities import RAIN, is_reflectivity, undetect_value


@dataclass(frozen=True)
class Packing:
    """value = offset + gain × code. Code 0 is undetect and the highest is nodata.

    float32 stands for no packing at all.
    """

    quantity: str
    dtype: str
    gain: float = 1.0
    offset: float = 0.0
    codec: str = "zstd"

    @property
    def is_float(self) -> bool:
        return self.dtype == "float32"

    @cached_property
    def fill(self) -> float:
        return np.nan if self.is_float else int(np.iinfo(self.dtype).max)

    @cached_property
    def encoding(self) -> Encoding:
        if self.is_float:
            return Encoding(self.dtype, undetect=-np.inf)
        return Encoding(self.dtype, self.gain, self.offset, self.fill, 0)

    def table(self) -> np.ndarray | None:
        """The value of every code, if there are few enough."""
        return _table(self) if self.dtype in ("uint8", "uint16") else None

    def unpack(self, codes: np.ndarray) -> np.ndarray:
        if self.is_float:
            return codes
        if (table := self.table()) is None:
            return self.encoding.decode(codes, undetect_value(self.quantity))
        values = np.empty(codes.shape, np.float32)
        look_up(codes.reshape(-1), table, values.reshape(-1))
        return values

    def pack(self, raw: np.ndarray, encoding: Encoding, out: np.ndarray) -> bool:
        """Store a file's raw values in `out`. False if one of them does not fit."""
        if self.is_float:
            out[...] = encoding.decode(raw, undetect_value(self.quantity))
            return True
        if encoding == self.encoding:
            out[...] = raw
            return True
        if encoding.undetect is not None and np.isnan(encoding.undetect):
            raw, encoding = encoding.decode(raw, -np.inf), Encoding("float32", undetect=-np.inf)
        if raw.dtype == np.float16:
            raw = raw.astype(np.float32)
        nodata, undetect = (_as_stored(c, raw.dtype) for c in (encoding.nodata, encoding.undetect))
        source = (float(encoding.gain), float(encoding.offset), nodata, undetect)
        zero_is_undetect = self.offset == 0 and not is_reflectivity(self.quantity)
        lattice = (self.gain, self.offset, 0 if zero_is_undetect else 1, int(self.fill))
        codes = np.empty(raw.shape, self.dtype)  # the kernel is quick on contiguous arrays only
        values = np.ascontiguousarray(raw).view()
        values.flags.writeable = False  # as most are; the other kind would be compiled anew
        fits = pack_values(values, *source, *lattice, codes)
        out[...] = codes
        return fits

    def wider(self) -> "Packing":
        """The next to try when a value does not fit."""
        size = np.dtype(self.dtype).itemsize
        rungs = (p for p in _ladder(self.quantity) if np.dtype(p.dtype).itemsize > size)
        return next(rungs, Packing(self.quantity, "float32"))

    def cf_attrs(self) -> dict[str, Any]:
        if self.is_float:
            return {}
        scale = {"scale_factor": self.gain, "add_offset": self.offset, "_FillValue": self.fill}
        # CF has one missing state only, so other readers see undetect as the value of code 0.
        return {**scale, "undetect_value": self.offset}


def first_packing(quantity: str, encoding: Encoding) -> Packing:
    """The file's own lattice if it has one, else the quantity's usual one."""
    dtype = np.dtype(encoding.dtype)
    if dtype.kind == "f":
        # Packing alone makes it smaller than the files, so it can afford the faster codec.
        return replace(_ladder(quantity)[0], codec="blosc")
    if dtype.kind not in "iu" or dtype.itemsize > 4 or encoding.gain < 0:
        return _ladder(quantity)[0]
    lowest = int(np.iinfo(dtype).min)
    below = lowest if lowest in (encoding.nodata, encoding.undetect) else lowest - 1
    offset = encoding.offset + below * encoding.gain
    own = Packing(quantity, f"uint{8 * dtype.itemsize}", float(encoding.gain), float(offset))
    if is_reflectivity(quantity):
        return own
    steps = offset / encoding.gain
    if abs(steps - round(steps)) < 1e-9 and (steps > -2.5 or quantity in RAIN):
        return replace(own, offset=0.0)  # so that other readers see undetect as 0
    return Packing(quantity, "float32") if quantity in RAIN else own


def _ladder(quantity: str) -> list[Packing]:
    if is_reflectivity(quantity):
        return [Packing(quantity, "uint8", 0.5, -40.0), Packing(quantity, "uint16", 0.01, -100.0)]
    wide = [Packing(quantity, "uint16", 0.01), Packing(quantity, "uint32", 0.001)]
    return [Packing(quantity, "uint8", 0.01), *wide] if quantity == "QIND" else wide


def _as_stored(code: float | None, dtype: np.dtype) -> float:
    return np.nan if code is None else float(dtype.type(code) if dtype.kind == "f" else code)


@lru_cache(maxsize=64)
def _table(packing: Packing) -> np.ndarray:
    codes = np.arange(int(packing.fill) + 1).astype(packing.dtype)
    return packing.encoding.decode(codes, undetect_value(packing.quantity))
