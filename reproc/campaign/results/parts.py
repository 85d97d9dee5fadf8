"""Datasets that a reduction keeps, each under its stamp: small in the record, large as files."""

from collections.abc import Collection
from functools import partial
from itertools import product
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numcodecs import Zstd

from reproc import storage
from reproc.campaign.results.folder import PARTS, RunFolder
from reproc.campaign.results.moves import moving
from reproc.campaign.results.plain import from_json, to_json
from reproc.campaign.results.work import Work
from reproc.errors import ReprocError
from reproc.lazy.mapping import Job, map_jobs
from reproc.lazy.tiles import boxes
from reproc.store.inventory import StoredFile, write_file

_SMALL = 1 << 16  # bytes
_CODEC = Zstd(level=1, checksum=True)


class Parts:
    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        survey = folder.inventory.survey(PARTS)
        rows = folder.execute("SELECT stamp, bytes, folder FROM parts").fetchall()
        # The bytes in files, by stamp.
        self.held = {
            stamp: size
            for stamp, size, path in rows
            if not size or all(survey.is_whole(url, is_intact) for url in self.files(stamp, path))
        }
        self._renamed: list[tuple[str, str]] = []

    def files(self, stamp: str, path: str) -> list[str]:
        large = [own for own in self._described(stamp)[0]["variables"].values() if "chunks" in own]
        return [
            _url(self._folder.at(path), own["number"], index)
            for own in large
            for index in product(*(range(len(sizes)) for sizes in own["chunks"]))
        ]

    def restamp(self, former: str, stamp: str) -> None:
        """Give today's stamp, in memory, to a part that format 1 stamped otherwise."""
        if former in self.held and stamp not in self.held:
            self.held[stamp] = self.held.pop(former)
            self._renamed.append((stamp, former))

    def save_stamps(self) -> None:
        query = "UPDATE OR REPLACE parts SET stamp = ? WHERE stamp = ?"
        self._folder.executemany(query, self._renamed)
        self._renamed.clear()

    def saving(self, stamp: str, data: xr.Dataset) -> Work:
        lazy = {name: own.data for name, own in data.variables.items() if own.chunks is not None}
        small = {name: own.rechunk(-1) for name, own in lazy.items() if own.nbytes <= _SMALL}
        large = {name: own for name, own in lazy.items() if name not in small}
        token, tasks = uuid4().hex, {}
        name, path = f"save-{token}", f"{PARTS}/{token[:16]}"
        for number, values in enumerate(large.values()):
            for index in product(*map(range, values.numblocks)):
                key, url = (name, number, *index), _url(self._folder.at(path), number, index)
                tasks[key] = Task(
                    key, partial(_write, url, values.dtype), TaskRef((values.name, *index))
                )
        graph = HighLevelGraph.from_collections(name, tasks, [*small.values(), *large.values()])
        keys = [(values.name, *(0,) * values.ndim) for values in small.values()]
        description = _described(data, list(large))

        def commit(values: list[Any]) -> None:
            for (key, array), value in zip(small.items(), values, strict=False):
                description["variables"][key]["values"] = np.asarray(value, array.dtype)
            self._folder.inventory.add(values[len(small) :])
            self.held[stamp] = sum(array.nbytes for array in large.values())
            row = (stamp, to_json(description), self.held[stamp], path if large else None)
            self._folder.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?)", row)

        return Work(graph, [*keys, *tasks], commit)

    def load(self, stamp: str) -> xr.Dataset:
        found, path = self._described(stamp)
        variables = {
            name: xr.Variable(own["dims"], self._values(path, own), own["attrs"])
            for name, own in found["variables"].items()
        }
        coords = {name: variables.pop(name) for name in found["coords"]}
        return xr.Dataset(variables, coords, found["attrs"])

    def drop(self, stamps: Collection[str]) -> None:
        if not stamps:
            return
        with moving(self._folder) as moves:
            for stamp in stamps:
                if self.held.pop(stamp, 0):
                    moves.delete(self._described(stamp)[1])
                self._folder.execute("DELETE FROM parts WHERE stamp = ?", (stamp,))

    def _described(self, stamp: str) -> tuple[dict[str, Any], str]:
        query = "SELECT description, folder FROM parts WHERE stamp = ?"
        description, path = self._folder.execute(query, (stamp,)).fetchone()
        return from_json(description), path

    def _values(self, path: str, variable: dict[str, Any]) -> Any:
        if "values" in variable:
            return variable["values"]
        number, chunks, dtype = variable["number"], variable["chunks"], variable["dtype"]
        url, chunks = self._folder.at(path), tuple(map(tuple, chunks))
        jobs = [
            Job([], {"url": _url(url, number, index), "shape": [b - a for a, b in box]})
            for index, box in zip(np.ndindex(*map(len, chunks)), boxes(chunks), strict=True)
        ]
        return map_jobs(partial(_read, dtype=dtype), jobs, chunks, [dtype], swells=True)[0]


def _url(folder: str, number: int, index: tuple[int, ...]) -> str:
    return f"{folder}/{'.'.join(map(str, (number, *index)))}"


def is_intact(url: str) -> bool:
    try:
        _CODEC.decode(storage.read_bytes(url))
    except (OSError, RuntimeError, ValueError):
        return False
    return True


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


def _write(url: str, dtype: np.dtype, block: np.ndarray) -> StoredFile:
    return write_file(url, _CODEC.encode(np.ascontiguousarray(block, dtype).view(np.uint8)))


def _read(url: str, dtype: str, shape: list[int]) -> np.ndarray:
    values = np.empty(shape, dtype)
    try:
        _CODEC.decode(storage.read_bytes(url), out=values.reshape(-1).view(np.uint8))
    except (FileNotFoundError, RuntimeError, ValueError) as error:
        raise ReprocError(
            f"{url} is lost or damaged ({error}). Run `reproc check DIR --mark` on the folder of "
            "the run, and the same command computes it again."
        ) from error
    return values
