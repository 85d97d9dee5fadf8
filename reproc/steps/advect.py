"""`advect`: the frames between snapshots, so that a fast shower leaves a track and not beads."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import xarray as xr

from reproc import extras
from reproc.algorithms import advection
from reproc.aligning.selecting import NO_FRAME, Selection, Timeline, picked, timelines_of
from reproc.conventions.cartesian import DIMS, grid_coords, grid_of
from reproc.conventions.timeline import time_coords, times_of
from reproc.conventions.variables import variable, with_task
from reproc.errors import InputError, ParameterError
from reproc.kinds.step import SelectingStep
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import BLOCK_PIXELS, lazy
from reproc.steps.rain_rate import check_zr, rain_input, rain_rate
from reproc.times import Duration, format_duration, parse_duration

_LATE = 1.5  # cadences, from which a wait is a missed scan and not jitter
_MOST_PIXELS = 8 * BLOCK_PIXELS  # that are made from one motion


class Parameters(NamedTuple):
    cadence: int
    max_gap: int
    zr: tuple[float, float]
    quantity: str | None


def advect(
    data: xr.Dataset,
    *,
    cadence: Duration = "5min",
    max_gap: Duration = "30min",
    zr_a: float = 200.0,
    zr_b: float = 1.6,
    quantity: str | None = None,
) -> xr.Dataset:
    """RATE at every `cadence`, with the rain moved along its path between two snapshots.

    No frame is rebuilt between snapshots that lie over `max_gap` apart, nor in the time that a
    missed scan stands for. So an hour is no more complete than it was. Reflectivity becomes rain by
    Z = `zr_a` · R^`zr_b`.
    """
    parameters = _check(cadence, max_gap, zr_a, zr_b, quantity)
    data, _ = rain_input(data, quantity)
    return _combine(data, _select(timelines_of(data), parameters), parameters)


def _check(
    cadence: Duration, max_gap: Duration, zr_a: float, zr_b: float, quantity: str | None
) -> Parameters:
    extras.require("advection")
    seconds = parse_duration(cadence, "cadence"), parse_duration(max_gap, "max_gap")
    return Parameters(*seconds, check_zr(zr_a, zr_b), quantity)


def _select(timelines: Sequence[Timeline], parameters: Parameters) -> Selection:
    """Two picks for each frame: the snapshots before and after it, or twice the one at its time."""
    sample, own, stated, present = timelines[0]
    if rain_input(sample, parameters.quantity)[1] == "ACRR" or "start_time" in sample.coords:
        raise InputError("Advection needs snapshots, not sums. Put it before accumulate.")
    step, paces = parameters.cadence, _paces(own, stated)
    _require_fitting(parameters, int(np.median(paces)))
    times = np.arange(-(-own[0] // step), own[-1] // step + 1) * step
    held = np.flatnonzero(present)
    after = picked(held, own[held].searchsorted(times), NO_FRAME)
    before = picked(held, own[held].searchsorted(times, "right") - 1, NO_FRAME)
    gaps, pace = own[after] - own[before], paces[after]
    is_seen = (gaps < _LATE * pace) | (own[after] - times < np.maximum(pace, 1))
    usable = (after >= 0) & (before >= 0) & (gaps <= parameters.max_gap) & is_seen
    picks = np.where(usable, [before, after], NO_FRAME)
    return Selection(times, np.full(times.size, step), picks)


def _paces(times: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """The time that each snapshot stands for. A series that was thinned has a longer one."""
    shortest = np.diff(times).min() if times.size > 1 else 0
    return np.where(stated * _LATE > shortest, stated, shortest)


def _require_fitting(parameters: Parameters, pace: int) -> None:
    comes = f"the snapshots come every {format_duration(pace)}"
    if 0 < pace < parameters.cadence / _LATE:
        raise ParameterError("cadence", f"{comes}, and a longer one would drop some. Shorten it.")
    if pace > parameters.max_gap:
        raise ParameterError("max_gap", f"{comes}, so nothing would be rebuilt. Raise it.")


def _combine(data: xr.Dataset, selection: Selection, parameters: Parameters) -> xr.Dataset:
    zr_a, zr_b = parameters.zr
    rain = rain_rate(data, zr_a=zr_a, zr_b=zr_b, quantity=parameters.quantity)
    rates, grid = lazy(rain["RATE"].transpose(*DIMS).data), grid_of(rain)
    own, (before, after) = times_of(rain), selection.picks
    shares = (selection.times - own[before]) / np.maximum(own[after] - own[before], 1)
    shares = np.where(before == after, 1.0, shares)
    jobs, counts = [], []
    for run in _runs(after, max(_MOST_PIXELS // (grid.nx * grid.ny), 1)):
        pair = sorted({int(before[run[0]]), int(after[run[0]])} - {NO_FRAME})
        reads = [Cutout(rates, ((n, n + 1),)) for n in pair]
        jobs.append(Job(reads, {"shares": shares[run], "shape": grid.shape}))
        counts.append(len(run))
    (values,) = map_jobs(_advect, jobs, (tuple(counts), (grid.ny,), (grid.nx,)), swells=True)
    along = time_coords(selection.times, cadence=parameters.cadence, present=after >= 0)
    field = variable("RATE", DIMS, values, **with_task({}, "reproc.advect"))
    return xr.Dataset({"RATE": field}, along | grid_coords(grid), rain.attrs)


def _runs(after: np.ndarray, most: int) -> list[list[int]]:
    """The frames that lead up to one snapshot."""
    runs = (list(run) for _, run in groupby(range(after.size), after.__getitem__))
    return [run[first : first + most] for run in runs for first in range(0, len(run), most)]


def _advect(*pair: np.ndarray, shares: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    frames = np.empty((shares.size, *shape), np.float32)
    snapshots = [np.require(block[0], np.float32, ["C", "W"]) for block in pair]
    flow = advection.motion(*snapshots) if pair[1:] else None
    for share, out in zip(shares.tolist(), frames, strict=True):
        if flow is None or share == 1:
            out[:] = snapshots[-1] if pair else np.nan
        else:
            advection.between(snapshots[0], snapshots[1], flow, share, out)
    return frames


STEP = SelectingStep(
    advect,
    _check,
    select=_select,
    combine=_combine,
    spin_up=lambda parameters: parameters.max_gap,
    uses_quality=False,
)
