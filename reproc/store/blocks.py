"""A lazy array over sharded stores, whose graph is built without touching them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple, Protocol
from uuid import uuid4
from weakref import WeakValueDictionary

import dask.array as da
import numpy as np
from dask.blockwise import Blockwise, BlockwiseDep, blockwise
from dask.highlevelgraph import HighLevelGraph

from reproc.store.shards import ShardedArray


class Decoder(Protocol):
    def unpack(self, codes: np.ndarray) -> np.ndarray: ...


class Stretch(NamedTuple):
    """Consecutive frames that lie in one shard."""

    array: ShardedArray | None  # None if all are absent
    number: int
    slots: np.ndarray  # each frame's place in the shard; -1 if absent
    decoder: Decoder | None = None


@dataclass(frozen=True)
class Block:
    """One stretch within one tile."""

    stretch: Stretch
    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int, int]:
        height, width = self.rows.stop - self.rows.start, self.columns.stop - self.columns.start
        return len(self.stretch.slots), height, width

    def fetch(self) -> bytes:
        array, number = self.stretch[:2]
        return array.fetch(number, self.rows.start, self.columns.start) if array else b""

    def stored(self, chunk: bytes, buffer: np.ndarray | None = None) -> np.ndarray:
        """The block as it is stored, from a chunk that is not empty."""
        array, _, slots, _ = self.stretch
        assert array is not None
        top, left = self.rows.start % array.tile[0], self.columns.start % array.tile[1]
        count, height, width = self.shape
        values = array.inflate(chunk, buffer)[:, top : top + height, left : left + width]
        if slots[0] >= 0 and np.array_equal(slots, np.arange(slots[0], slots[0] + count)):
            return values[slots[0] : slots[0] + count]
        values = values[slots]
        values[slots < 0] = array.fill
        return values


class Blocks(BlockwiseDep):
    """All blocks of one variable, made on demand: ten years have over a million."""

    produces_tasks = False

    def __init__(
        self,
        stretches: Sequence[Stretch],
        rows: Sequence[slice],
        columns: Sequence[slice],
        fill: float = np.nan,
    ) -> None:
        self.stretches, self.rows, self.columns, self.fill = stretches, rows, columns, fill
        self.numblocks = (len(stretches), len(rows), len(columns))
        self._token = uuid4().hex

    def __getitem__(self, index: tuple[int, ...]) -> Block:
        return Block(self.stretches[index[0]], self.rows[index[1]], self.columns[index[2]])

    def __dask_tokenize__(self) -> str:
        return self._token


_BLOCKS: WeakValueDictionary[str, Blocks] = WeakValueDictionary()


def tile_slices(window: slice, tile: int) -> list[slice]:
    """`window`, cut where tiles meet."""
    inner = range(window.start // tile * tile + tile, window.stop, tile)
    return [slice(*pair) for pair in pairwise([window.start, *inner, window.stop])]


def lazy_array(blocks: Blocks, dtype: str = "float32") -> da.Array:
    name = f"read-{blocks.__dask_tokenize__()}"
    layer = blockwise(
        _read,
        name,
        "tyx",
        blocks,
        "tyx",
        dtype,
        None,
        blocks.fill,
        None,
        numblocks={},
        _data_producer=True,
    )
    chunks = (
        tuple(len(stretch.slots) for stretch in blocks.stretches),
        *(tuple(s.stop - s.start for s in axis) for axis in (blocks.rows, blocks.columns)),
    )
    _BLOCKS[name] = blocks
    graph = HighLevelGraph.from_collections(name, layer)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), dtype))


def blocks_behind(array: Any) -> Blocks | None:
    """The blocks that `array` reads unchanged. Any edit or mask gives it another name."""
    if isinstance(array, da.Array) and isinstance(array.dask.layers.get(array.name), Blockwise):
        return _BLOCKS.get(array.name)
    return None


def unshared(array: da.Array) -> da.Array:
    """If `array` comes straight from a store, the same with reads of its own."""
    if not (own := blocks_behind(array)):
        return array
    return lazy_array(Blocks(own.stretches, own.rows, own.columns, own.fill), array.dtype.name)


def frame_readers(array: da.Array) -> list[Callable[[], np.ndarray]] | None:
    """If `array` comes straight from a store: for each chunk of time, what reads its whole frames.

    A task that calls these itself needs no task per tile, and no frames from another worker.
    """
    if not (blocks := blocks_behind(array)):
        return None
    read = partial(_read_tiles, blocks.rows, blocks.columns, array.dtype, blocks.fill)
    return [partial(read, stretch) for stretch in blocks.stretches]


def _read_tiles(
    rows: Sequence[slice], columns: Sequence[slice], dtype: str, fill: float, stretch: Stretch
) -> np.ndarray:
    top, left = rows[0].start, columns[0].start
    frames = np.empty((len(stretch.slots), rows[-1].stop - top, columns[-1].stop - left), dtype)
    array = stretch.array
    buffer = np.empty((array.frames, *array.tile), array.dtype) if array else None
    for y, x in product(rows, columns):
        block = Block(stretch, y, x)
        part = frames[:, y.start - top : y.stop - top, x.start - left : x.stop - left]
        part[...] = _decoded(block, chunk, buffer) if (chunk := block.fetch()) else fill
    return frames


def _read(block: Block, dtype: str, fill: float) -> np.ndarray:
    if not (chunk := block.fetch()):
        return np.full(block.shape, fill, dtype)
    return np.ascontiguousarray(_decoded(block, chunk))


def _decoded(block: Block, chunk: bytes, buffer: np.ndarray | None = None) -> np.ndarray:
    values, decoder = block.stored(chunk, buffer), block.stretch.decoder
    return decoder.unpack(np.ascontiguousarray(values)) if decoder else values
