"""`adjust`: radar sums drawn towards rain gauges."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from reproc.algorithms import adjustment
from reproc.algorithms.adjustment import Gauges, Scheme
from reproc.aligning.selecting import Timeline
from reproc.checks import whole
from reproc.conventions.cartesian import DIMS, grid_of
from reproc.conventions.stations import has_stations, marked_as_adjusted
from reproc.conventions.timeline import periods_of
from reproc.conventions.variables import with_task
from reproc.errors import InputError, choose
from reproc.gridding.resampling import gridded
from reproc.kinds.step import FrameStep
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import boxes, lazy
from reproc.stations.matching import gauges_in, longest_period
from reproc.steps.adjust.pairs import Pairs, axes_in_space, pairs_of
from reproc.times import DAY, HOUR

__all__ = ["STEP", "Method", "Parameters", "adjust", "check", "estimates_left_out", "paired"]

Method: TypeAlias = Literal["mean_field", "additive", "kriged", "ked", "scaled"]

_SCHEMES = {
    "mean_field": None,
    "additive": Scheme(adjustment.INVERSE_DISTANCE, 4, 1.0),
    "kriged": Scheme(adjustment.ORDINARY, 20, 30.0),
    "ked": Scheme(adjustment.DRIFT, 20, 30.0),
    "scaled": Scheme(adjustment.SIMPLE, 12, 15.0),
}
_LEAST_TOTAL = 1.0  # mm, of gauges and of radar, for their ratio to mean anything


class Parameters(NamedTuple):
    method: str | None
    screen: bool
    keep_dry: bool
    min_gauges: int


def adjust(
    data: xr.Dataset,
    *,
    gauges: xr.Dataset,
    method: Method | None = None,
    screen: bool = True,
    keep_dry: bool = False,
    min_gauges: int = 3,
) -> xr.Dataset:
    """ACRR adjusted to `gauges`, and `gauge_count`, the number that were used at each time.

    `mean_field` scales the whole map. `additive`, `kriged` and `ked` add what the nearest gauges
    differ by. `scaled` does so in proportion to the rain, and leaves the radar alone far from
    gauges. It is the default for sums shorter than a day, and `kriged` for longer ones.

    Shorter gauge sums are added up, and longer ones shared out in proportion to the radar. `screen`
    leaves out a gauge that is dry under 10 mm, or has over ten times the radar's sum and 25 mm.
    With `keep_dry` no rain is added to dry pixels. Fewer than `min_gauges` leave a map as it is.
    """
    data, gauges, pairs, parameters = paired(
        data, gauges, check(method, screen, keep_dry, min_gauges)
    )
    frames, grid = lazy(data["ACRR"].transpose(*DIMS).data), grid_of(data)
    rows, columns = axes_in_space(grid, grid.x, grid.y)
    jobs = [
        Job(
            [Cutout(frames, box), Cutout(pairs.usable, box[:1]), Cutout(pairs.radar, box[:1])],
            {"box": box[1:]},
        )
        for box in boxes(frames.chunks)
    ]
    (values,) = map_jobs(
        partial(_adjust, parameters, pairs.places, rows, columns), jobs, frames.chunks
    )
    jobs = [Job([Cutout(pairs.usable, box)]) for box in boxes(frames.chunks[:1])]
    (used,) = map_jobs(partial(_used, parameters.min_gauges), jobs, frames.chunks[:1], [np.int32])
    attrs = {key: value for key, value in data["ACRR"].attrs.items() if key != "odim_encoding"}
    result = data.assign(
        ACRR=xr.Variable(DIMS, values, with_task(attrs, f"reproc.adjust.{parameters.method}")),
        gauge_count=xr.Variable("time", used, {"long_name": "gauges used", "units": "1"}),
    )
    return result.assign_attrs(marked_as_adjusted(data, gauges))


def check(method: str | None, screen: bool, keep_dry: bool, min_gauges: int) -> Parameters:
    method = None if method is None else choose("method", method, _SCHEMES)
    return Parameters(
        method, bool(screen), bool(keep_dry), whole("min_gauges", min_gauges, 1, 10**6)
    )


def paired(
    data: Any, gauges: Any, parameters: Parameters
) -> tuple[xr.Dataset, xr.Dataset, Pairs, Parameters]:
    """Radar and gauges in their usual form, their pairs, and the parameters with a method."""
    data, gauges = gridded(data), gauges_in(gauges, "gauges")
    if has_stations(data) or "ACRR" not in data or "time" not in data.dims:
        raise InputError("Gauges adjust maps of sums. Put the radar through accumulate first.")
    is_short = periods_of(data).max() < DAY - HOUR
    method = parameters.method or ("scaled" if is_short else "kriged")
    return (
        data,
        gauges,
        pairs_of(data, gauges, parameters.screen),
        parameters._replace(method=method),
    )


def _adjust(
    parameters: Parameters,
    places: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    block: np.ndarray,
    gauge: np.ndarray,
    radar: np.ndarray,
    *,
    box: tuple[tuple[int, int], ...],
) -> np.ndarray:
    result, scheme = block.astype(np.float32), _SCHEMES[str(parameters.method)]
    axes = rows[slice(*box[0])], columns[slice(*box[1])]
    for frame, *pair in zip(result, gauge, radar, strict=True):
        used = _in_order(places, pair[0])
        if used.size < parameters.min_gauges:
            continue
        if scheme is None:
            frame *= _ratio(*(own[used].sum(dtype=float) for own in pair))
        else:
            made = adjustment.adjusted_map(
                frame, *axes, _gauges(scheme, places, used, *pair), scheme
            )
            np.copyto(frame, made, where=frame != 0 if parameters.keep_dry else True)
    return result


def estimates_left_out(
    parameters: Parameters, places: np.ndarray, gauge: np.ndarray, radar: np.ndarray
) -> np.ndarray:
    """For blocks of (time, station): what `adjust` gives at each station without its gauge."""
    result, scheme = radar.astype(np.float32), _SCHEMES[str(parameters.method)]
    for frame, *pair in zip(result, gauge, radar, strict=True):
        used, own = _in_order(places, pair[0]), np.full(frame.size, -1)
        own[used] = np.arange(used.size)
        wanted = (used.size - (own >= 0) >= parameters.min_gauges) & ~np.isnan(frame)
        wanted &= (frame != 0) | (not parameters.keep_dry)
        if scheme is None:
            others = (one[used].sum(dtype=float) - np.where(own >= 0, one, 0.0) for one in pair)
            frame[wanted] *= _ratio(*others)[wanted]
        elif wanted.any():
            targets = frame[wanted], places[wanted], own[wanted]
            frame[wanted] = adjustment.left_out(
                *targets, _gauges(scheme, places, used, *pair), scheme
            )
    return result


def _in_order(places: np.ndarray, gauge: np.ndarray) -> np.ndarray:
    """The usable gauges by place and value, so that the order of the files decides no tie."""
    used = np.flatnonzero(~np.isnan(gauge))
    return used[np.lexsort((gauge[used], *places[used].T))]


def _gauges(
    scheme: Scheme, places: np.ndarray, used: np.ndarray, gauge: np.ndarray, radar: np.ndarray
) -> Gauges:
    return adjustment.gauges_for(scheme, places[used], gauge[used], radar[used])


def _ratio(gauges: Any, radar: Any) -> np.ndarray:
    least = _LEAST_TOTAL * (1 + 1e-6)  # ten tips of 0.1 mm are not over 1 mm
    return np.where((gauges > least) & (radar > least), gauges / np.maximum(radar, least), 1.0)


def _used(least: int, gauge: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(gauge), axis=1).astype(np.int32)
    return counts * (counts >= least)


def margins(timelines: Mapping[str, Timeline], _: Parameters) -> dict[str, tuple[int, int]]:
    """A frame needs the gauges within its period, or else all the frames within its gauge's."""
    radar, gauges = (longest_period(timelines[role]) for role in ("input", "gauges"))
    if gauges <= radar:
        return {"gauges": (radar - 1, 0)}
    return {"gauges": (0, gauges - 1), "input": (gauges - 1, gauges - 1)}


STEP = FrameStep(adjust, check, inputs=("gauges",), margins=margins)
