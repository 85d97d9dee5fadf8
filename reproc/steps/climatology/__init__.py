"""Statistics over a whole series, or by year, season, month or hour of day."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS
from reproc.conventions.groups import (
    Grouping,
    group_codes,
    lacks_leap_days,
    shortest_unit,
    spans_of,
)
from reproc.conventions.stations import as_row, from_row
from reproc.conventions.timeline import times_of, with_time_axis
from reproc.conventions.variables import pick_quantity
from reproc.errors import InputError, ParameterError
from reproc.formats.datasets.opening import adopted
from reproc.kinds.revisions import may_hold_residues
from reproc.kinds.step import PlannedInput, ReductionStep
from reproc.lazy.tiles import lazy
from reproc.periods.edges import extent_of, proper_in_groups, proper_sums
from reproc.steps.climatology.classes import split_rain
from reproc.steps.climatology.coverage import (
    COVERAGE_ATTR,
    Coverage,
    FrameWeights,
    frames_of,
    joined,
    periods_of_record,
)
from reproc.steps.climatology.folding import merged_states, state_of_frames
from reproc.steps.climatology.parameters import Parameters, Statistic, check
from reproc.steps.climatology.state import sums_for, variables_for
from reproc.steps.climatology.statistics import Statistics, statistics_for
from reproc.times import HOUR

_PREFERRED = ("ACRR", "RATE", "DBZH", "TH")
_PLACES = ("y", "x", "station", "longitude", "latitude")


def climatology(
    data: xr.Dataset,
    *,
    statistics: Statistic | Sequence[Statistic] | None = None,
    by: Grouping | Sequence[Grouping] | None = None,
    thresholds: float | Sequence[float] | None = None,
    quantiles: float | Sequence[float] | None = None,
    quantile_error: float = 0.02,
    accept: float = 0.95,
    fill_gaps: bool = True,
    classes: xr.Dataset | None = None,
    quantity: str | None = None,
) -> xr.Dataset:
    """Maps of statistics over time, one for each group. Lazy.

    Args:
        statistics: by default total (of rain), mean, maximum and wet_fraction. `maximum` comes
            with `time_of_maximum`, and `availability` is always given.
        by: year, season, month or hour (UTC), or several. By default all times are one group.
        thresholds: adds `count` and `frequency` of the values at or above each.
        quantiles: adds `quantiles`, for these shares from 0 to 1.
        quantile_error: their largest relative error. Reflectivity is always within 0.25 dB.
        accept: the share of a group's calendar time that must be valid, or it is nodata.
        fill_gaps: scale `total` up to the whole period. Otherwise it is the sum of what was seen.
        classes: the result of classify_convection for the same frames; adds `convective_share`.
        quantity: the variable to read, if there are several.
    """
    parameters = check(
        statistics, by, thresholds, quantiles, quantile_error, accept, fill_gaps, quantity
    )
    reduction = Climatology(parameters)
    data, _ = _field_of(data, quantity)
    proper = _proper(times_of(data), data, _images(data), parameters.by)
    if proper != slice(0, data.sizes["time"]):
        data = data.isel(time=proper)
    return reduction.finish(reduction.partial(data, classes=classes))


class Climatology:
    """The reduction. A state holds what the statistics need, over the groups that it touches."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def partial(self, data: xr.Dataset, /, classes: xr.Dataset | None = None) -> xr.Dataset:
        classes = adopted(classes)
        data, field = _field_of(data, self.parameters.quantity)
        if not data.sizes["time"]:
            return xr.Dataset()
        frames = frames_of(data, str(field.name))
        coverage = Coverage.of_frames(frames, field)
        parameters = self._asked(classes is not None)
        statistics_for(parameters, coverage)  # refuse now, not after ten years
        values = lazy(field.data)
        sources = {} if classes is None else split_rain(values, data, frames, classes)
        groups, slots = np.unique(group_codes(frames.instants, parameters.by), return_inverse=True)
        arrays = {
            name: state_of_frames(
                sources.get(name, values), slots, _facts(frames, name, coverage), groups.size, kept
            )
            for name, kept in variables_for(parameters, coverage).items()
        }
        return _state(arrays, groups, coverage, data)

    def merge(self, states: Sequence[xr.Dataset]) -> xr.Dataset:
        states = [state for state in states if COVERAGE_ATTR in state.attrs]
        if len(states) < 2:
            return states[0] if states else xr.Dataset()
        coverage = joined([Coverage.of_state(state) for state in states])
        groups = np.unique(np.concatenate([state["group"].values for state in states]))
        return _state(self._gather(states, groups, coverage), groups, coverage, states[0])

    def finish(self, state: xr.Dataset) -> xr.Dataset:
        if COVERAGE_ATTR not in state.attrs:
            raise InputError("The data hold no frame. Check the period that was selected.")
        coverage, parameters = Coverage.of_state(state), self._asked("classified" in state)
        periods = periods_of_record(coverage, parameters.by, lacks_leap_days(state))
        arrays = self._gather([state], periods.codes, coverage)
        maker = Statistics(
            parameters, coverage, periods, sums_for(parameters, coverage.quantity), arrays
        )
        variables = dict(maker.variables(statistics_for(parameters, coverage)))
        for values in variables.values():
            values.attrs.update({"grid_mapping": "crs"} if "crs" in state.coords else {})
        attrs = {**_own_attrs(state), "quantity": coverage.quantity}
        return from_row(xr.Dataset(variables, {**maker.coords(), **_map_coords(state)}, attrs))

    def _asked(self, classified: bool) -> Parameters:
        share = {"convective_share"}
        if classified:
            named, statistics = self.parameters.named | share, self.parameters.statistics | share
            return replace(self.parameters, statistics=statistics, named=named)
        if self.parameters.wants(*share):
            raise ParameterError(
                "classes", "convective_share needs them. Give the result of classify_convection."
            )
        return self.parameters

    def _gather(
        self, states: Sequence[xr.Dataset], groups: np.ndarray, coverage: Coverage
    ) -> dict[str, da.Array]:
        """The states' arrays, merged and laid out over `groups`."""
        held = np.concatenate([state["group"].values for state in states])
        slots, arrays = np.searchsorted(groups, held), {}
        for name, kept in variables_for(self._asked("classified" in states[0]), coverage).items():
            parts = [da.asarray(state[name].data) for state in states]
            if name == "histogram":
                factors = [Coverage.of_state(state).unit // coverage.unit for state in states]
                parts = [
                    part if factor == 1 else part.astype(kept.dtype) * factor
                    for part, factor in zip(parts, factors, strict=True)
                ]
            arrays[name] = merged_states(parts, slots, groups.size, kept)
        return arrays


def _field_of(data: object, quantity: str | None) -> tuple[xr.Dataset, xr.DataArray]:
    data = as_row(adopted(data, quantity))
    if isinstance(data, xr.DataArray) and data.name:
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset) or not {"y", "x"} <= set(data.dims):
        raise InputError(
            "A climatology needs a series of maps (time, y, x). Polar data go through ppi first."
        )
    data = with_time_axis(data)
    field = data[pick_quantity(data, quantity, _PREFERRED)]
    if set(field.dims) != set(DIMS):
        raise InputError(f"{field.name} has the dimensions {field.dims}. Select (time, y, x).")
    return data, field.transpose(*DIMS)


def _facts(frames: FrameWeights, name: str, coverage: Coverage) -> np.ndarray:
    # Histograms count in the largest unit that they can, which keeps them small.
    weights = frames.weights // coverage.unit if name == "histogram" else frames.weights
    return np.column_stack([np.maximum(frames.spans, 1), weights, frames.times])


def _state(
    arrays: dict[str, da.Array], groups: np.ndarray, coverage: Coverage, like: xr.Dataset
) -> xr.Dataset:
    return xr.Dataset(
        {name: (("group", f"{name}_layer", "y", "x"), values) for name, values in arrays.items()},
        {"group": groups, **_map_coords(like)},
        {**_own_attrs(like), **coverage.as_attrs()},
    )


def _map_coords(data: xr.Dataset) -> dict[str, xr.Variable]:
    coords = {name: data[name].variable for name in _PLACES if name in data.coords}
    if "crs" in data.coords:  # it is all attributes, so one from a store need not be read
        coords["crs"] = xr.Variable((), np.int32(0), data["crs"].attrs)
    return {name: xr.Variable(v.dims, v.values, v.attrs) for name, v in coords.items()}


def _own_attrs(data: xr.Dataset) -> dict[Any, Any]:
    return {key: value for key, value in data.attrs.items() if key != COVERAGE_ATTR}


def _images(data: xr.Dataset) -> np.ndarray | None:
    """How many images lie behind each sum, if accumulate made it."""
    if "image_count" not in data or data["image_count"].dims != ("time",):
        return None
    return data.variables["image_count"].compute(scheduler="sync").values


def _proper(
    times: np.ndarray, like: xr.Dataset, images: np.ndarray | None, by: tuple[str, ...]
) -> slice:
    """The frames of a whole record that count."""
    if unit := shortest_unit(by):
        return proper_in_groups(times, "start_time" in like.coords, unit)
    if images is not None and "image_count" in like:
        return proper_sums(times, images)
    return slice(0, times.size)


def _extent(inputs: Sequence[PlannedInput], parameters: Parameters) -> tuple[int, int]:
    series, by = inputs[0], parameters.by
    return extent_of(series.times[_proper(series.times, series.sample, series.images, by)])


def _revision_by_input(series: PlannedInput, parameters: Parameters) -> str:
    """Format 1 grouped snapshots in [start, end), completed hours, and took residues for rain."""
    sample = series.sample
    if "start_time" in sample.coords:
        regrouped = parameters.by == ("hour",) and any(spans_of(sample) < HOUR)
    else:
        regrouped = bool(parameters.by)
    dried = parameters.wants("wet_fraction") and may_hold_residues(series)
    return ", edges" * regrouped + ", residues" * dried


STEP = ReductionStep(
    climatology,
    check,
    inputs=("classes",),
    reducer=Climatology,
    extent=_extent,
    uses_quality=False,
    revision=lambda parameters: "2" if parameters.thresholds or parameters.quantiles else "1",
    revision_by_input=_revision_by_input,
)
