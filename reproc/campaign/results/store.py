"""The zarr store of a result that is a series: its layout, its record, and reading it back."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from reproc import storage
from reproc.campaign.plan.nodes import Data, Node, fields_of, groups_of
from reproc.campaign.plan.spans import SPANS
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.plain import from_json, to_json
from reproc.campaign.results.shard_tasks import corners
from reproc.formats.blocks import Blocks, Stretch, lazy_array, tile_slices
from reproc.formats.cf_output import to_cf
from reproc.formats.shards import ShardedArray
from reproc.formats.zarr_store import publish
from reproc.stack.segments import tile_of
from reproc.steps.support.tiles import shard_tiling
from reproc.times import HOUR, to_seconds

Columns = dict[str, np.ndarray]  # the variables along time alone, by path

_SMALLEST_CHUNK = 500_000  # pixels
_LARGEST_CHUNK = 8_000_000
_MOST_FRAMES = 288


@dataclass
class Store:
    """A float32 field of an absent frame is nodata. Any other, a counter or a tally, is zero."""

    folder: RunFolder
    id: int
    path: str
    signature: str
    recipe: dict[str, Any]
    layout: dict[str, dict[str, Any]]  # by the variable's path
    published: str = ""

    @property
    def url(self) -> str:
        return self.folder.at(self.path)

    @property
    def frames(self) -> int:
        """Per shard."""
        return next(iter(self.layout.values()))["frames"]

    def array(self, variable: str) -> ShardedArray:
        own = {**self.layout[variable], "url": f"{self.url}/{variable}"}
        for key in "shape", "tile", "span":  # JSON has made lists of them
            own[key] = tuple(own[key])
        return ShardedArray(**own)

    @cached_property
    def stamps(self) -> np.ndarray:
        """What each slot held when the run began. A shard whose file is gone holds nothing."""
        query = "SELECT number, stamps FROM shards WHERE store = ?"
        rows = self.folder.execute(query, (self.id,)).fetchall()
        stamps = np.zeros((max((n + 1 for n, _ in rows), default=0), self.frames), np.uint64)
        files = {f"{self.url}/{name}" for name in storage.files_in(self.url)} if rows else set()
        places = [(a, corner) for a in map(self.array, self.layout) for corner in corners(a)]
        for number, blob in rows:
            if all(array.shard_url(number, *corner) in files for array, corner in places):
                stamps[number] = np.frombuffer(blob, "<u8")
        return stamps.reshape(-1)

    def columns(self, first: int, last: int) -> Columns:
        """Those of the shards `first` to `last`."""
        query = (
            "SELECT columns FROM shards WHERE store = ? AND number BETWEEN ? AND ? ORDER BY number"
        )
        rows = [from_json(text) for (text,) in self.folder.execute(query, (self.id, first, last))]
        return {path: np.concatenate([row[path] for row in rows]) for path in rows[0]}

    def times(self, number: int) -> np.ndarray:
        columns = self.columns(number, number).items()
        return to_seconds(next(own for path, own in columns if path.split("/")[-1] == "time"))

    def record(self, number: int, stamps: np.ndarray, columns: Columns) -> None:
        row = (self.id, number, stamps.astype("<u8").tobytes(), to_json(columns))
        self.folder.execute("INSERT OR REPLACE INTO shards VALUES (?, ?, ?, ?)", row)

    def read(self, sample: Data, part: slice) -> Data:
        def lazy(array: ShardedArray) -> da.Array:
            rows, columns = (
                tile_slices(slice(0, n), t) for n, t in zip(array.shape, array.tile, strict=True)
            )
            return lazy_array(
                Blocks(list(_stretches(array, part)), rows, columns, array.fill), array.dtype
            )

        return self._like(sample, part, lazy)

    def publish(self, sample: Data, size: int) -> None:
        """Describe the first `size` frames to other readers."""
        data = self._like(
            sample, slice(0, size), lambda a: da.empty((size, *a.shape), dtype=a.dtype, chunks=-1)
        )
        encodings = {variable: self.array(variable).encoding() for variable in self.layout}
        publish(self.url, to_cf(data) if isinstance(data, xr.Dataset) else data, encodings)

    def _like(self, sample: Data, part: slice, make: Callable[[ShardedArray], da.Array]) -> Data:
        first, skipped = divmod(part.start, self.frames)
        columns = self.columns(first, (part.stop - 1) // self.frames)
        values = {path: own[skipped:][: part.stop - part.start] for path, own in columns.items()}
        values |= {variable: make(self.array(variable)) for variable in self.layout}
        groups = {name: _filled(name, one, values) for name, one in groups_of(sample).items()}
        if isinstance(sample, xr.Dataset):
            return groups[""]
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=sample.attrs), **groups})


def stores_in(folder: RunFolder) -> dict[str, Store]:
    query = "SELECT id, path, signature, recipe, layout, published FROM stores"
    return {
        path: Store(folder, number, path, signature, json.loads(recipe), json.loads(layout), stamp)
        for number, path, signature, recipe, layout, stamp in folder.execute(query).fetchall()
    }


def path_of(group: str, name: object) -> str:
    return f"{group}/{name}".lstrip("/")


def columns_of(data: Data) -> Columns:
    return {
        path_of(group, name): np.asarray(values.values)
        for group, dataset in groups_of(data).items()
        for name, values in dataset.variables.items()
        if values.dims == ("time",)
    }


def layout_for(node: Node, span: int) -> dict[str, dict[str, Any]]:
    fields = {path_of(group, name): values for group, name, values in fields_of(node.sample)}
    tile = max(math.prod(tile_of((own.shape[1], own.shape[2]))) for own in fields.values())
    frames = _frames_per_shard(tile, node.spacing, span)
    return {path: _layout(values, frames) for path, values in fields.items()}


def _frames_per_shard(tile: int, spacing: int, span: int) -> int:
    """An hour and a chunk of 2 MB at least, but no more than a batch."""
    most = max(1, min(_MOST_FRAMES, _LARGEST_CHUNK // tile, span // spacing))
    counts = [s // spacing for s in SPANS if s % spacing == 0 and s // spacing <= most] or [most]
    enough = (n for n in counts if n * spacing >= HOUR and n * tile >= _SMALLEST_CHUNK)
    return next(enough, counts[-1])


def _layout(values: xr.Variable, frames: int) -> dict[str, Any]:
    shape = values.shape[1], values.shape[2]
    tile, span = shard_tiling(shape)
    fill = np.nan if values.dtype == np.float32 else 0
    return asdict(ShardedArray("", values.dtype.name, fill, shape, frames, tile, span, "blosc"))


def _stretches(array: ShardedArray, part: slice) -> Iterator[Stretch]:
    for stretch in tile_slices(part, array.frames):
        number, first = divmod(stretch.start, array.frames)
        yield Stretch(array, number, first + np.arange(stretch.stop - stretch.start))


def _filled(group: str, sample: xr.Dataset, values: dict[str, Any]) -> xr.Dataset:
    variables = {
        name: xr.Variable(own.dims, values.get(path_of(group, name), own.data), own.attrs)
        for name, own in sample.variables.items()
    }
    coords = {name: variables.pop(name) for name in sample.coords}
    return xr.Dataset(variables, coords, sample.attrs)
