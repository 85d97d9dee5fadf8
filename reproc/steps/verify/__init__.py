"""`verify`: scores against a reference, in one pass."""

import json
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, Literal, TypeAlias

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.scores import METRICS
from reproc.conventions.groups import all_cells, shortest_unit, spans_of
from reproc.conventions.stations import from_row
from reproc.conventions.timeline import periods_of, time_coords
from reproc.errors import InputError, ParameterError
from reproc.kinds.step import PlannedInput, ReductionStep
from reproc.periods.edges import extent_of, proper_in_groups
from reproc.steps.verify.pairing import Pairs, pair
from reproc.steps.verify.parameters import Parameters, check
from reproc.steps.verify.results import Methods, score_variables
from reproc.steps.verify.state import NO_TIME, groups_of, merge_equal_keys, sums_of
from reproc.steps.verify.stations import margins
from reproc.times import Duration

MetricName: TypeAlias = Literal[
    "n", "rmse", "mae", "r", "bias", "pod", "far", "csi", "ets", "frequency_bias", "fss"
]
By: TypeAlias = Literal["time", "hour", "month", "season", "year", "pixel", "station"]


def verify(
    data: xr.Dataset | Mapping[str, xr.Dataset] | Sequence[xr.Dataset],
    *,
    reference: xr.Dataset,
    metrics: Sequence[MetricName] | None = None,
    thresholds: Sequence[float] = (),
    scales: Sequence[int] = (),
    by: By | Sequence[By] | None = None,
    baseline: xr.Dataset | None = None,
    confidence: float | None = None,
    block: Duration = "1d",
    resamples: int = 1000,
    seed: int = 0,
    quantity: str | None = None,
    floor: float | None = None,
) -> xr.Dataset:
    """Score `data` against `reference`, over the pixels and times that are valid in both.

    `data` may be several products, as a dict by name or a list. They lie along `product`, and are
    scored on the pixels and times that all of them have.

    `metrics` defaults to all that can be had: rmse, mae, r and bias; with `thresholds` (an event
    is a value at or above one) pod, far, csi, ets and frequency_bias; with `scales` (window widths
    in pixels) also fss. The count `n` is always there. A score that is undefined is NaN.

    `by` keeps time steps, hours of day, months, seasons or years apart, or gives maps (`pixel`).
    A list combines them, as in ["season", "hour"].
    With gauges as the reference, their sums are added up to the data's periods, maps are scored at
    the pixels that hold them, and `station` keeps them apart.
    `baseline` is a second method: it adds NAME_baseline and NAME_difference, on the same pixels.
    `confidence` adds NAME_low and NAME_high, from `resamples` seeded draws of whole `block`s.
    `floor` raises lower values, undetect among them, which errors in dBZ need.
    """
    parameters = check(
        metrics, thresholds, scales, by, confidence, block, resamples, seed, quantity, floor
    )
    scoring = Scoring(parameters)
    pairs, products = scoring.paired(data, reference=reference, baseline=baseline)
    proper = _proper(pairs.times, pairs.sums, parameters.by)
    return scoring.finish(scoring.state_of(pairs.part(proper), products))


class Scoring:
    """`verify` as a reduction."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def partial(self, data: object, /, **inputs: xr.Dataset | None) -> xr.Dataset:
        return self.state_of(*self.paired(data, **inputs))

    def paired(self, data: object, /, **inputs: xr.Dataset | None) -> tuple[Pairs, list[str]]:
        """The first product, the reference, the others and the baseline; and the names, if any."""
        products = _products(data)
        first, *others = (
            ("input" if name is None else f"input '{name}'", own) for name, own in products.items()
        )
        roles = dict([first, ("reference", inputs["reference"]), *others])
        if inputs.get("baseline") is not None:
            roles["baseline"] = inputs["baseline"]
        return pair(roles, self.parameters.quantity), [
            name for name in products if name is not None
        ]

    def state_of(self, pairs: Pairs, products: list[str]) -> xr.Dataset:
        if pairs.units == "dBZ":
            self._require_floor(pairs.quantity)
        if "station" in pairs.places and self.parameters.layout.scales:
            raise ParameterError("scales", "stations have no neighbours. Drop it, and fss.")
        if self.parameters.by_station and "station" not in pairs.places:
            raise ParameterError(
                "by", "these are maps. Say pixel, or give gauges as the reference."
            )
        coords = pairs.places if self.parameters.maps else {}
        attrs = {"quantity": pairs.quantity, "units": pairs.units}
        attrs |= {"products": json.dumps(products)} if products else {}
        return self._state(*sums_of(pairs, self.parameters), coords, attrs)

    def merge(self, states: Sequence[xr.Dataset]) -> xr.Dataset:
        first = states[0]
        for other in states[1:] if self.parameters.maps else ():
            if not (first["x"].equals(other["x"]) and first["y"].equals(other["y"])):
                raise InputError(
                    "The grid changes within the period, so scores by pixel cannot be joined. "
                    "Regrid the inputs to one grid, or shorten the period."
                )
        sums = da.concatenate([_sums(state) for state in states])
        keys = np.concatenate([state["key"].values for state in states])
        merged = merge_equal_keys(sums, keys, self.parameters.maps)
        return self._state(*merged, _map_coords(first), first["sums"].attrs)

    def finish(self, state: xr.Dataset) -> xr.Dataset:
        parameters, keys, attrs = self.parameters, state["key"].values, state["sums"].attrs
        skipped = int(keys[0] == NO_TIME)
        if len(keys) == skipped:
            raise InputError(
                "The input and the reference have no time in common. Check their periods, and "
                "that sums are labelled by their ends in UTC."
            )
        sums = xr.Variable(state["sums"].dims, _sums(state)[skipped:])
        sums = sums if parameters.maps else sums[:, 0, 0]
        groups = groups_of(keys[skipped:], parameters)
        cells, labels = self._cells(groups)
        products = json.loads(attrs.get("products", "null"))
        methods = Methods(products, sums.sizes["method"] > len(products or [0]))
        places = np.searchsorted(cells, groups)
        scores = score_variables(sums, places, len(cells), parameters, methods, attrs["units"])
        coords = {**_map_coords(state), **self._axes(attrs["units"]), **labels}
        if products:
            coords["product"] = xr.Variable(
                "product", np.array(products, object), {"long_name": "product"}
            )
        variables = {name: _by_group(values, labels) for name, values in scores.items()}
        return from_row(xr.Dataset(variables, coords, {"quantity": attrs["quantity"]}))

    def _require_floor(self, quantity: str) -> None:
        errors = [name for name in self.parameters.metrics if not METRICS[name].axes]
        if errors and self.parameters.floor is None:
            raise InputError(
                f"{errors[0]} of {quantity} is undefined, because undetect is −inf dBZ. Give a "
                "`floor` such as 0, score rain_rate instead, or ask for threshold scores only."
            )

    def _state(self, sums: da.Array, keys: np.ndarray, coords: Any, attrs: Any) -> xr.Dataset:
        dims = ("key", "y", "x") if self.parameters.maps else ("key", "one_row", "one_column")
        variable = xr.Variable((*dims, "method", "column"), sums, dict(attrs))
        return xr.Dataset({"sums": variable}, {"key": keys, **coords})

    def _axes(self, units: str) -> dict[str, xr.Variable]:
        layout = self.parameters.layout
        axes = {
            "threshold": (
                layout.thresholds,
                {"long_name": "least value of an event", "units": units},
            ),
            "scale": (layout.scales, {"long_name": "width of the window in pixels", "units": "1"}),
        }
        return {
            name: xr.Variable(name, np.array(values), attrs)
            for name, (values, attrs) in axes.items()
            if values
        }

    def _cells(self, groups: np.ndarray) -> tuple[np.ndarray, dict[str, xr.Variable]]:
        """The groups of the result in order, and the coordinates that they span."""
        if self.parameters.by:
            return all_cells(groups, self.parameters.by)
        cells = np.unique(groups)
        return cells, {"time": time_coords(cells)["time"]} if self.parameters.by_time else {}


def _products(data: Any) -> dict[str | None, Any]:
    """By name. A list is numbered from 1, and a lone Dataset has no name."""
    if isinstance(data, list | tuple):
        data = dict(enumerate(data, 1))
    if not isinstance(data, Mapping) or isinstance(data, xr.Dataset | xr.DataTree):
        return {None: data}
    if not data:
        raise InputError("There is no product to score. Give at least one.")
    return {str(name): own for name, own in data.items()}


def _by_group(values: xr.Variable, labels: Mapping[str, xr.Variable]) -> xr.Variable:
    """With a dimension for each grouping in the place of the first, `key`."""
    shape = (*(own.size for own in labels.values()), *values.shape[1:])
    return xr.Variable((*labels, *values.dims[1:]), values.data.reshape(shape), values.attrs)


def _sums(state: xr.Dataset) -> da.Array:
    """As a dask array with whole rows, however the state was stored."""
    return da.asarray(state["sums"].data).rechunk({3: -1, 4: -1})


def _map_coords(state: xr.Dataset) -> dict[str, xr.Variable]:
    names = "y", "x", "crs", "station", "longitude", "latitude"
    return {name: state[name].variable for name in names if name in state.variables}


def _proper(common: np.ndarray, sums: bool, by: tuple[str, ...]) -> slice:
    """The frames that count. The record is made of the times that all inputs have."""
    unit = shortest_unit(by)
    return proper_in_groups(common, sums, unit) if unit else slice(0, common.size)


def _extent(inputs: Sequence[PlannedInput], parameters: Parameters) -> tuple[int, int]:
    common = reduce(np.intersect1d, (series.times for series in inputs))
    proper = _proper(common, "start_time" in inputs[0].sample.coords, parameters.by)
    after, until = extent_of(reduce(np.union1d, (series.times for series in inputs)))
    # Times that not all have add nothing, and cutting them off would only change stamps.
    return (
        int(common[0]) if proper.start else after,
        int(common[-2]) if proper.stop < common.size else until,
    )


def _revision_by_input(series: PlannedInput, parameters: Parameters) -> str:
    """Format 1 grouped snapshots in [start, end), and moving sums by their middle."""
    sample = series.sample
    if "start_time" in sample.coords:
        moved = any(spans_of(sample) < periods_of(sample))
    else:
        moved = "ACRR" not in sample
    return ", edges" if moved and parameters.by else ""


STEP = ReductionStep(
    verify,
    check,
    inputs=("reference", "baseline"),
    margins=margins,
    reducer=Scoring,
    several="products",
    extent=_extent,
    uses_quality=False,
    revision=lambda parameters: "2" if parameters.layout.thresholds else "1",
    revision_by_input=_revision_by_input,
)
