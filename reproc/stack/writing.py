"""Writing shards of the stack, on a worker. One task owns each shard."""

import math
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from reproc.archive.catalogue import Origin
from reproc.archive.fetching import Files, UnavailableError
from reproc.conventions.variables import COMPANIONS
from reproc.errors import UnusableFileError
from reproc.odim.model import Encoding, Layer, OdimFile
from reproc.stack.packing import Packing
from reproc.store.inventory import StoredFile
from reproc.store.shards import ShardedArray

_MOST_KEPT_BYTES = 2**28
_THREAD = threading.local()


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
    draft: StoredFile | None = None  # None for a shard without frames


class _Misfit(Exception):
    def __init__(self, needs: Packing) -> None:
        self.needs = needs


def write_shards(drafts: str, jobs: Sequence[ShardJob]) -> list[Outcome]:
    """Into the folder `drafts`, from which the client moves them: a late task harms nothing."""
    origins = [origin for job in jobs for origin in job.reads.values()]
    qualities = any(job.variable in COMPANIONS for job in jobs)
    with closing(Files(origins, qualities)) as files:
        return [_write_shard(job, files, drafts) for job in jobs]


def _write_shard(job: ShardJob, files: Files, drafts: str) -> Outcome:
    outcome = Outcome(job.stamps.copy())
    codes = _scratch((job.array.frames, *job.array.shape), job.array.dtype)
    try:
        filled = _copy_frames(job, codes) | _read_frames(job, files, codes, outcome)
    except _Misfit as misfit:
        outcome.needs = misfit.needs
        return outcome
    finally:
        files.release(job.reads.values())
    assert filled == set(np.flatnonzero(outcome.stamps).tolist())
    if filled:
        draft = replace(job.array, url=f"{drafts}/{job.segment}-{job.array.url.rpartition('/')[2]}")
        frames = [frame if n in filled else None for n, frame in enumerate(codes)]
        outcome.draft = draft.write(job.number, frames)
    return outcome


def _scratch(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """Memory that a thread uses for shard after shard: fresh pages take a sixth of the time."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > _MOST_KEPT_BYTES:
        return np.empty(shape, dtype)
    if not hasattr(_THREAD, "memory") or _THREAD.memory.size < size:
        _THREAD.memory = np.empty(size, np.uint8)
    return _THREAD.memory[:size].view(dtype).reshape(shape)


def _copy_frames(job: ShardJob, codes: np.ndarray) -> set[int]:
    for copy in job.copies:
        old = copy.array.read(copy.number)
        for source, slot in copy.slots:
            _pack(job.packing, old[source], copy.packing.encoding, codes[slot])
    return {slot for copy in job.copies for _, slot in copy.slots}


def _read_frames(job: ShardJob, files: Files, codes: np.ndarray, outcome: Outcome) -> set[int]:
    for slot, origin in job.reads.items():
        try:
            _pack_layer(job.packing, _layer(files.get(origin), origin, job.variable), codes[slot])
        except UnusableFileError as error:
            retry = isinstance(error, UnavailableError)
            outcome.rejections.append(Rejection(origin.frame, error.reason, retry))
            outcome.stamps[slot] = 0
    return {slot for slot in job.reads if outcome.stamps[slot]}


def _layer(file: OdimFile, origin: Origin, variable: str) -> Layer:
    one = next(one for one in file.fields if one.data.path == origin.path)
    return one.data if variable == one.quantity else one.companions[variable]


def _pack_layer(packing: Packing, layer: Layer, frame: np.ndarray) -> None:
    for row, column, raw in layer.raster.blocks():
        out = frame[row : row + raw.shape[0], column : column + raw.shape[1]]
        try:
            _pack(packing, raw, layer.encoding, out)
        except _Misfit:
            layer.raster.read()  # raises if the odd value is damage, which must widen nothing
            raise


def _pack(packing: Packing, raw: np.ndarray, encoding: Encoding, out: np.ndarray) -> None:
    fitting = packing
    while not fitting.pack(raw, encoding, out):
        fitting = fitting.wider()
        out = np.empty(raw.shape, fitting.dtype)
    if fitting != packing:
        raise _Misfit(fitting)
