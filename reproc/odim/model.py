"""What an ODIM file holds, once every quirk is repaired. Times are seconds since 1970, UTC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from reproc.geometry.grid import Grid
from reproc.geometry.sweep import Sweep


@dataclass(frozen=True)
class Encoding:
    """value = offset + gain × raw, in the units that users see (so HGHT is in km).

    `nodata` and `undetect` are raw values that `dtype` can hold, or None. They never equal each
    other. A raw NaN or infinity is nodata, unless it is the undetect value.
    """

    dtype: str  # a numpy name, native byte order
    gain: float = 1.0
    offset: float = 0.0
    nodata: float | None = None
    undetect: float | None = None

    def decode(self, raw: np.ndarray, undetect_value: float) -> np.ndarray:
        """Physical float32 values: NaN for nodata, `undetect_value` for undetect."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = (raw.astype(np.float64) * self.gain + self.offset).astype(np.float32)
        values[~np.isfinite(values)] = np.nan
        if self.nodata is not None:
            values[raw == self.nodata] = np.nan
        if self.undetect is not None:
            is_undetect = np.isnan(raw) if np.isnan(self.undetect) else raw == self.undetect
            values[is_undetect] = undetect_value
        return values


class Raster(Protocol):
    """A two-dimensional array that is inflated on demand. Damage raises UnusableFileError."""

    def read(self) -> np.ndarray:
        """The raw values, in native byte order, north up or clockwise."""

    def blocks(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """The same in pieces that cover it once: first row, first column, raw values."""


@dataclass(frozen=True)
class Layer:
    """One array and how to decode it."""

    path: str  # its group in the file, such as dataset1/data1
    encoding: Encoding
    raster: Raster
    how: Mapping[str, Any] = field(default_factory=dict)  # that group's own, such as its task
    revised: bool = False  # format 1 decoded it otherwise, so what it stored of it is out of date


@dataclass(frozen=True)
class Field:
    """One quantity of one image or sweep."""

    quantity: str
    product: str
    prodpar: str  # "" if absent; numbers in their shortest form
    time: int  # the nominal time; for an accumulation, the end of its period
    start: int | None
    end: int | None
    geometry: Grid | Sweep
    data: Layer
    # The quality fields that reproc carries along, by variable name: "distance" and "QIND".
    companions: Mapping[str, Layer] = field(default_factory=dict)
    how: Mapping[str, Any] = field(default_factory=dict)  # all levels; plain scalars only
    wavelength: float | None = None  # cm
    variant: int = 1  # 2, 3, ... for later fields of this file with the same description
    unusable: str = ""  # why these data are no observation (a forecast, a malfunction)
    legend: Mapping[int, str] = field(default_factory=dict)  # the names of classes, by code

    @property
    def revised(self) -> bool:
        return any(layer.revised for layer in (self.data, *self.companions.values()))


@dataclass(frozen=True)
class OdimFile:
    name: str
    object: str  # COMP, IMAGE, PVOL or SCAN
    source: str  # tidied what/source, "" if absent
    source_id: str  # what identifies the series: "behel", "RAD:AU40", "ORG:247" or "unknown"
    fields: tuple[Field, ...]
    repairs: tuple[str, ...] = ()  # worded alike for every file with that quirk
