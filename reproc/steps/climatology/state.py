"""What a climatology keeps for each pixel and group: how it starts, grows and merges."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from reproc.algorithms import pixel_states
from reproc.algorithms.pixel_states import ABOVE, AT_LEAST, COUNT, POWER, SPAN, VALID, VALUE, WET
from reproc.algorithms.quantiles import Bins, decibel_bins, relative_bins
from reproc.algorithms.thresholds import RESIDUE, least_meeting
from reproc.quantities import RAIN, is_reflectivity, undetect_value
from reproc.steps.climatology.coverage import Coverage
from reproc.steps.climatology.parameters import Parameters


class StateVariable(ABC):
    """Works on states of the shape (group, layer, pixel)."""

    @property
    @abstractmethod
    def layers(self) -> int: ...

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float64)

    @property
    def pixel_bytes(self) -> int:
        """The size by which a grid is cut into tiles. All states of a run must agree on it."""
        return self.layers * self.dtype.itemsize

    def empty(self, groups: int, pixels: int) -> np.ndarray:
        return np.zeros((groups, self.layers, pixels), self.dtype)

    @abstractmethod
    def add(self, state: np.ndarray, frames: np.ndarray, first: int, entries: np.ndarray) -> None:
        """Add frames, as `algorithms.pixel_states` describes."""

    def merge(self, into: np.ndarray, later: np.ndarray) -> None:
        """Add one group's (layer, pixel) to that of an earlier time."""
        into += later


@dataclass(frozen=True)
class Sums(StateVariable):
    """One layer for each (kind, level). Counts are float64 too, which is exact."""

    terms: tuple[tuple[int, float], ...]

    @property
    def layers(self) -> int:
        return len(self.terms)

    def add(self, state: np.ndarray, frames: np.ndarray, first: int, entries: np.ndarray) -> None:
        kinds, levels = zip(*self.terms, strict=True)
        pixel_states.add_sums(
            state, frames, first, entries, np.array(kinds), np.array(levels, "f4")
        )


@dataclass(frozen=True)
class Peaks(StateVariable):
    """The maximum and its time in seconds."""

    @property
    def layers(self) -> int:
        return 2

    def empty(self, groups: int, pixels: int) -> np.ndarray:
        state = np.empty((groups, 2, pixels))
        state[:, 0], state[:, 1] = -np.inf, np.nan
        return state

    def add(self, state: np.ndarray, frames: np.ndarray, first: int, entries: np.ndarray) -> None:
        pixel_states.add_peaks(state, frames, first, entries)

    def merge(self, into: np.ndarray, later: np.ndarray) -> None:
        np.copyto(into, later, where=later[0] > into[0])


@dataclass(frozen=True)
class Histogram(StateVariable):
    """The weight in each bin, in the smallest integers that hold the weight `most`."""

    bins: Bins
    most: int

    @property
    def layers(self) -> int:
        return self.bins.values.size

    @property
    def dtype(self) -> np.dtype:
        return np.min_scalar_type(self.most)

    @property
    def pixel_bytes(self) -> int:
        return 2 * self.layers

    def add(self, state: np.ndarray, frames: np.ndarray, first: int, entries: np.ndarray) -> None:
        pixel_states.add_histogram(state, frames, first, entries, self.bins.edges)


def variables_for(parameters: Parameters, coverage: Coverage) -> dict[str, StateVariable]:
    """What a state must keep for these statistics, and no more."""
    kept: dict[str, StateVariable] = {"sums": sums_for(parameters, coverage.quantity)}
    if parameters.wants("maximum", "quantiles"):
        kept["peaks"] = Peaks()
    if parameters.wants("quantiles"):
        bins = bins_for(parameters, coverage.quantity)
        kept["histogram"] = Histogram(bins, coverage.weight // coverage.unit)
    if parameters.wants("convective_share"):
        kept["classified"] = Sums(((SPAN, 0.0), (VALUE, 0.0)))
        kept["convective"] = Sums(((VALUE, 0.0),))
    return kept


def sums_for(parameters: Parameters, quantity: str) -> Sums:
    terms = [(SPAN, 0.0)]
    if parameters.wants("mean", "wet_fraction", "frequency"):
        terms.append((VALID, 0.0))
    if parameters.wants("mean", "total"):
        terms.append((POWER if is_reflectivity(quantity) else VALUE, 0.0))
    if parameters.wants("wet_fraction"):
        terms.append((ABOVE, RESIDUE) if quantity in RAIN else (WET, undetect_value(quantity)))
    levels = least_meeting(parameters.thresholds, decibels=is_reflectivity(quantity)).tolist()
    for statistic, kind in (("count", COUNT), ("frequency", AT_LEAST)):
        terms += [(kind, level) for level in levels if parameters.wants(statistic)]
    return Sums(tuple(terms))


def bins_for(parameters: Parameters, quantity: str) -> Bins:
    return decibel_bins() if is_reflectivity(quantity) else relative_bins(parameters.quantile_error)
