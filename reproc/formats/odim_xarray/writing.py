"""Datasets and volumes to ODIM files, one per time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from reproc import storage
from reproc.conventions.variables import how_of
from reproc.errors import InputError
from reproc.formats.odim_xarray.parts import (
    Columns,
    Data,
    FileLayout,
    columns_of,
    frame_file,
    parts_of,
)
from reproc.geometry.datums import proj_string
from reproc.geometry.grid import Grid
from reproc.odim.writer import typed_prodpar, write_file
from reproc.times import to_datetime

_SUFFIXES = (".h5", ".hdf", ".hdf5")
_TASK_BYTES = 2**26
_TASK_FRAMES = 24  # writing a file takes milliseconds, so more would only hold others up


def write_odim(data: Data, target: storage.Location, *, source: str | None = None) -> list[str]:
    """Write strict ODIM_H5 2.3, and return the paths of the files.

    A `target` that ends in .h5, .hdf or .hdf5 is one file, for data of one time. Any other is a
    folder or URL, which gets YYYY/MM/DD/*.h5 for every frame that is present. Values keep their
    files' encoding where all fit it exactly, and are float32 otherwise.

    `source` replaces what/source, as in "ORG:247,CMT:reanalysis". In it, {source} stands for the
    data's own, so "ORG:247,{source}" keeps a radar's name.
    """
    url = storage.locate(target)
    if url.lower().endswith(_SUFFIXES):
        return write_one(data, url, source=source)
    import dask

    is_lazy = any(values.chunks for part in parts_of(data) for values in part.variables.values())
    # One collection, so that the graph is prepared once and not once per task.
    everything = dask.delayed(list)(odim_writes(data, url, source=source))
    written = everything.compute(**({} if is_lazy else {"scheduler": "threads"}))
    return [path for paths in written for path in paths]


def odim_writes(data: Data, folder: storage.Location, *, source: str | None = None) -> list[Any]:
    """Delayed tasks that each write a few frames and return their paths."""
    import dask

    parts = parts_of(data)
    layouts, columns = (
        [FileLayout(part, source) for part in parts],
        [columns_of(part) for part in parts],
    )
    edges = _edges(columns)
    blocks = [{key: _split(values, edges) for key, values in part.items()} for part in columns]
    write = dask.delayed(_FrameWriter(layouts, storage.locate(folder)), pure=False)
    present = np.any([part["present"] for part in columns], axis=0)
    return [
        write([{key: pieces[number] for key, pieces in part.items()} for part in blocks])
        for number, (first, last) in enumerate(pairwise(edges))
        if present[first:last].any()
    ]


def odim_paths(
    data: Data, folder: storage.Location, times: Sequence[int], *, source: str | None = None
) -> list[str]:
    """Where `write_odim` puts the frames of these times."""
    layout, url = FileLayout(parts_of(data)[0], source), storage.locate(folder)
    return [_path(layout, url, time) for time in times]


def odim_revision(data: Data, *, source: str | None = None) -> str:
    """What sets these data's files apart from those that format 1 wrote; "" if nothing does."""
    found = {f"source {source}"} if source else set()
    for part in parts_of(data):
        layout, how = FileLayout(part), how_of(part)
        numbers = {key: value for key, value in how.items() if isinstance(value, int | float)}
        units = not numbers.items() <= layout.how.items()
        products = {layout.product(quantity) for quantity in layout.quantities}
        is_map = isinstance(grid := layout.geometry, Grid)
        changes = {
            "how": units or ("frequency" in how and not part.attrs.get("wavelength")),
            "projdef": isinstance(grid, Grid) and proj_string(grid.projdef) != grid.projdef,
            "prodpar": any(isinstance(typed_prodpar(text), list) for _, text in products),
            "object": is_map and len(products) > 1 and part.attrs.get("object", "COMP") != "COMP",
        }
        found |= {name for name, differs in changes.items() if differs}
    return ", ".join(sorted(found))


class _FrameWriter:
    __name__ = "write-odim"

    def __init__(self, layouts: Sequence[FileLayout], folder: str) -> None:
        self.layouts = layouts
        self.folder = folder

    def __call__(self, parts: Sequence[dict[Any, Any]]) -> list[str]:
        columns = [{k: own() if callable(own) else own for k, own in p.items()} for p in parts]
        paths = []
        for at, time in enumerate(columns[0]["time"]):
            if any(part["present"][at] for part in columns):
                paths.append(_path(self.layouts[0], self.folder, time))
                write_file(frame_file(self.layouts, columns, at, paths[-1]), paths[-1])
        return paths


def write_one(data: Data, target: storage.Location, *, source: str | None = None) -> list[str]:
    """One file, whatever its name ends in."""
    url, parts = storage.locate(target), parts_of(data)
    if (count := parts[0].sizes["time"]) != 1:
        raise InputError(
            f"{url}: an ODIM file holds one time, and the data have {count}. "
            "Select a time, or give a folder."
        )
    layouts = [FileLayout(part, source) for part in parts]
    write_file(frame_file(layouts, [columns_of(part.compute()) for part in parts], 0, url), url)
    return [url]


def _path(layout: FileLayout, folder: str, seconds: int) -> str:
    moment, quantity = to_datetime(seconds), layout.quantities[0]
    product = "-".join(filter(None, layout.product(quantity)))
    words = (layout.attrs.get("source_id") or "unknown", product, quantity)
    stem = "_".join(storage.safe_name(word).encode()[:60].decode(errors="ignore") for word in words)
    return storage.join(folder, f"{moment:%Y/%m/%d}", f"{stem}_{moment:%Y%m%dT%H%M%S}Z.h5")


def _edges(columns: Sequence[Columns]) -> list[int]:
    """Cuts of the time axis that keep a task's memory small, and follow the data's own chunks."""
    arrays = [values for part in columns for values in part.values() if values.ndim == 3]
    count = len(columns[0]["time"])
    frame_bytes = sum(values.shape[1] * values.shape[2] * values.itemsize for values in arrays)
    step = min(_TASK_FRAMES, max(1, _TASK_BYTES // frame_bytes))
    chunks = next((values.chunks[0] for values in arrays if hasattr(values, "dask")), (count,))
    stretches = pairwise([0, *np.cumsum(chunks).tolist()])
    return [*(cut for first, last in stretches for cut in range(first, last, step)), count]


def _split(values: Any, edges: Sequence[int]) -> list[Any]:
    if not hasattr(values, "dask") or len(edges) < 2:
        return [values[first:last] for first, last in pairwise(edges)]
    from reproc.store.blocks import frame_readers

    sizes = tuple(np.diff(edges).tolist())
    if sizes == values.chunks[0] and (readers := frame_readers(values)):
        return readers
    whole = values.rechunk((sizes, *values.shape[1:]), method="tasks")
    # Optimising each variable alone would repeat the work that they share.
    return list(whole.to_delayed(optimize_graph=False).ravel())
