"""The shard files of a (time, row, column) zarr array, read and written directly.

zarr's own reader cannot hand out a chunk that is still compressed, copies each chunk several
times, and takes a lost shard for an empty one. Here a shard that should exist and does not is
an error. The layout is that of zarr's sharding codec, and the tests read it back with zarr.
"""

import errno
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from reproc import storage
from reproc.errors import ReprocError
from reproc.store.inventory import StoredFile, write_file

_NO_CHUNK = np.iinfo(np.uint64).max
_CRC_RESIDUE = 0x48674BC7
_ZSTD_LEVEL, _LZ4_LEVEL = 1, 9

numcodecs.blosc.use_threads = False  # dask supplies the parallelism


@dataclass(frozen=True)
class ShardedArray:
    """A shard holds one chunk of time over a `span` of whole tiles."""

    url: str
    dtype: str
    fill: float
    shape: tuple[int, int]
    frames: int
    tile: tuple[int, int]
    span: tuple[int, int]
    codec: str  # "zstd" is a third smaller; "blosc", with LZ4, is three times as fast
    flat: bool = False  # it has one row, and readers see it as (time, column)

    def encoding(self) -> dict[str, Any]:
        """What tells xarray to describe this layout."""
        shuffled = BloscCodec(cname="lz4", clevel=_LZ4_LEVEL, shuffle="shuffle")
        return {
            "chunks": (self.frames, *self.tile[self.flat :]),
            "shards": (self.frames, *self.span[self.flat :]),
            "compressors": [
                ZstdCodec(level=_ZSTD_LEVEL) if self.codec == "zstd" else shuffled,
                Crc32cCodec(),
            ],
            "chunk_key_encoding": {"name": "default", "separator": "."},  # no folders: fewer inodes
            "fill_value": np.dtype(self.dtype).type(self.fill),
        }

    def shard_url(self, number: int, row: int = 0, column: int = 0) -> str:
        """The shard of time chunk `number` that holds this pixel."""
        place = row // self.span[0], column // self.span[1]
        return ".".join(map(str, (f"{self.url}/c", number, *place[self.flat :])))

    def blank(self, row: int = 0, column: int = 0) -> np.ndarray:
        """An empty shard that starts at this pixel, cut at the edge of the grid."""
        height = min(self.span[0], self.shape[0] - row)
        width = min(self.span[1], self.shape[1] - column)
        return np.full((self.frames, height, width), self.fill, self.dtype)

    def write(self, number: int, frames: Sequence[np.ndarray | None]) -> StoredFile:
        """A shard that spans the grid. None stands for a frame that is all `fill`."""
        chunk = np.full((self.frames, *self.tile), self.fill, self.dtype)
        chunks = []
        for _, rows, columns in self._tiles():
            for frame, out in zip(frames, chunk, strict=True):
                if frame is not None:
                    height, width = (part := frame[rows, columns]).shape
                    out[:height, :width] = part
                    out[height:] = out[:, width:] = self.fill
            chunks.append(self.compress(chunk))
        return self.write_chunks(number, chunks, 0, 0)

    def write_chunks(
        self, number: int, chunks: Sequence[bytes], row: int, column: int
    ) -> StoredFile:
        """A shard from all of its compressed tiles, row by row."""
        sizes = np.array([len(chunk) for chunk in chunks], "<u8")
        index = np.column_stack([sizes.cumsum() - sizes, sizes])
        index[sizes == 0] = _NO_CHUNK
        return write_file(self.shard_url(number, row, column), *chunks, _sealed(index.tobytes()))

    def read(self, number: int, row: int = 0, column: int = 0) -> np.ndarray:
        values = self.blank(row, column)
        for window in self._tiles():
            part = values[window]
            top, left = row + window[1].start, column + window[2].start
            if part.size and (chunk := self.fetch(number, top, left)):
                part[...] = self.inflate(chunk)[:, : part.shape[1], : part.shape[2]]
        return values

    def fetch(self, number: int, row: int, column: int) -> bytes:
        """The compressed chunk that holds this pixel; empty if it is all `fill`."""
        url = self.shard_url(number, row, column)
        index = self._index(url)
        place = row // self.tile[0] % index.shape[0], column // self.tile[1] % index.shape[1]
        start, size = index[place].tolist()
        return b"" if start == _NO_CHUNK else storage.read_bytes(url, start, start + size)

    def has_index(self, url: str) -> bool:
        """The index ends the file, so a shard that is cut has none."""
        try:
            self._index(url)
        except ReprocError:
            return False
        return True

    def is_intact(self, url: str) -> bool:
        """Whether the checksums within a shard hold."""
        if not self.has_index(url):
            return False
        places = (own for own in self._index(url).reshape(-1, 2).tolist() if own[0] != _NO_CHUNK)
        return all(_is_intact(storage.read_bytes(url, at, at + size)) for at, size in places)

    def _index(self, url: str) -> np.ndarray:
        """The start and size of each tile's chunk."""
        down, across = self.span[0] // self.tile[0], self.span[1] // self.tile[1]
        try:
            tail = storage.read_bytes(url, -(16 * down * across + 4))
        except OSError as error:
            cause = "it is cut" if error.errno == errno.EINVAL else error.strerror or "not found"
            raise self._lost(url, cause) from error
        if not _is_intact(tail):
            raise self._lost(url, "its index is damaged")
        return np.frombuffer(tail[:-4], "<u8").reshape(down, across, 2)

    def inflate(self, chunk: bytes, out: np.ndarray | None = None) -> np.ndarray:
        if not _is_intact(chunk):
            raise self._lost(self.url, "a chunk is damaged")
        values = np.empty((self.frames, *self.tile), self.dtype) if out is None else out
        self._compressor().decode(memoryview(chunk)[:-4], out=values)
        return values

    def _tiles(self) -> Iterator[tuple[slice, slice, slice]]:
        for top in range(0, self.span[0], self.tile[0]):
            for left in range(0, self.span[1], self.tile[1]):
                yield np.s_[:, top : top + self.tile[0], left : left + self.tile[1]]

    def compress(self, part: np.ndarray) -> bytes:
        if not part.size or (self._is_fill(part[:, ::64, ::64]) and self._is_fill(part)):
            return b""
        chunk = part
        if part.shape != (self.frames, *self.tile):
            chunk = np.full((self.frames, *self.tile), self.fill, self.dtype)
            chunk[: len(part), : part.shape[1], : part.shape[2]] = part
        return _sealed(self._compressor().encode(np.ascontiguousarray(chunk, self.dtype)))

    def _is_fill(self, values: np.ndarray) -> bool:
        if np.isnan(self.fill):
            return bool(np.isnan(values).all())
        return bool(values.max() == self.fill and values.min() == self.fill)

    def _compressor(self) -> Any:
        if self.codec == "zstd":
            return numcodecs.Zstd(level=_ZSTD_LEVEL)
        return numcodecs.Blosc("lz4", _LZ4_LEVEL, numcodecs.Blosc.SHUFFLE)

    @staticmethod
    def _lost(url: str, cause: str) -> ReprocError:
        return ReprocError(
            f"{url} cannot be read ({cause}). If the store was updated meanwhile, open it again. "
            "Otherwise run `reproc check DIR --mark` on its cache or run folder, and the command "
            "that made it then writes it again."
        )


def _sealed(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")


def _is_intact(sealed: bytes) -> bool:
    """A CRC-32C over content and its own checksum is a constant."""
    return google_crc32c.value(sealed) == _CRC_RESIDUE
