"""The frames of all files in one table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from reproc.formats.datasets.header import FileTimes, Header


@dataclass(frozen=True)
class FrameTable:
    """Times are in seconds. A snapshot starts where it ends."""

    file: np.ndarray  # the number of its header
    position: np.ndarray  # within that file
    stamp: np.ndarray  # the time that the file gives it
    start: np.ndarray
    end: np.ndarray
    run: np.ndarray  # the start of its forecast, if the file says
    present: np.ndarray
    cadence: np.ndarray  # 0 unless the file says
    noise: np.ndarray  # the step of its packing, in our units

    def __len__(self) -> int:
        return self.file.size

    def __getitem__(self, which: Any) -> "FrameTable":
        return FrameTable(*(getattr(self, column.name)[which] for column in fields(self)))

    @property
    def have_periods(self) -> bool:
        """The first frame of a forecast has none, even so."""
        return bool((self.start < self.end).any())

    def over(self, start: np.ndarray, end: np.ndarray) -> "FrameTable":
        return replace(self, start=start, end=end)


def frames_in(headers: Sequence[Header]) -> FrameTable:
    """In the order of their stamps."""
    tables = [_columns(number, header) for number, header in enumerate(headers)]
    frames = FrameTable(*(np.concatenate(column) for column in zip(*tables, strict=True)))
    return frames[np.argsort(frames.stamp, kind="stable")]


def _columns(number: int, header: Header) -> list[Any]:
    times = header.times or FileTimes([0], [])
    size = len(times.stamps)
    return [
        [number] * size,
        np.arange(size),
        *(own or times.stamps for own in (None, times.starts, times.ends, times.runs)),
        times.present or [True] * size,
        times.cadence or [0] * size,
        header.noise or [abs(header.packing.gain) * header.factor] * size,
    ]
