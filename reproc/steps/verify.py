"""`verify`: scores against a reference, in one pass."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import dask.array as da
import numpy as np
import xarray as xr

from reproc.algorithms.scores import METRICS
from reproc.conventions.cartesian import grid_coords
from reproc.conventions.timeline import time_coords
from reproc.errors import InputError
from reproc.steps.support.groups import group_coord
from reproc.steps.support.pairing import pair
from reproc.steps.support.score_request import read_request
from reproc.steps.support.score_results import score_variables
from reproc.steps.support.score_state import NO_TIME, groups_of, merge_equal_keys, sums_of
from reproc.steps.support.spec import Step
from reproc.times import Duration

MetricName: TypeAlias = Literal[
    "n", "rmse", "mae", "r", "bias", "pod", "far", "csi", "ets", "frequency_bias", "fss"
]
By: TypeAlias = Literal["time", "hour", "month", "season", "year", "pixel"]


def verify(
    data: xr.Dataset,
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

    `metrics` defaults to all that can be had: rmse, mae, r and bias; with `thresholds` (an event
    is a value at or above one) pod, far, csi, ets and frequency_bias; with `scales` (window widths
    in pixels) also fss. The count `n` is always there. A score that is undefined is NaN.

    `by` keeps time steps, hours of day, months, seasons or years apart, or gives maps (`pixel`).
    `baseline` is a second method: it adds NAME_baseline and NAME_difference, on the same pixels.
    `confidence` adds NAME_low and NAME_high, from `resamples` seeded draws of whole `block`s.
    `floor` raises lower values, undetect among them, which errors in dBZ need.
    """
    parameters = dict(locals())
    scoring = Scoring(**parameters)
    return scoring.finish(scoring.partial(data, reference=reference, baseline=baseline))


class Scoring:
    """`verify` as a reduction."""

    def __init__(self, **parameters: Any) -> None:
        self.request = read_request(parameters)

    def partial(self, data: xr.Dataset, /, **inputs: Any) -> xr.Dataset:
        roles = {"input": data, "reference": inputs["reference"]}
        if inputs.get("baseline") is not None:
            roles["baseline"] = inputs["baseline"]
        pairs = pair(roles, self.request.quantity)
        if pairs.units == "dBZ":
            self._require_floor(pairs.quantity)
        coords = grid_coords(pairs.grid) if self.request.maps else {}
        attrs = {"quantity": pairs.quantity, "units": pairs.units}
        return self._state(*sums_of(pairs, self.request), coords, attrs)

    def merge(self, states: Sequence[xr.Dataset]) -> xr.Dataset:
        first = states[0]
        for other in states[1:] if self.request.maps else ():
            if not (first["x"].equals(other["x"]) and first["y"].equals(other["y"])):
                raise InputError(
                    "The grid changes within the period, so scores by pixel cannot be joined. "
                    "Regrid the inputs to one grid, or shorten the period."
                )
        sums = da.concatenate([_sums(state) for state in states])
        keys = np.concatenate([state["key"].values for state in states])
        merged = merge_equal_keys(sums, keys, self.request.maps)
        return self._state(*merged, _map_coords(first), first["sums"].attrs)

    def finish(self, state: xr.Dataset) -> xr.Dataset:
        request, keys, attrs = self.request, state["key"].values, state["sums"].attrs
        skipped = int(keys[0] == NO_TIME)
        if len(keys) == skipped:
            raise InputError(
                "The input and the reference have no time in common. Check their periods, and "
                "that sums are labelled by their ends in UTC."
            )
        sums = xr.Variable(state["sums"].dims, _sums(state)[skipped:])
        sums = sums if request.maps else sums[:, 0, 0]
        groups = groups_of(keys[skipped:], request)
        result = xr.Dataset(
            score_variables(sums, groups, request, attrs["units"]),
            {**_map_coords(state), **self._axes(attrs["units"])},
            {"quantity": attrs["quantity"]},
        )
        return self._labelled(result, np.unique(groups))

    def _require_floor(self, quantity: str) -> None:
        errors = [name for name in self.request.metrics if not METRICS[name].axes]
        if errors and self.request.floor is None:
            raise InputError(
                f"{errors[0]} of {quantity} is undefined, because undetect is −inf dBZ. Give a "
                "`floor` such as 0, score rain_rate instead, or ask for threshold scores only."
            )

    def _state(self, sums: da.Array, keys: np.ndarray, coords: Any, attrs: Any) -> xr.Dataset:
        dims = ("key", "y", "x") if self.request.maps else ("key", "one_row", "one_column")
        variable = xr.Variable((*dims, "method", "column"), sums, dict(attrs))
        return xr.Dataset({"sums": variable}, {"key": keys, **coords})

    def _axes(self, units: str) -> dict[str, xr.Variable]:
        layout = self.request.layout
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

    def _labelled(self, result: xr.Dataset, groups: np.ndarray) -> xr.Dataset:
        if (by := self.request.grouping) is None:
            return result.squeeze("key")
        labels = time_coords(groups)["time"] if by == "time" else group_coord(groups, by)
        return result.rename_dims(key=by).assign_coords({by: labels})


def _sums(state: xr.Dataset) -> da.Array:
    """As a dask array with whole rows, however the state was stored."""
    return da.asarray(state["sums"].data).rechunk({3: -1, 4: -1})


def _map_coords(state: xr.Dataset) -> dict[str, xr.Variable]:
    return {name: state[name].variable for name in ("y", "x", "crs") if name in state.variables}


STEP = Step(
    verify,
    inputs=("reference", "baseline"),
    check=read_request,
    reduction=Scoring,
    uses_quality=False,
)
