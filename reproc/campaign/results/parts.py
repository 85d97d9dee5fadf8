"""Datasets that a reduction keeps, each under its stamp: small in the record, large as files."""

from collections.abc import Collection
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numcodecs import Zstd

from reproc import storage
from reproc.archive.listing import RUN_STATE_NAME
from reproc.campaign.plan.stamps import digest
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.plain import from_json, to_json
from reproc.campaign.results.work import Work
from reproc.errors import ReprocError

_FOLDER = f"{RUN_STATE_NAME}/parts"
_SMALL = 1 << 16  # bytes
_CODEC = Zstd(level=1, checksum=True)


class Parts:
    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        on_disk = {url.rpartition("/")[2] for url in storage.folders_in(folder.at(_FOLDER))}
        rows = folder.execute("SELECT stamp, bytes FROM parts")
        # The bytes in files, by stamp.
        self.held = {stamp: size for stamp, size in rows if not size or stamp in on_disk}

    def saving(self, stamp: str, data: xr.Dataset) -> Work:
        lazy = {name: own.data for name, own in data.variables.items() if own.chunks is not None}
        small = {name: own.rechunk(-1) for name, own in lazy.items() if own.nbytes <= _SMALL}
        large = {name: own for name, own in lazy.items() if name not in small}
        name, tasks = f"save-{digest(self._folder.url, stamp)}", {}
        for number, values in enumerate(large.values()):
            for index in product(*map(range, values.numblocks)):
                key, url = (name, number, *index), self._url(stamp, number, index)
                tasks[key] = Task(
                    key, partial(_write, url, values.dtype), TaskRef((values.name, *index))
                )
        graph = HighLevelGraph.from_collections(name, tasks, [*small.values(), *large.values()])
        keys = [(values.name, *(0,) * values.ndim) for values in small.values()]
        description = _described(data, list(large))

        def commit(values: list[Any]) -> None:
            for (key, array), value in zip(small.items(), values, strict=False):
                description["variables"][key]["values"] = np.asarray(value, array.dtype)
            self.held[stamp] = sum(array.nbytes for array in large.values())
            row = (stamp, to_json(description), self.held[stamp])
            self._folder.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?)", row)

        return Work(graph, [*keys, *tasks], commit)

    def load(self, stamp: str) -> xr.Dataset:
        query = "SELECT description FROM parts WHERE stamp = ?"
        found = from_json(self._folder.execute(query, (stamp,)).fetchone()[0])
        variables = {
            name: xr.Variable(own["dims"], self._values(stamp, own), own["attrs"])
            for name, own in found["variables"].items()
        }
        coords = {name: variables.pop(name) for name in found["coords"]}
        return xr.Dataset(variables, coords, found["attrs"])

    def drop(self, stamps: Collection[str]) -> None:
        if not stamps:
            return
        with self._folder.transaction(durable=True):
            self._folder.executemany("DELETE FROM parts WHERE stamp = ?", [(s,) for s in stamps])
        for stamp in stamps:
            if self.held.pop(stamp, 0):
                storage.remove(self._folder.at(f"{_FOLDER}/{stamp}"))

    def keep_only(self, stamps: set[str]) -> None:
        self.drop({stamp for (stamp,) in self._folder.execute("SELECT stamp FROM parts")} - stamps)
        for url in storage.folders_in(self._folder.at(_FOLDER)):
            if url.rpartition("/")[2] not in self.held:
                storage.remove(url)

    def _url(self, stamp: str, number: int, index: tuple[int, ...]) -> str:
        return self._folder.at(f"{_FOLDER}/{stamp}/{'.'.join(map(str, (number, *index)))}")

    def _values(self, stamp: str, variable: dict[str, Any]) -> Any:
        if "values" in variable:
            return variable["values"]
        number, chunks, dtype = variable["number"], variable["chunks"], variable["dtype"]
        name, tasks = f"load-{digest(self._folder.url, stamp, number, chunks)}", {}
        for index in product(*(range(len(sizes)) for sizes in chunks)):
            shape = [sizes[n] for sizes, n in zip(chunks, index, strict=True)]
            read = partial(_read, self._url(stamp, number, index), dtype, shape)
            tasks[name, *index] = Task((name, *index), read, _data_producer=True)
        return da.Array(tasks, name, tuple(map(tuple, chunks)), dtype=np.dtype(dtype))


def _described(data: xr.Dataset, large: list[Any]) -> dict[str, Any]:
    variables: dict[Any, Any] = {}
    for name, own in data.variables.items():
        variables[name] = {"dims": own.dims, "attrs": own.attrs}
        if name in large:
            where = {"number": large.index(name), "chunks": own.chunks, "dtype": own.dtype.str}
            variables[name] |= where
        elif own.chunks is None:
            variables[name]["values"] = np.asarray(own.values)
    return {"variables": variables, "coords": list(data.coords), "attrs": data.attrs}


def _write(url: str, dtype: np.dtype, block: np.ndarray) -> None:
    storage.write_bytes(url, _CODEC.encode(np.ascontiguousarray(block, dtype).view(np.uint8)))


def _read(url: str, dtype: str, shape: list[int]) -> np.ndarray:
    values = np.empty(shape, dtype)
    try:
        _CODEC.decode(storage.read_bytes(url), out=values.view(np.uint8))
    except (FileNotFoundError, RuntimeError, ValueError) as error:
        raise ReprocError(
            f"{url} is lost or damaged ({error}). Delete its folder, and the same command "
            "computes it again."
        ) from error
    return values
