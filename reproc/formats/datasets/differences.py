"""Kernels on running totals, in mm."""

import numpy as np

from reproc.errors import InputError
from reproc.times import format_instant

_SLACK = 0.05  # mm and share, by which interpolating and packing may lower a total
_FLOAT_NOISE = 1e-4
_MOST_NOISE = 0.005


def is_wet(totals: np.ndarray, step: float) -> np.ndarray:
    """Where a total is large enough for a restart to show."""
    return totals > 2 * (_SLACK + step)


def _fallen(before: np.ndarray, after: np.ndarray, step: float) -> np.ndarray:
    return before - after > _SLACK * (1 + before) + step


def has_restarted(before: np.ndarray, after: np.ndarray, step: float) -> bool:
    wet = is_wet(before, step)
    return bool(np.count_nonzero(_fallen(before, after, step) & wet) > 0.1 * np.count_nonzero(wet))


def sums_between(
    blocks: list[np.ndarray],
    rows: np.ndarray,
    depths: np.ndarray,
    steps: np.ndarray,
    times: np.ndarray,
    unscheduled: str | None,
) -> np.ndarray:
    """For these `rows` of the blocks, the rise above the `depths` totals before each.

    Against the highest of them, rain that follows a dip of the packing is not counted twice.
    `steps` has the packing of the row and of the one before. Totals that fall have restarted,
    unless `unscheduled` names the dataset, for an error.
    """
    totals = [frame for block in blocks for frame in block]
    sums = np.empty((rows.size, *totals[0].shape), np.float32)
    for out, row, depth, pair, time in zip(sums, rows, depths, steps, times, strict=True):
        out[:] = total = totals[row]
        if not depth:
            continue
        before, step = totals[row - 1], pair.max()
        if has_restarted(before, total, step):
            if unscheduled:
                raise InputError(
                    f"{unscheduled}: the running totals fall at {format_instant(time)}, where no "
                    "restart is expected. Say when they restart with `running_total`."
                )
            continue
        highest = np.fmax.reduce(totals[row - depth : row]) if depth > 1 else before
        rise = total - np.where(_fallen(highest, before, step), before, highest)
        repacked = min(pair.mean(), _MOST_NOISE) if pair[0] != pair[1] else 0
        rise[rise <= max(repacked, _FLOAT_NOISE)] = 0
        out[:] = np.where(_fallen(before, total, step) | np.isnan(before), np.nan, rise)
    return sums
