"""From a merged state to the statistics. What would give a wrong number is refused."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.pixel_states import ABOVE, AT_LEAST, COUNT, POWER, SPAN, VALID, VALUE, WET
from reproc.algorithms.quantiles import STEP_DB, Bins, read_quantiles
from reproc.errors import ParameterError
from reproc.quantities import RAIN, describe, is_reflectivity, undetect_value
from reproc.steps.climatology.coverage import LONGEST, Coverage, Periods
from reproc.steps.climatology.folding import evenly_chunked
from reproc.steps.climatology.parameters import Parameters
from reproc.steps.climatology.state import Sums, bins_for
from reproc.times import DAY, HOUR, format_duration

_RATIO = {"units": "1"}
_ADDITIVE = {"total", "convective_share", "availability"}
_MONTH_RATIO = 31 / 28


@dataclass(frozen=True)
class Statistics:
    """Lazy statistics. `state` holds arrays of (cell, layer, y, x), one cell for each period."""

    parameters: Parameters
    coverage: Coverage
    periods: Periods
    sums: Sums
    state: dict[str, da.Array]

    def variables(self, names: frozenset[str]) -> Iterator[tuple[str, xr.Variable]]:
        makers = {
            "total": self._total,
            "mean": self._mean,
            "maximum": self._maximum,
            "wet_fraction": self._wet_fraction,
            "count": self._count,
            "frequency": self._frequency,
            "quantiles": self._quantiles,
            "convective_share": self._convective_share,
        }
        for name, make in makers.items():
            if name in names:
                yield name, make()
                if name == "maximum":
                    yield "time_of_maximum", self._time_of_maximum()
        yield "availability", self._availability()

    def coords(self) -> dict[str, xr.Variable]:
        coords = dict(self.periods.coords)
        if self.parameters.thresholds:
            units = {"units": self._like_input("").get("units", "1")}
            attrs = {"long_name": "threshold, which itself counts", **units}
            coords["threshold"] = xr.Variable("threshold", list(self.parameters.thresholds), attrs)
        if self.parameters.quantiles:
            attrs = {"long_name": "quantile", **_RATIO}
            coords["quantile"] = xr.Variable("quantile", list(self.parameters.quantiles), attrs)
        return coords

    def _total(self) -> xr.Variable:
        total = self._layer(VALUE)
        if self.coverage.quantity == "RATE":
            total = total / HOUR  # rates are weighted by their seconds
        if self.parameters.fill_gaps:
            total = self._ratio(total * self._expected, self._layer(SPAN))
        attrs = {**describe("ACRR"), "long_name": "total precipitation"}
        return self._variable(self._accepted(total), "sum", attrs)

    def _mean(self) -> xr.Variable:
        decibels = is_reflectivity(self.coverage.quantity)
        mean = self._ratio(self._layer(POWER if decibels else VALUE), self._layer(VALID))
        if decibels:
            mean = mean.map_blocks(_to_decibels, meta=mean._meta)
        return self._variable(mean, "mean", self._like_input("mean of"))

    def _maximum(self) -> xr.Variable:
        peaks = self._accepted(self.state["peaks"][:, :1])
        return self._variable(peaks, "maximum", self._like_input("maximum of"))

    def _time_of_maximum(self) -> xr.Variable:
        peaks, seconds = self.state["peaks"][:, :1], self.state["peaks"][:, 1:]
        dry = peaks == undetect_value(self.coverage.quantity)
        seconds = self._accepted(da.where(dry, np.nan, seconds))
        times = seconds.map_blocks(_to_times, meta=np.empty((0,) * 4, "datetime64[ns]"))
        return self._variable(times, "", {"long_name": "time of the first frame at the maximum"})

    def _wet_fraction(self) -> xr.Variable:
        share = self._ratio(self._layer(WET, ABOVE), self._layer(VALID))
        return self._variable(share, "mean", self._about("share that is not undetect, of"))

    def _count(self) -> xr.Variable:
        attrs = self._about("number at or above the threshold, of")
        return self._variable(self._accepted(self._layer(COUNT)), "sum", attrs, "threshold")

    def _frequency(self) -> xr.Variable:
        share = self._ratio(self._layer(AT_LEAST), self._layer(VALID))
        attrs = self._about("share at or above the threshold, of")
        return self._variable(share, "mean", attrs, "threshold")

    def _quantiles(self) -> xr.Variable:
        histogram, shares = self.state["histogram"], self.parameters.quantiles
        values = histogram.map_blocks(
            _block_quantiles,
            shares,
            bins=bins_for(self.parameters, self.coverage.quantity),
            chunks=(histogram.chunks[0], (len(shares),), *histogram.chunks[2:]),
            meta=np.empty((0,) * 4, np.float32),
        )
        peaks = self.state["peaks"][:, :1]
        values = values.rechunk({0: peaks.chunks[0], 2: peaks.chunks[2], 3: peaks.chunks[3]})
        decibels = is_reflectivity(self.coverage.quantity)
        error = f"{STEP_DB / 2:g} dB" if decibels else f"{100 * self.parameters.quantile_error:g}%"
        attrs = {**self._like_input("quantile of"), "comment": f"within {error}"}
        return self._variable(self._accepted(da.minimum(values, peaks)), "", attrs, "quantile")

    def _convective_share(self) -> xr.Variable:
        seconds, rain = self.state["classified"][:, :1], self.state["classified"][:, 1:]
        rain = da.where(self._enough(seconds) & (rain > 0), rain, np.nan)
        attrs = {"long_name": "share of the rain that fell in convective pixels", **_RATIO}
        return self._variable(self.state["convective"] / rain, "", attrs)

    def _availability(self) -> xr.Variable:
        share = da.minimum(self._layer(SPAN) / np.maximum(self._expected, 1), 1)
        attrs = {"long_name": "share of the period with valid data", **_RATIO}
        return self._variable(share, "mean", {**attrs, "accept": self.parameters.accept})

    def _layer(self, *kinds: int) -> da.Array:
        """The adjacent layers of one kind: a single one, or one for each threshold."""
        layers = [i for i, (held, _) in enumerate(self.sums.terms) if held in kinds]
        return self.state["sums"][:, layers[0] : layers[-1] + 1]

    @cached_property
    def _expected(self) -> np.ndarray:
        return self.periods.expected.astype(np.float64).reshape(-1, 1, 1, 1)

    def _enough(self, seconds: da.Array) -> da.Array:
        # Whole seconds, with room for rounding: 55 of 100 meets 0.55.
        needed = np.ceil(self.parameters.accept * self._expected - 1e-4)
        return seconds >= np.maximum(needed, 1)

    @cached_property
    def _available(self) -> da.Array:
        return self._enough(self._layer(SPAN))

    def _accepted(self, values: da.Array) -> da.Array:
        return da.where(self._available, values, np.nan)

    def _ratio(self, part: da.Array, whole: da.Array) -> da.Array:
        return part / self._accepted(whole)

    def _variable(
        self, cells: da.Array, method: str, attrs: dict[str, Any], axis: str | None = None
    ) -> xr.Variable:
        cells = cells if cells.dtype.kind == "M" else cells.astype(np.float32)
        cells = cells if axis else cells[:, 0]
        values = evenly_chunked(cells.reshape((*self.periods.sizes.values(), *cells.shape[1:])))
        methods = {"cell_methods": _cell_methods(method, self.parameters.by)} if method else {}
        dims = (*self.periods.sizes, *([axis] if axis else []), "y", "x")
        return xr.Variable(dims, values, {**attrs, **methods})

    def _like_input(self, what: str) -> dict[str, str]:
        described = {**describe(self.coverage.quantity), **self.coverage.described}
        return {**described, "long_name": f"{what} {self._subject}"}

    def _about(self, what: str) -> dict[str, str]:
        return {"long_name": f"{what} {self._subject}", **_RATIO}

    @property
    def _subject(self) -> str:
        shortest, longest = self.coverage.shortest_sum, self.coverage.longest_sum
        if self.coverage.quantity != "ACRR" or not longest:
            return {**describe(self.coverage.quantity), **self.coverage.described}["long_name"]
        for name, low, high in (("monthly", 28, 31), ("seasonal", 90, 92), ("annual", 365, 366)):
            if not self.coverage.overlapping and low * DAY <= shortest <= longest <= high * DAY:
                return f"{name} precipitation"
        return f"{format_duration(longest)} precipitation"


def _cell_methods(method: str, by: tuple[str, ...]) -> str:
    """CF's words for a statistic over one period, or over the same part of many days or years."""
    cycles = ["days"] if "hour" in by else []
    if "year" not in by and {"month", "season"} & set(by):
        cycles.append("years")
    scopes = [f" within {cycles[0]}", *(f" over {cycle}" for cycle in cycles)] if cycles else [""]
    return " ".join(f"time: {method}{scope}" for scope in scopes)


def _to_decibels(power: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power)


def _to_times(seconds: np.ndarray) -> np.ndarray:
    return seconds.astype("datetime64[s]").astype("datetime64[ns]")


def _block_quantiles(histogram: np.ndarray, shares: tuple[float, ...], bins: Bins) -> np.ndarray:
    cells, layers, *tile = histogram.shape
    flat = np.ascontiguousarray(histogram).reshape(cells, layers, -1)
    values = [read_quantiles(cell, np.array(shares), bins.values) for cell in flat]
    return np.reshape(values, (cells, len(shares), *tile))


def statistics_for(parameters: Parameters, coverage: Coverage) -> frozenset[str]:
    """The statistics to give. `total` is dropped where it is impossible and was not asked for."""
    _check_groups(parameters, coverage)
    _check_like_sums(parameters, coverage)
    obstacle = _why_no_total(coverage)
    if obstacle and (asked := parameters.named & {"total", "convective_share"}):
        raise ParameterError("statistics", f"'{min(asked)}' {obstacle}")
    return parameters.statistics - {"total"} if obstacle else parameters.statistics


def _why_no_total(coverage: Coverage) -> str:
    if coverage.quantity not in RAIN:
        return (
            f"needs RATE or ACRR, not {coverage.quantity}. "
            "Reflectivity goes through accumulate or rain_rate first."
        )
    if coverage.overlapping:
        return (
            "would count rain more than once, because these "
            f"{format_duration(coverage.longest_sum)} sums overlap. "
            "Use the result of accumulate without `every`."
        )
    if not coverage.shortest_span:
        return "needs the cadence, which a single frame does not tell. Give a series."
    return ""


def _check_groups(parameters: Parameters, coverage: Coverage) -> None:
    if parameters.by and coverage.longest_span > LONGEST[parameters.by[-1]]:
        raise ParameterError(
            "by",
            f"frames that stand for {format_duration(coverage.longest_span)} cannot be grouped by "
            f"{parameters.by[-1]}. Accumulate over a shorter window.",
        )


def _check_like_sums(parameters: Parameters, coverage: Coverage) -> None:
    affected = sorted(parameters.statistics - _ADDITIVE)
    if affected and coverage.longest_sum > coverage.shortest_sum * _MONTH_RATIO + 1:
        raise ParameterError(
            "statistics",
            f"'{affected[0]}' would mix sums over {format_duration(coverage.shortest_sum)} and "
            f"{format_duration(coverage.longest_sum)}. Accumulate them to one window first.",
        )
