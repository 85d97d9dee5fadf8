"""Bringing an output with a file for each frame up to date with its store, by way of a draft."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.plan.batch import LazyBatch
from reproc.campaign.plan.nodes import Node
from reproc.campaign.plan.stamps import digest, stamps_of
from reproc.campaign.results.folder import RunFolder, new_path
from reproc.campaign.results.kept import Kept
from reproc.campaign.results.moves import MoveOrder, Moves, moving
from reproc.campaign.results.series import StoredSeries
from reproc.campaign.results.store import columns_of, current_stamps
from reproc.campaign.results.work import Change, Target, Unit, Work
from reproc.formats import geotiff
from reproc.formats.hdf5_checks import is_uncut
from reproc.formats.odim_xarray.writing import odim_paths, odim_revision, odim_writes
from reproc.store.inventory import StoredFile, read_file


class _File(NamedTuple):
    """A frame without any data has no file, and an empty name on record."""

    folder: str
    time: int
    name: str
    stamp: str


class FrameFormat(NamedTuple):
    """Each takes the data first, and then the folder."""

    writes: Callable[..., list[Any]]  # delayed tasks that return their paths
    paths: Callable[..., list[str]]  # for these times
    revision: Callable[..., str]  # what else decides the files; it takes no folder


def frame_format(form: str, campaign: Campaign) -> FrameFormat:
    if form == "odim":
        own = odim_writes, odim_paths, odim_revision
        return FrameFormat(*(partial(one, source=campaign.odim_source) for one in own))  # type: ignore[arg-type]
    undetect = geotiff.UNDETECT if campaign.undetect is None else campaign.undetect
    writes = partial(geotiff.frame_writes, undetect=undetect)
    return FrameFormat(writes, geotiff.frame_paths, lambda _: f"geotiff, undetect {undetect}")


class FrameFiles(Target):
    def __init__(
        self, folder: RunFolder, kept: Kept, series: StoredSeries, path: str, form: FrameFormat
    ) -> None:
        self._stored = node = series.node
        self._shard_frames = series.shard_frames
        if revision := form.revision(node.sample):  # same frames, other files
            node = replace(node, stamps=stamps_of(digest(revision), node.stamps), former=None)
        self.node, self._folder, self._kept, self._path = node, folder, kept, path
        self._form = form
        self._draft = new_path()
        self._old = self._recorded(path)
        self._ready: dict[int, _File] = {}  # by time
        for place in path, *kept.paths_of(path):
            self._ready = self._usable(place) | self._ready
        self.due = ~np.isin(node.times, list(self._ready))

    def change(self) -> Change | None:
        times = set(self.node.times.tolist())
        if not (leaving := [file for file in self._leaving() if file.name]):
            return None
        dropped = sum(file.time not in times for file in leaving)
        each = self._folder.inventory.bytes_below(self._path) / len(self._old)
        return Change(self._path, len(leaving) - dropped, dropped, round(each * self.due.sum()))

    def units(self, span: int) -> list[Unit]:
        """Runs of frames, each within one shard of the store."""
        due = np.flatnonzero(self.due)
        breaks = (np.diff(due) > 1) | (np.diff(due // self._shard_frames) > 0)
        runs = [run.tolist() for run in np.split(due, np.flatnonzero(breaks) + 1) if run.size]
        ends = (self.node.times[[run[0], run[-1]]].tolist() for run in runs)
        return [
            Unit(self, slice(run[0], run[-1] + 1), first - 1, len(run), first, last)
            for run, (first, last) in zip(runs, ends, strict=True)
        ]

    def begin(self) -> None:
        recorded = set(self._old)
        self._record([f for f in self._ready.values() if f not in recorded])  # with new stamps
        if self.due.any():
            self._kept.add_draft(self._draft, self._path, self.node)

    def wanted(self, keys: Sequence[slice]) -> list[tuple[Node, slice]]:
        return [(self._stored, part) for part in keys]

    def work(self, keys: Sequence[slice], frames: LazyBatch) -> Work:
        writes, files, name = [], [], f"checksum-{uuid4().hex}"
        for part in _joined(keys):
            data = frames.get(self._stored, part)
            writes += self._form.writes(data, self._folder.at(self._draft))
            files += self._files(data, part)
        tasks = {
            (name, n): Task((name, n), _checksums, TaskRef(write.key))
            for n, write in enumerate(writes)
        }
        graph = HighLevelGraph.from_collections(name, tasks, writes)
        return Work(graph, list(tasks), partial(self._commit, files))

    def end(self) -> None:
        leaving = self._leaving()
        coming = [file for file in self._ready.values() if file.folder != self._path]
        if not (leaving or coming) and self._kept.live(self._path):
            return
        with moving(self._folder) as moves:
            self._kept.set_aside(aside := new_path(), self._path)
            for file in leaving:
                self._move(file, aside, moves, MoveOrder.OUT)
            for file in coming:
                self._move(file, self._path, moves, MoveOrder.IN)
            for file in leaving:
                if self._is_rewritten(file):
                    self._delete(file._replace(folder=aside), moves)
            self._kept.set_live(self._path, self.node)

    def _recorded(self, place: str) -> list[_File]:
        rows = self._folder.execute("SELECT * FROM odim_files WHERE folder = ?", (place,))
        return [_File(*row) for row in rows]

    def _usable(self, place: str) -> dict[int, _File]:
        files = self._old if place == self._path else self._recorded(place)
        stamps = current_stamps(self.node, np.array([int(f.stamp, 16) for f in files], np.uint64))
        if not (wanted := np.flatnonzero(np.isin(stamps, self.node.stamps)).tolist()):
            return {}
        survey, url = self._folder.inventory.survey(place), self._folder.at(place)
        return {
            files[n].time: files[n]._replace(stamp=f"{stamps[n]:x}")
            for n in wanted
            if not files[n].name or survey.is_whole(f"{url}/{files[n].name}", is_uncut)
        }

    def _leaving(self) -> list[_File]:
        staying = {time for time, file in self._ready.items() if file.folder == self._path}
        return [file for file in self._old if file.time not in staying]

    def _is_rewritten(self, old: _File) -> bool:
        """Because it was lost or damaged."""
        return old.time in self._ready and self._ready[old.time].stamp == old.stamp

    def _files(self, data: Any, part: slice) -> list[_File]:
        flags = [own for path, own in columns_of(data).items() if path.endswith("present")]
        times, stamps = self.node.times[part].tolist(), self.node.stamps[part].tolist()
        present = np.any(flags, axis=0) if flags else np.ones(len(times), bool)
        url = self._folder.at(self._draft)
        paths = self._form.paths(data, url, times)
        names = [path[len(url) + 1 :] for path in paths]
        return [
            _File(self._draft, time, name if held else "", f"{stamp:x}")
            for time, name, held, stamp in zip(times, names, present, stamps, strict=True)
        ]

    def _commit(self, files: list[_File], written: list[list[StoredFile]]) -> None:
        self._folder.inventory.add(file for own in written for file in own)
        self._record(files)
        self._ready |= {file.time: file for file in files}

    def _record(self, files: list[_File]) -> None:
        self._folder.executemany("INSERT OR REPLACE INTO odim_files VALUES (?, ?, ?, ?)", files)

    def _move(self, file: _File, to: str, moves: Moves, stage: MoveOrder) -> None:
        query = "UPDATE odim_files SET folder = ? WHERE folder = ? AND time = ?"
        self._folder.execute(query, (to, file.folder, file.time))
        if file.name:
            moves.move(stage, f"{file.folder}/{file.name}", f"{to}/{file.name}")

    def _delete(self, file: _File, moves: Moves) -> None:
        self._folder.execute("DELETE FROM odim_files WHERE folder = ? AND time = ?", file[:2])
        if file.name:
            moves.delete(f"{file.folder}/{file.name}")


def _joined(parts: Sequence[slice]) -> list[slice]:
    """Runs that follow each other as one, since reading each costs the client time."""
    starts, stops = {part.start for part in parts}, {part.stop for part in parts}
    return list(map(slice, sorted(starts - stops), sorted(stops - starts)))


def _checksums(urls: list[str]) -> list[StoredFile]:
    return list(map(read_file, urls))
