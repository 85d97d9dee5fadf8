"""The arguments of `verify`, checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from reproc.algorithms.score_sums import Layout
from reproc.algorithms.scores import METRICS
from reproc.errors import ParameterError, choose
from reproc.periods.groups import GROUPINGS, in_order
from reproc.times import parse_duration

_WIDEST_SCALE = 2001


@dataclass(frozen=True)
class Parameters:
    metrics: tuple[str, ...]
    layout: Layout
    by: tuple[str, ...]  # some of GROUPINGS
    by_time: bool
    maps: bool
    quantity: str | None
    floor: float | None
    confidence: float | None
    block: int
    resamples: int
    seed: int


def read_request(given: Any) -> Parameters:
    thresholds = {_number("thresholds", value) for value in _listed(given["thresholds"])}
    scales = {_whole("scales", value, 1, _WIDEST_SCALE) for value in _listed(given["scales"])}
    layout = Layout(tuple(sorted(thresholds)), tuple(sorted(scales)))
    by = {choose("by", word, ("time", *GROUPINGS, "pixel")) for word in _listed(given["by"])}
    if "time" in by and by & set(GROUPINGS):
        raise ParameterError("by", "`time` keeps all frames apart. Drop it, or the other groups.")
    return Parameters(
        metrics=_metrics(given["metrics"], layout),
        layout=layout,
        by=in_order(by),
        by_time="time" in by,
        maps="pixel" in by,
        quantity=given["quantity"],
        floor=None if given["floor"] is None else _number("floor", given["floor"]),
        confidence=_confidence(given["confidence"], by),
        block=parse_duration(given["block"], "block"),
        resamples=_whole("resamples", given["resamples"], 100, 100_000),
        seed=_whole("seed", given["seed"], 0, 2**63 - 1),
    )


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _number(key: str, value: Any) -> float:
    if isinstance(value, bool | np.bool_) or not (isinstance(value, Real) and isfinite(value)):
        raise ParameterError(key, f"{value!r} must be a number.")
    return float(value)


def _whole(key: str, value: Any, least: int, most: int) -> int:
    if _number(key, value) % 1 or not least <= value <= most:
        raise ParameterError(key, f"{value!r} must be a whole number, {least} to {most}.")
    return int(value)


def _metrics(asked: Any, layout: Layout) -> tuple[str, ...]:
    given = {"threshold": layout.thresholds, "scale": layout.scales}
    if asked is None:
        names = {name for name, metric in METRICS.items() if all(map(given.get, metric.axes))}
    else:
        names = {choose("metrics", name, ("n", *METRICS)) for name in _listed(asked)} - {"n"}
    for axis, values in given.items():
        users = sorted(name for name in names if axis in METRICS[name].axes)
        if users and not values:
            raise ParameterError("metrics", f"{users[0]} needs `{axis}s`. Give a list of them.")
        if values and not users:
            remedy = "csi" if axis == "threshold" else "fss, with `thresholds`,"
            raise ParameterError(f"{axis}s", f"no metric uses them. Ask for {remedy} or drop them.")
    return tuple(name for name in METRICS if name in names)


def _confidence(value: Any, by: set[str]) -> float | None:
    if value is None:
        return None
    if not 0 < _number("confidence", value) < 1:
        raise ParameterError("confidence", f"{value!r} must lie between 0 and 1, such as 0.95.")
    if by & {"time", "pixel"}:
        raise ParameterError(
            "confidence", "there are no intervals by time step or pixel. Drop it, or change `by`."
        )
    return float(value)


Request = Parameters
