"""All that is known of one file without its values. Plain data, which JSON can hold."""

from typing import NamedTuple

import numpy as np


class FileAxis(NamedTuple):
    """How a dimension of the file becomes our x or y."""

    dim: str
    size: int
    backward: bool = False
    first: int = 0  # where a global grid is cut, counted after reversing

    @property
    def order(self) -> np.ndarray:
        """The file's index of each of our rows or columns."""
        return np.roll(np.arange(self.size)[:: -1 if self.backward else 1], -self.first)


class Place(NamedTuple):
    grid: tuple[str, float, float, float, float, int, int]
    y: FileAxis
    x: FileAxis


class FilePacking(NamedTuple):
    """What xarray's unpacking leaves to do. The limits are unpacked values."""

    low: float
    high: float
    unwritten: float | None = None  # the default fill value, where the file names none
    gain: float = 0.0  # 0 unless the values are packed into integers
    offset: float = 0.0


class FileTimes(NamedTuple):
    """One entry for each frame. Seconds since 1970, counted in `calendar`."""

    stamps: list[int]
    dims: list[str]
    calendar: str = "standard"
    starts: list[int] | None = None  # these two from the bounds
    ends: list[int] | None = None
    runs: list[int] | None = None  # the start of the forecast
    present: list[bool] | None = None
    cadence: list[int] | None = None


class Header(NamedTuple):
    url: str
    format: str
    group: str | None
    terms: list[tuple[str, float]]  # the variables, with weights, that add up to the field
    others: list[str]  # further variables of our own files
    kind: str  # ACRR, RATE, DBZH or the variable's name
    factor: float  # to our units
    attrs: dict
    packing: FilePacking
    place: Place
    chunks: tuple[int, int, int]  # as stored, along time, y and x
    times: FileTimes | None
    stored: bool = False  # written by reproc, and taken as it is
    method: str = ""  # mean, point or running, if the file says so
    length: int | str | None = None  # of a sum, if its units say so
    product: str = ""  # a producer whose habits we know
    offsets: list[int] | None = None  # of GRIB messages
    noise: list[float] | None = None  # their packing steps
    as_format_1: bool = True  # its values are those that format 1 read
