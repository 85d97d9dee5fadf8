"""The arguments of `verify`, checked."""

from collections.abc import Sequence
from dataclasses import dataclass

from reproc.algorithms.score_sums import SumColumns
from reproc.algorithms.scores import METRICS
from reproc.checks import listed, number, whole
from reproc.conventions.groups import GROUPINGS, in_order
from reproc.errors import ParameterError, choose
from reproc.times import Duration, parse_duration

_WIDEST_SCALE = 2001


@dataclass(frozen=True)
class Parameters:
    metrics: tuple[str, ...]
    layout: SumColumns
    by: tuple[str, ...]  # some of GROUPINGS
    by_time: bool
    maps: bool  # pixels or stations are kept apart
    by_station: bool
    quantity: str | None
    floor: float | None
    confidence: float | None
    block: int
    resamples: int
    seed: int


def check(
    metrics: Sequence[str] | None,
    thresholds: Sequence[float],
    scales: Sequence[int],
    by: str | Sequence[str] | None,
    confidence: float | None,
    block: Duration,
    resamples: int,
    seed: int,
    quantity: str | None,
    floor: float | None,
) -> Parameters:
    levels = {number("thresholds", value) for value in listed(thresholds)}
    widths = {whole("scales", value, 1, _WIDEST_SCALE) for value in listed(scales)}
    layout = SumColumns(tuple(sorted(levels)), tuple(sorted(widths)))
    groups = {choose("by", word, ("time", *GROUPINGS, "pixel", "station")) for word in listed(by)}
    if "time" in groups and groups & set(GROUPINGS):
        raise ParameterError("by", "`time` keeps all frames apart. Drop it, or the other groups.")
    return Parameters(
        metrics=_metrics(metrics, layout),
        layout=layout,
        by=in_order(groups),
        by_time="time" in groups,
        maps=bool(groups & {"pixel", "station"}),
        by_station="station" in groups,
        quantity=quantity,
        floor=None if floor is None else number("floor", floor),
        confidence=_confidence(confidence, groups),
        block=parse_duration(block, "block"),
        resamples=whole("resamples", resamples, 100, 100_000),
        seed=whole("seed", seed, 0, 2**63 - 1),
    )


def _metrics(asked: Sequence[str] | None, layout: SumColumns) -> tuple[str, ...]:
    given = {"threshold": layout.thresholds, "scale": layout.scales}
    if asked is None:
        names = {name for name, metric in METRICS.items() if all(map(given.get, metric.axes))}
    else:
        names = {choose("metrics", name, ("n", *METRICS)) for name in listed(asked)} - {"n"}
    for axis, values in given.items():
        users = sorted(name for name in names if axis in METRICS[name].axes)
        if users and not values:
            raise ParameterError("metrics", f"{users[0]} needs `{axis}s`. Give a list of them.")
        if values and not users:
            remedy = "csi" if axis == "threshold" else "fss, with `thresholds`,"
            raise ParameterError(f"{axis}s", f"no metric uses them. Ask for {remedy} or drop them.")
    return tuple(name for name in METRICS if name in names)


def _confidence(value: float | None, by: set[str]) -> float | None:
    if value is None:
        return None
    if not 0 < number("confidence", value) < 1:
        raise ParameterError("confidence", f"{value!r} must lie between 0 and 1, such as 0.95.")
    if by & {"time", "pixel", "station"}:
        raise ParameterError(
            "confidence", "there are no intervals by time step, pixel or station. Change `by`."
        )
    return float(value)
