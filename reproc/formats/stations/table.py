"""Gauge files as one table in a folder, from which any stretch of time is read quickly."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from reproc import storage
from reproc.conventions.stations import station_series
from reproc.conventions.timeline import time_coords
from reproc.errors import InputError, ParameterError
from reproc.formats.datasets.describing import naming
from reproc.formats.stations import netcdf
from reproc.formats.stations.gathering import Gathering
from reproc.formats.stations.keys import StationKeys
from reproc.formats.stations.readings import Register, in_degrees
from reproc.formats.stations.tabular import GaugeTable, read_positions
from reproc.store.inventory import StoredFile, fault_of, read_file

FORMAT = 1  # of the folder, which can always be made again
_BLOCK_VALUES = 2**20
_VALUES, _INDEX = "values.f32", "index.json"


class StationTable:
    """`owner` is kept alive as long as lazy arrays read the folder."""

    def __init__(self, folder: Path, owner: object = None) -> None:
        index = json.loads((folder / _INDEX).read_text("utf-8"))
        self.names: list[str] = index["names"]
        self.remarks: list[str] = index["remarks"]
        self.places = np.array(index["places"], np.float64)
        self.starts, self.ends = np.array(index["starts"]), np.array(index["ends"])
        self._path, self._owner = folder / _VALUES, owner
        if fault := fault_of(StoredFile(str(self._path), *index["values"])):
            raise ValueError(f"{self._path} {fault}")
        self.present = np.concatenate([~np.isnan(own).all(axis=1) for own in self.blocks()])

    @property
    def block_frames(self) -> int:
        return max(_BLOCK_VALUES // len(self.names), 1)

    def blocks(self) -> Iterator[np.ndarray]:
        for first in range(0, self.ends.size, self.block_frames):
            yield _rows(self._path, len(self.names), first, first + self.block_frames)

    def dataset(self, part: slice = slice(None), *, lazy: bool = False) -> xr.Dataset:
        """Unless it is `lazy`, the values are read now, and so can travel to any worker."""
        first, stop, _ = part.indices(self.ends.size)
        shape, chunks = (stop - first, len(self.names)), (self.block_frames, -1)
        if lazy:
            read = partial(_block, self._path, shape[1], first, _Kept(self._owner))
            sizes = da.core.normalize_chunks(chunks, shape)
            values = da.map_blocks(read, chunks=sizes, meta=np.empty((0, 0), np.float32))
        else:
            values = da.from_array(_rows(self._path, shape[1], first, stop), chunks)
        starts, ends = self.starts[part], self.ends[part]
        along = time_coords(ends, cadence=ends - starts, present=self.present[part], starts=starts)
        return station_series({"ACRR": values}, along, self.names, *self.places.T)


class _Kept:
    """Holds on to a temporary folder in this process, and travels without it."""

    def __init__(self, owner: object = None) -> None:
        self._owner = owner

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()


def _rows(path: Path, width: int, first: int, stop: int) -> np.ndarray:
    values = np.fromfile(path, np.float32, (stop - first) * width, offset=4 * first * width)
    return values.reshape(-1, width)


def _block(path: Path, width: int, first: int, _: _Kept, block_info: dict) -> np.ndarray:
    start, stop = block_info[None]["array-location"][0]
    return _rows(path, width, first + start, first + stop)


def write_table(urls: Sequence[str], keys: StationKeys, folder: Path) -> None:
    """The index is written last, so a folder that has one is whole."""
    register, positions = Register(keys), _positions(keys)
    lone_name = next(iter(positions)) if len(positions) == len(urls) == 1 else None
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="sorting-", dir=folder) as scratch:
        gathering = Gathering(Path(scratch), register)
        for url in urls:
            with _naming(url):
                if netcdf.is_netcdf(url):
                    found = netcdf.readings_in(url, register)
                else:
                    found = GaugeTable(url, register, lone_name).readings()
                for readings in found:
                    gathering.add(readings)
        with _naming(urls[0] + " and the other files" * bool(urls[1:])):
            periods = gathering.periods()
        with storage.atomic_file(str(folder / _VALUES)) as draft, draft.open("wb") as file:
            gathering.write(periods, file)
    register.place(positions)
    index = {"reproc_format": FORMAT, "names": register.names, "places": register.places}
    index |= {"starts": periods.starts.tolist(), "ends": periods.ends.tolist()}
    index["values"] = read_file(str(folder / _VALUES))[1:]
    text = json.dumps({**index, "remarks": list(register.remarks)})
    storage.write_bytes(str(folder / _INDEX), text.encode())


def _positions(keys: StationKeys) -> dict[str, tuple[float, float]]:
    if isinstance(keys.positions, str):
        with _naming(keys.positions):
            return dict(read_positions(keys.positions, keys))
    typed = keys.positions or {}
    x, y = np.reshape(list(typed.values()), (-1, 2)).T
    return dict(zip(typed, map(tuple, in_degrees(x, y, keys.crs).tolist()), strict=True))


@contextmanager
def _naming(url: str) -> Iterator[None]:
    """Errors name the file, and still the key that settles them."""
    with naming(url):
        try:
            yield
        except ParameterError as error:
            raise InputError(f"{error.problem} The key is `{error.key}`.") from None
