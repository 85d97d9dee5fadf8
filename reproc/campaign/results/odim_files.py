"""Bringing the ODIM files of an output up to date with its store."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph

from reproc import storage
from reproc.campaign.plan.frames import Frames
from reproc.campaign.plan.nodes import Node
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.store import columns_of
from reproc.campaign.results.work import Target, Unit, Work
from reproc.errors import warn
from reproc.formats.odim_output import odim_paths, odim_writes


class OdimFiles(Target):
    """A frame without any data has no file, and an empty path on record."""

    def __init__(self, folder: RunFolder, node: Node, path: str) -> None:
        self.node, self._folder, self._path, self._url = node, folder, path, folder.at(path)
        query = "SELECT time, path, stamp FROM odim_files WHERE folder = ?"
        self._recorded = {time: rest for time, *rest in folder.execute(query, (path,))}
        files = {"", *storage.files_in(self._url)}
        held = [int(stamp, 16) for name, stamp in self._recorded.values() if name in files]
        self.due = ~np.isin(node.stamps, np.array(held, np.uint64))

    def units(self, span: int) -> list[Unit]:
        """Runs of frames, none of which crosses the border of a batch."""
        due, times = np.flatnonzero(self.due), self.node.times
        breaks = (np.diff(due) > 1) | (np.diff((times[due] - 1) // span) > 0)
        runs = np.split(due, np.flatnonzero(breaks) + 1) if due.size else []
        return [
            Unit(self, slice(int(run[0]), int(run[-1]) + 1), int(times[run[0]]) - 1, run.size)
            for run in runs
        ]

    def begin(self) -> None:
        """Files that are out of date go first, lest they lie among the new ones."""
        self._folder.set_exported(self._path, "")
        times = self.node.times
        stale = self._recorded.keys() - set(times[~self.due].tolist())
        if outside := [t for t in stale - set(times.tolist()) if self._recorded[t][0]]:
            warn(f"{len(outside)} files of {self._url} lie outside the period and are removed.")
        with self._folder.transaction(durable=True):
            query = "UPDATE odim_files SET stamp = '0' WHERE folder = ? AND time = ?"
            self._folder.executemany(query, [(self._path, time) for time in stale])
        for name in filter(None, (self._recorded[time][0] for time in stale)):
            storage.remove(storage.join(self._url, name))
        with self._folder.transaction():
            query = "DELETE FROM odim_files WHERE folder = ? AND stamp = '0'"
            self._folder.execute(query, (self._path,))

    def wanted(self, keys: Sequence[slice]) -> list[tuple[Node, slice]]:
        return [(self.node, part) for part in keys]

    def work(self, keys: Sequence[slice], frames: Frames) -> Work:
        writes, rows = [], []
        for part in keys:
            data = frames.get(self.node, part)
            writes += odim_writes(data, self._url)
            rows += self._rows(data, part)
        with self._folder.transaction(durable=True):
            self._record([(*row[:3], "0") for row in rows])
        graph = HighLevelGraph.merge(*(write.dask for write in writes))
        return Work(graph, [write.key for write in writes], partial(self._record, rows))

    def _rows(self, data: Any, part: slice) -> list[tuple[str, int, str, str]]:
        flags = [own for path, own in columns_of(data).items() if path.endswith("present")]
        times, stamps = self.node.times[part].tolist(), self.node.stamps[part].tolist()
        present = np.any(flags, axis=0) if flags else np.ones(len(times), bool)
        names = [path[len(self._url) + 1 :] for path in odim_paths(data, self._url, times)]
        return [
            (self._path, time, name if held else "", f"{stamp:x}")
            for time, name, held, stamp in zip(times, names, present, stamps, strict=True)
        ]

    def _record(self, rows: list[Any], _: Any = None) -> None:
        self._folder.executemany("INSERT OR REPLACE INTO odim_files VALUES (?, ?, ?, ?)", rows)
