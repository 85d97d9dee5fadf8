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
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.plain import from_json, to_json
from reproc.campaign.results.shard_tasks import corners
from reproc.conventions.portable import with_node_flags
from reproc.formats.netcdf.cf import to_cf
from reproc.store.blocks import Blocks, Stretch, lazy_array, tile_slices
from reproc.store.inventory import StoredFile, Survey
from reproc.store.metadata import publish
from reproc.store.shards import ShardedArray
from reproc.store.sizes import frames_per_result_shard, shard_tiling
from reproc.times import to_seconds

Columns = dict[str, np.ndarray]  # the variables along time alone, by path
Layout = dict[str, dict[str, Any]]  # of the shards, by the variable's path


@dataclass(eq=False)
class Store:
    """A float32 field of an absent frame is nodata. Any other, a counter or a tally, is zero."""

    folder: RunFolder
    id: int
    path: str
    signature: str
    recipe: dict[str, Any]
    layout: Layout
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

    @property
    def frame_bytes(self) -> int:
        """Before compression."""
        fields = self.layout.values()
        return sum(math.prod(own["shape"]) * np.dtype(own["dtype"]).itemsize for own in fields)

    @property
    def compression(self) -> float:
        held = np.count_nonzero(self.stamps) * self.frame_bytes
        return sum(self._survey.found.values()) / max(int(held), 1)

    def shard_names(self, number: int) -> list[str]:
        return [f"{variable}/c.{number}.{place}" for variable, place in self._places]

    @cached_property
    def _places(self) -> list[tuple[str, str]]:
        arrays = {variable: self.array(variable) for variable in self.layout}
        return [
            (variable, array.shard_url(0, *corner).rpartition("/c.0.")[2])
            for variable, array in arrays.items()
            for corner in corners(array)
        ]

    @cached_property
    def _survey(self) -> Survey:
        return self.folder.inventory.survey(self.path)

    def is_whole(self) -> bool:
        return self._survey.all_whole()

    @cached_property
    def shard_stamps(self) -> np.ndarray:
        """What each shard held when the run began. One with a lost or cut file holds nothing."""
        rows = self._recorded_stamps()
        stamps = np.zeros((max(rows, default=-1) + 1, self.frames), np.uint64)
        vets = [self.array(variable).has_index for variable, _ in self._places]
        top, is_whole = f"{self.url}/", self._survey.is_whole
        for number, blob in rows.items():
            names = self.shard_names(number)
            if all(is_whole(top + name, vet) for name, vet in zip(names, vets, strict=True)):
                stamps[number] = np.frombuffer(blob, "<u8")
        return stamps

    @property
    def stamps(self) -> np.ndarray:
        return self.shard_stamps.reshape(-1)

    def _recorded_stamps(self) -> dict[int, bytes]:
        query = "SELECT number, stamps FROM shards WHERE store = ?"
        return dict(self.folder.execute(query, (self.id,)).fetchall())

    def numbers(self) -> set[int]:
        return set(self._recorded_stamps())

    def restamp(self, node: Node) -> None:
        """Give today's stamps, in memory, to frames that format 1 stamped otherwise."""
        self.stamps[:] = current_stamps(node, self.stamps)

    def save_stamps(self) -> None:
        rows = [
            (new, self.id, number)
            for number, old in self._recorded_stamps().items()
            if (new := _blob(self.shard_stamps[number])) != old and any(new)
        ]
        self.folder.executemany("UPDATE shards SET stamps = ? WHERE store = ? AND number = ?", rows)

    def insert(self) -> None:
        query = "INSERT INTO stores (path, signature, recipe, layout) VALUES (?, ?, ?, ?)"
        row = (self.path, self.signature, json.dumps(self.recipe), json.dumps(self.layout))
        self.id = self.folder.execute(query, row).lastrowid or 0

    def update(self, like: "Store", published: str) -> None:
        query = "UPDATE stores SET signature = ?, recipe = ?, published = ? WHERE id = ?"
        self.folder.execute(query, (like.signature, json.dumps(like.recipe), published, self.id))

    def forget(self, number: int) -> None:
        self.folder.execute("DELETE FROM shards WHERE store = ? AND number = ?", (self.id, number))

    def columns(self, first: int, last: int) -> Columns:
        """Those of the shards `first` to `last`."""
        query = (
            "SELECT columns FROM shards WHERE store = ? AND number BETWEEN ? AND ? ORDER BY number"
        )
        rows = [from_json(text) for (text,) in self.folder.execute(query, (self.id, first, last))]
        return {path: np.concatenate([row[path] for row in rows]) for path in rows[0]}

    def count_outside(self, first: int, last: int) -> int:
        """The frames before `first` and after `last`."""
        held = np.flatnonzero(self.shard_stamps.any(axis=1)).tolist()
        if not held or (self._times(held[0])[0] >= first and self._times(held[-1])[-1] <= last):
            return 0
        times = np.concatenate([self._times(number) for number in held])
        return int(((times < first) | (times > last)).sum())

    def _times(self, number: int) -> np.ndarray:
        columns = self.columns(number, number).items()
        return to_seconds(next(own for path, own in columns if path.split("/")[-1] == "time"))

    def record(self, number: int, stamps: np.ndarray, columns: Columns) -> None:
        row = (self.id, number, _blob(stamps), to_json(columns))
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

    def publish(self, url: str, sample: Data, size: int) -> list[StoredFile]:
        """Write to `url` what describes the first `size` frames to other readers."""
        data = self._like(
            sample, slice(0, size), lambda a: da.empty((size, *a.shape), dtype=a.dtype, chunks=-1)
        )
        encodings = {variable: self.array(variable).encoding() for variable in self.layout}
        if isinstance(data, xr.Dataset):
            # A store that format 1 began keeps its `nodes` as text, since programs read it so.
            has_text = "0" in storage.files_in(f"{self.url}/nodes/c")
            data = to_cf(data if has_text else with_node_flags(data))
        return publish(url, data, encodings)

    def _like(self, sample: Data, part: slice, make: Callable[[ShardedArray], da.Array]) -> Data:
        first, skipped = divmod(part.start, self.frames)
        columns = self.columns(first, (part.stop - 1) // self.frames)
        values = {path: own[skipped:][: part.stop - part.start] for path, own in columns.items()}
        for variable, own in self.layout.items():
            made = make(self.array(variable))
            values[variable] = made[:, 0] if own.get("flat") else made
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


def current_stamps(node: Node, stamps: np.ndarray) -> np.ndarray:
    if node.former is None:
        return stamps
    order = np.argsort(node.former)
    at = order[np.searchsorted(node.former, stamps, sorter=order) % order.size]
    return np.where((node.former[at] == stamps) & (stamps > 0), node.stamps[at], stamps)


def _blob(stamps: np.ndarray) -> bytes:
    return stamps.astype("<u8").tobytes()


def path_of(group: str, name: object) -> str:
    return f"{group}/{name}".lstrip("/")


def columns_of(data: Data) -> dict[str, Any]:
    """Those that a step computes are still lazy."""
    return {
        path_of(group, name): values.data if _is_computed(values) else np.asarray(values.values)
        for group, dataset in groups_of(data).items()
        for name, values in dataset.variables.items()
        if values.dims == ("time",)
    }


def _is_computed(values: xr.Variable) -> bool:
    return values.chunks is not None and values.dtype.kind in "fiu"


def layout_for(node: Node, span: int) -> Layout:
    fields = {path_of(group, name): values for group, name, values in fields_of(node.sample)}
    shapes = [(own.shape[1], own.shape[2]) for own in fields.values()]
    frames = frames_per_result_shard(shapes, node.spacing, span)
    flat = {"flat": True} if "station" in node.sample.dims else {}
    return {path: _layout(values, frames) | flat for path, values in fields.items()}


def _layout(values: xr.Variable, frames: int) -> dict[str, Any]:
    shape = values.shape[1], values.shape[2]
    tile, span = shard_tiling(shape)
    fill = np.nan if values.dtype == np.float32 else 0
    layout = asdict(ShardedArray("", values.dtype.name, fill, shape, frames, tile, span, "blosc"))
    return {key: value for key, value in layout.items() if key != "flat"}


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
