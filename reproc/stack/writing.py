"""Writing shards of the stack, on a worker. One task owns each shard."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from reproc import storage
from reproc.archive.catalogue import Origin
from reproc.archive.containers import Content, Member, members
from reproc.archive.scanning import digest_of, unreadable
from reproc.errors import UnusableFileError
from reproc.formats.shards import ShardedArray
from reproc.odim.model import Encoding, Layer, OdimFile
from reproc.odim.reader import read_bytes
from reproc.stack.packing import Packing

_CHANGED = "changed while it was being indexed. Index again."


class Copy(NamedTuple):
    """Frames that an existing shard already holds."""

    array: ShardedArray
    packing: Packing
    number: int
    slots: list[tuple[int, int]]  # from, to


@dataclass
class ShardJob:
    segment: int
    variable: str
    number: int
    array: ShardedArray
    packing: Packing
    stamps: np.ndarray
    copies: list[Copy] = field(default_factory=list)
    reads: dict[int, Origin] = field(default_factory=dict)  # by slot


class Rejection(NamedTuple):
    frame: int
    reason: str
    retry: bool  # the fault may lie with the disk or the moment, not with the file


@dataclass
class Outcome:
    stamps: np.ndarray  # what the shard now holds, unless it needs a wider packing
    rejections: list[Rejection] = field(default_factory=list)
    needs: Packing | None = None


class _Misfit(Exception):
    def __init__(self, needs: Packing) -> None:
        self.needs = needs


class _Unavailable(UnusableFileError):
    """A file that is worth another try."""


def write_shards(jobs: Sequence[ShardJob]) -> list[Outcome]:
    origins = [origin for job in jobs for origin in job.reads.values()]
    with closing(_Files(origins)) as files:
        return [_write_shard(job, files) for job in jobs]


def _write_shard(job: ShardJob, files: "_Files") -> Outcome:
    outcome = Outcome(job.stamps.copy())
    try:
        codes = _gather(job, files, outcome)
        if outcome.stamps.any():
            job.array.write(job.number, codes)
        else:
            storage.remove(job.array.shard_url(job.number))
    except _Misfit as misfit:
        outcome.needs = misfit.needs
    files.release(list(job.reads.values()))
    return outcome


def _gather(job: ShardJob, files: "_Files", outcome: Outcome) -> np.ndarray:
    in_place = next((copy for copy in job.copies if copy.array == job.array), None)
    shape = (job.array.frames, *job.array.shape)
    codes = job.array.read(job.number) if in_place else np.empty(shape, job.array.dtype)
    for copy in job.copies:
        if copy is not in_place:
            old = copy.array.read(copy.number)
            for source, slot in copy.slots:
                _pack(job.packing, old[source], copy.packing.encoding, codes[slot])
    for slot, origin in job.reads.items():
        try:
            _pack_layer(job.packing, _layer(files.get(origin), origin, job.variable), codes[slot])
        except UnusableFileError as error:
            retry = isinstance(error, _Unavailable)
            outcome.rejections.append(Rejection(origin.frame, error.reason, retry))
            outcome.stamps[slot] = 0
    codes[outcome.stamps == 0] = job.array.fill
    return codes


def _layer(file: OdimFile, origin: Origin, variable: str) -> Layer:
    one = next(one for one in file.fields if one.data.path == origin.path)
    return one.data if variable == one.quantity else one.companions[variable]


def _pack_layer(packing: Packing, layer: Layer, frame: np.ndarray) -> None:
    for row, column, raw in layer.raster.blocks():
        out = frame[row : row + raw.shape[0], column : column + raw.shape[1]]
        _pack(packing, raw, layer.encoding, out)


def _pack(packing: Packing, raw: np.ndarray, encoding: Encoding, out: np.ndarray) -> None:
    fitting = packing
    while not fitting.pack(raw, encoding, out):
        fitting = fitting.wider()
        out = np.empty(raw.shape, fitting.dtype)
    if fitting != packing:
        raise _Misfit(fitting)


class _Files:
    """The files of one task. Each container is read through once, and nothing is kept longer
    than a shard still needs it."""

    def __init__(self, origins: Sequence[Origin]) -> None:
        self._needs = Counter(origin.member for origin in origins)
        self._places: dict[str, set[tuple[int, ...]]] = defaultdict(set)
        for member in self._needs:
            self._places[member.url].add(member.place)
        self._streams: dict[str, Any] = {}
        self._held: dict[Member, Content | OdimFile] = {}

    def get(self, origin: Origin) -> OdimFile:
        member = origin.member
        found = self._held[member] if member in self._held else self._advance_to(member)
        if isinstance(found, bytes):
            self._held[member] = found = _parsed(found, origin)
        if isinstance(found, UnusableFileError):
            raise found
        return found

    def _advance_to(self, member: Member) -> Content:
        url = member.url
        stream: Iterator[tuple[Member, Content]]
        stream = self._streams.setdefault(url, members(url, set(self._places[url])))
        try:
            for passed, content in stream:
                if self._needs[passed]:
                    self._held[passed] = content
                    self._places[url].discard(passed.place)
                if passed == member:
                    if not self._places[url]:
                        self._streams.pop(url).close()
                    return content
        except OSError as error:
            return _Unavailable(str(member), unreadable(error))
        return _Unavailable(str(member), _CHANGED)

    def release(self, origins: Sequence[Origin]) -> None:
        for origin in origins:
            self._needs[origin.member] -= 1
            if not self._needs[origin.member]:
                self._held.pop(origin.member, None)

    def close(self) -> None:
        for stream in self._streams.values():
            stream.close()


def _parsed(content: bytes, origin: Origin) -> OdimFile | UnusableFileError:
    if digest_of(content) != origin.digest:
        return _Unavailable(str(origin.member), _CHANGED)
    try:
        return read_bytes(content, str(origin.member))
    except UnusableFileError as error:
        return error
