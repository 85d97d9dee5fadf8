"""Arrays taken straight from a file's bytes with libdeflate, which is faster than the library."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import deflate
import numpy as np

from reproc.errors import UnusableFileError
from reproc.odim import guard
from reproc.odim.model import Raster

_BLOCK_BYTES = 2**20  # what a core's cache holds
_DEFLATE = 1  # HDF5's number for the filter; the only other one here is shuffle
_UNIFORM_RATIO = 200  # chunks that shrink this much are mostly one value, and often alike

Block = tuple[int, int, np.ndarray]


@dataclass(frozen=True, eq=False)
class StoredRaster:
    """An array as `hdf5_tree` describes it. Blocks may share memory, so do not edit them."""

    name: str
    content: bytes = field(repr=False)
    array: dict[str, Any] = field(repr=False)
    dtype: np.dtype  # what to deliver: the stored bits, unless they need a conversion

    def read(self) -> np.ndarray:
        if self.array["table"] is None:
            return self._read_by_library()
        if self.array["chunk"] == self.array["shape"]:
            return self._inflate(*self.array["table"][0])
        whole = np.empty(self.array["shape"], self.dtype)
        for row, column, chunk in self._chunks():
            whole[row : row + chunk.shape[0], column : column + chunk.shape[1]] = chunk
        return whole

    def blocks(self) -> Iterator[Block]:
        if self.array["table"] is None:
            return _slabs(0, 0, self.read())
        is_small = math.prod(self.array["chunk"]) * self.dtype.itemsize < _BLOCK_BYTES // 4
        pieces = self._bands() if is_small else self._chunks()
        return (slab for piece in pieces for slab in _slabs(*piece))

    def _bands(self) -> Iterator[Block]:
        """Small chunks joined to whole rows, which spares the caller many calls."""
        (ny, nx), height = self.array["shape"], self.array["chunk"][0]
        height *= max(1, _BLOCK_BYTES // (height * nx * self.dtype.itemsize))
        for row, column, chunk in self._chunks():
            if column == 0 and row % height == 0:
                top, band = row, np.empty((min(height, ny - row), nx), self.dtype)
            bottom, right = row - top + chunk.shape[0], column + chunk.shape[1]
            band[row - top : bottom, column:right] = chunk
            if (bottom, right) == band.shape:
                yield top, 0, band

    def _chunks(self) -> Iterator[Block]:
        ny, nx = self.array["shape"]
        uniform_size = math.prod(self.array["chunk"]) * self.dtype.itemsize // _UNIFORM_RATIO
        table = self.array["table"]
        keys = [
            (mask, self.content[offset : offset + size]) if size < uniform_size else None
            for _, _, mask, offset, size in table
        ]
        to_come = Counter(keys)
        seen: dict[tuple[int, bytes] | None, np.ndarray] = {}
        for key, (row, column, *place) in zip(keys, table, strict=True):
            chunk = seen.pop(key) if key in seen else self._inflate(row, column, *place)
            to_come[key] -= 1
            if key and to_come[key]:
                seen[key] = chunk
                if len(seen) > 3:
                    del seen[next(iter(seen))]
            yield row, column, chunk[: ny - row, : nx - column]

    def _inflate(self, row: int, column: int, mask: int, offset: int, size: int) -> np.ndarray:
        stored, shape = np.dtype(self.array["dtype"]), self.array["chunk"]
        nbytes = shape[0] * shape[1] * stored.itemsize
        applied = [code for bit, code in enumerate(self.array["filters"]) if not mask >> bit & 1]
        packed = memoryview(self.content)[offset : offset + size]
        try:
            plain = (
                deflate.zlib_decompress(packed, nbytes)
                if _DEFLATE in applied
                else bytearray(packed)
            )
        except (deflate.DeflateError, ValueError):
            ny, nx = self.array["shape"]
            if size != nbytes or (row + shape[0] <= ny and column + shape[1] <= nx):
                raise self._damaged() from None
            plain, applied = bytearray(packed), []  # HDF5 may store edge chunks unfiltered
        if len(plain) != nbytes:
            raise self._damaged()
        if any(code != _DEFLATE for code in applied):
            return self._deliver(_unshuffle(plain, stored.itemsize).view(stored).reshape(shape))
        return self._deliver(np.frombuffer(plain, stored).reshape(shape))

    def _read_by_library(self) -> np.ndarray:
        nbytes = math.prod(self.array["shape"]) * self.dtype.itemsize
        values = guard.read_array(self.content, self.name, self.array["path"], nbytes)
        return self._deliver(values.view(self.array["dtype"]))

    def _deliver(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return values.astype(self.dtype, copy=False)

    def _damaged(self) -> UnusableFileError:
        return UnusableFileError(
            self.name, f"the array {self.array['path']} is damaged. Fetch the file again."
        )


@dataclass(frozen=True, eq=False)
class ReorderedRays:
    """The rays of another raster in a new order. −1 stands for a ray that was not measured."""

    stored: Raster
    order: np.ndarray
    dtype: np.dtype
    nodata: float

    def read(self) -> np.ndarray:
        values = self.stored.read()[self.order].astype(self.dtype, copy=False)
        if self.order.min() < 0:
            values[self.order < 0] = self.nodata
        return values

    def blocks(self) -> Iterator[Block]:
        return _slabs(0, 0, self.read())


@dataclass(frozen=True, eq=False)
class MemoryRaster:
    values: np.ndarray

    def read(self) -> np.ndarray:
        return self.values

    def blocks(self) -> Iterator[Block]:
        return _slabs(0, 0, self.values)


def _slabs(row: int, column: int, values: np.ndarray) -> Iterator[Block]:
    height = max(1, _BLOCK_BYTES // (values.shape[1] * values.itemsize))
    for top in range(0, len(values), height):
        yield row + top, column, values[top : top + height]


def _unshuffle(shuffled: bytearray, itemsize: int) -> np.ndarray:
    planes = np.frombuffer(shuffled, np.uint8).reshape(itemsize, -1)
    values = np.empty(planes.shape[::-1], np.uint8)
    for number, plane in enumerate(planes):  # several times faster than one transposed copy
        values[:, number] = plane
    return values
