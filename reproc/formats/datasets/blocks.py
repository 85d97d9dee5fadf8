"""Frames as dask arrays, with one task for each block, however many files there are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from reproc.formats.datasets.frames import FrameTable
from reproc.formats.datasets.header import FileAxis, Header
from reproc.formats.datasets.reading import Piece, Request, from_dataset, piece_of, read_block
from reproc.formats.datasets.running import sums_between

_BLOCK_VALUES = 2**23
_BLOCK_FRAMES = 288  # a batch reads whole blocks, so on a small grid they must not span years
_BLOCK_FILES = 48
_SAMPLE_SIDE = 200


@dataclass(frozen=True)
class FieldReader:
    """Files, or one Dataset that is `open` already, and the window of their grid that is used."""

    headers: Sequence[Header]
    rows: slice
    columns: slice
    open: xr.Dataset | None = None

    def sample(self, frames: FrameTable) -> np.ndarray:
        """The middle of the window, read here and now."""
        request = Request(_middle(self.rows), _middle(self.columns))
        if self.open is None:
            return read_block(request, self._pieces(frames))
        return self._from_open(request, frames).compute(scheduler="sync")

    def array(
        self, frames: FrameTable, dtype: Any, other: str | None = None, between: Sequence[int] = ()
    ) -> da.Array:
        """Over time, the dimensions of the sizes `between`, y and x."""
        request = Request(self.rows, self.columns, other, dtype == np.float64)
        if self.open is not None:
            return self._from_open(request, frames)
        header = self.headers[0]
        most, height, width = self._block_shape(math.prod(between))
        rows = _tiles(header.place.y, self.rows, height)
        columns = _tiles(header.place.x, self.columns, width)
        stretches = _stretches(frames, most)
        name, graph = f"read-dataset-{uuid4().hex}", {}
        for number, stretch in enumerate(stretches):
            pieces = self._pieces(frames[stretch])
            for (i, down), (j, across) in product(enumerate(rows), enumerate(columns)):
                key = (name, number, *[0] * len(between), i, j)
                own = request._replace(rows=down, columns=across)
                graph[key] = Task(key, partial(read_block, own, pieces))
        sizes = [tuple(one.stop - one.start for one in cut) for cut in (stretches, rows, columns)]
        chunks = (sizes[0], *((size,) for size in between), *sizes[1:])
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def _from_open(self, request: Request, frames: FrameTable) -> da.Array:
        assert self.open is not None
        return from_dataset(self.open, request, self._pieces(frames)[0])

    def _pieces(self, frames: FrameTable) -> list[Piece]:
        edges = [0, *(np.flatnonzero(np.diff(frames.file)) + 1), len(frames)]
        return [
            piece_of(self.headers[frames.file[first]], frames.position[first:stop])
            for first, stop in pairwise(edges)
        ]

    def _block_shape(self, layers: int) -> tuple[int, int, int]:
        """Whole chunks of the file, so that none is unpacked twice."""
        header = self.headers[0]
        frames, height, width = header.chunks
        rows, columns = (part.stop - part.start for part in (self.rows, self.columns))
        room = _BLOCK_VALUES // (layers * frames)
        if rows * columns <= room:
            most = min(_BLOCK_VALUES // (layers * rows * columns), _BLOCK_FRAMES)
            return max(most // frames, 1) * frames, header.place.y.size, header.place.x.size
        width *= max(room // (height * width), 1)
        height *= max(room // (height * min(width, columns)), 1)
        room = _BLOCK_VALUES // (layers * min(height, rows) * min(width, columns))
        return max(min(frames, room), 1), height, width


def _middle(part: slice) -> slice:
    spare = max(part.stop - part.start - _SAMPLE_SIDE, 0) // 2
    return slice(part.start + spare, part.stop - spare)


def _tiles(axis: FileAxis, part: slice, size: int) -> list[slice]:
    inner = np.flatnonzero(np.diff(axis.order[part] // size)) + 1 + part.start
    return [slice(*pair) for pair in pairwise([part.start, *inner.tolist(), part.stop])]


def _stretches(frames: FrameTable, most: int) -> list[slice]:
    """A long file is cut every `most` frames, and short files share a block."""
    cuts = np.flatnonzero(np.diff(frames.file) | np.diff(frames.position // most)) + 1
    edges, files = [0], 0
    for first, stop in pairwise([0, *cuts.tolist(), len(frames)]):
        files += 1
        if first and (stop - edges[-1] > most or files > _BLOCK_FILES):
            edges.append(first)
            files = 1
    return [slice(*pair) for pair in pairwise([*edges, len(frames)])]


def differenced(
    totals: da.Array,
    frames: FrameTable,
    rows: np.ndarray,
    depths: np.ndarray,
    unscheduled: str | None,
) -> da.Array:
    """The sums at these `rows` of the totals, whose `frames` are given. See `sums_between`."""
    edges = np.cumsum([0, *totals.chunks[0]])
    blocks = np.searchsorted(edges, rows, side="right") - 1
    name, graph, sizes = f"sums-of-totals-{uuid4().hex}", {}, []
    cuts = [0, *(np.flatnonzero(np.diff(blocks)) + 1).tolist(), rows.size]
    for number, (first, stop) in enumerate(pairwise(cuts)):
        own, deep = rows[first:stop], depths[first:stop]
        earliest = int(np.searchsorted(edges, (own - deep).min(), side="right")) - 1
        kernel = partial(
            sums_between,
            rows=own - edges[earliest],
            depths=deep,
            steps=np.stack([frames.noise[own - 1], frames.noise[own]], axis=1),
            times=frames.end[own],
            unscheduled=unscheduled,
        )
        for tile in product(*map(range, totals.numblocks[1:])):
            needed = (TaskRef((totals.name, n, *tile)) for n in range(earliest, blocks[first] + 1))
            graph[name, number, *tile] = Task((name, number, *tile), kernel, List(*needed))
        sizes.append(own.size)
    layers = HighLevelGraph.from_collections(name, graph, [totals])
    return da.Array(layers, name, (tuple(sizes), *totals.chunks[1:]), dtype=np.float32)
