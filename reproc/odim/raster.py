"""Arrays taken straight from a file's bytes with zlib-ng, which is faster than the library."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from zlib_ng import zlib_ng

from reproc.errors import UnusableFileError
from reproc.odim import guard
from reproc.odim.model import Raster

_BLOCK_BYTES = 2**19  # so that a block and what is made of it fit a core's cache
_DEFLATE = 1  # HDF5's number for the filter; the only other one here is shuffle

_BadStream: Any = zlib_ng.error  # its stubs mistake the class for an instance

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
        """Damage may show only after the first rows of a large chunk have been handed out."""
        ny, nx = self.array["shape"]
        for row, column, *place in self.array["table"]:
            for piece in self._pieces(row, column, *place):
                if row < ny:
                    yield row, column, self._deliver(piece[: ny - row, : nx - column])
                row += len(piece)

    def _pieces(self, row: int, column: int, mask: int, at: int, size: int) -> Iterator[np.ndarray]:
        stored, (height, width) = np.dtype(self.array["dtype"]), self.array["chunk"]
        (ny, nx), nbytes = self.array["shape"], height * width * stored.itemsize
        applied = {code for bit, code in enumerate(self.array["filters"]) if not mask >> bit & 1}
        packed = self.content[at : at + size]
        is_edge = row + height > ny or column + width > nx
        if is_edge and size == nbytes and _DEFLATE in applied and not _inflates(packed, nbytes):
            applied = set()  # HDF5 may store edge chunks unfiltered
        is_shuffled, line = bool(applied - {_DEFLATE}), width * stored.itemsize
        # Each step copies the rest of the input, so none is shorter than that.
        step = nbytes if is_shuffled else max(1, max(_BLOCK_BYTES, size) // line) * line
        if _DEFLATE not in applied and len(packed) != nbytes:
            raise self._damaged()
        try:
            for plain in _inflated(packed, nbytes, step) if _DEFLATE in applied else [packed]:
                ordered = _unshuffle(plain, stored.itemsize) if is_shuffled else plain
                yield np.frombuffer(ordered, stored).reshape(-1, width)
        except _BadStream:
            raise self._damaged() from None

    def _read_by_library(self) -> np.ndarray:
        nbytes = math.prod(self.array["shape"]) * self.dtype.itemsize
        values = guard.read_array(self.content, self.name, self.array["path"], nbytes)
        return self._deliver(values.view(self.array["dtype"]))

    def _deliver(self, values: np.ndarray) -> np.ndarray:
        if values.dtype == self.dtype:
            return values
        with np.errstate(all="ignore"):
            return values.astype(self.dtype)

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


def _inflated(packed: bytes, nbytes: int, step: int) -> Iterator[bytes]:
    """`step` bytes at a time, so that each piece is used while it is still in the cache."""
    stream = zlib_ng.decompressobj()
    for done in range(0, nbytes, step):
        wanted = min(step, nbytes - done)
        plain, packed = stream.decompress(packed, wanted), stream.unconsumed_tail
        is_last = done + wanted == nbytes
        if len(plain) < wanted or (is_last and (stream.decompress(packed, 1) or not stream.eof)):
            raise _BadStream("not of the stated length")
        yield plain


def _inflates(packed: bytes, nbytes: int) -> bool:
    try:
        return bool(next(_inflated(packed, nbytes, nbytes)))
    except _BadStream:
        return False


def _unshuffle(shuffled: bytes, itemsize: int) -> np.ndarray:
    planes = np.frombuffer(shuffled, np.uint8).reshape(itemsize, -1)
    values = np.empty(planes.shape[::-1], np.uint8)
    for number, plane in enumerate(planes):  # several times faster than one transposed copy
        values[:, number] = plane
    return values
