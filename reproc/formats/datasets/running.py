"""Whether totals are running, and from when. Errors leave it to the caller to name the dataset."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reproc.errors import InputError
from reproc.formats.datasets.calendars import real_times
from reproc.formats.datasets.frames import FrameTable
from reproc.formats.datasets.header import Header
from reproc.formats.datasets.keys import LONG_AGO, Keys, Restarts
from reproc.formats.datasets.timing import periods, spacing_of
from reproc.times import DAY, format_instant

# The values of some frames, in a part of the map.
Sampler = Callable[[FrameTable], np.ndarray]

_SAMPLE_FRAMES = 75
_SAMPLES = 4
_TELLING_STEPS = 10
_DEPTH = 8
_SLACK = 0.05  # mm and share, by which interpolating and packing may lower a total
_FLOAT_NOISE = 1e-4
_MOST_NOISE = 0.005


class Totals(NamedTuple):
    """Frames over (restart, time], in order. Their differences are the sums."""

    frames: FrameTable
    restart_freely: bool = False  # wherever they fall


class _Look(NamedTuple):
    """The steps from one frame to the next that begin with rain on the map."""

    falls: list[int]  # the times after which the values fall
    holds: list[int]  # and after which they do not
    rises: int


def totals_in(
    frames: FrameTable, header: Header, keys: Keys, sample: Sampler, remarks: list[str]
) -> Totals | None:
    """None if the frames are no running totals."""
    assert header.times
    said, is_bounded = keys.running_total, frames.have_periods
    if said is not False and header.kind == "RATE" and is_bounded and _share_starts(frames):
        return _ordered(frames)  # means since the start of a forecast
    if said and header.kind != "ACRR":
        raise InputError("`running_total` is for amounts, and these are rates. Check `units`.")
    if said is False or header.kind != "ACRR" or (header.stored and not said):
        return None
    if isinstance(said, Restarts):
        ends = frames.end if is_bounded else _ends(frames, header, keys)
        return _ordered(frames.over(_restarts(said, ends, header.times.calendar), ends))
    if is_bounded and _share_starts(frames):
        return _ordered(frames)
    from_runs = header.times.runs and (frames.run < frames.end).any()
    if from_runs and (said or header.method == "running"):
        return _ordered(frames.over(frames.run, frames.end))
    if said or header.method == "running":
        ends = frames.end if is_bounded else _ends(frames, header, keys)
        return _inferred(frames.over(ends, ends), header, sample, remarks)
    # ERA5-Land's GRIB gives its running totals the range of one hour.
    if is_bounded and header.product != "ECMWF":
        return None
    return _noticed(frames, bool(from_runs), _looked_at(frames, sample), remarks)


def _noticed(frames: FrameTable, from_runs: bool, look: _Look, remarks: list[str]) -> Totals | None:
    if look.rises < 2 or 3 * len(look.falls) > len(look.holds):
        return None
    is_clear = len(look.holds) >= _TELLING_STEPS and look.rises >= max(3, len(look.holds) / 10)
    if from_runs and set(look.falls) <= set(frames.run.tolist()):
        remarks.append(
            "the values keep rising, and are taken as running totals from the start of each "
            "forecast; `running_total` (true or false) settles it."
        )
        return _ordered(frames.over(frames.run, frames.end))
    problem = (
        "the values look like running totals, for they rise and hardly ever fall. Say "
        "`running_total: true` if they are, as in ERA5-Land, or else `running_total: false`."
    )
    if is_clear:
        raise InputError(problem)
    remarks.append(problem)
    return None


def sums_of(
    totals: Totals, keys: Keys, remarks: list[str]
) -> tuple[FrameTable, np.ndarray, np.ndarray]:
    """The sums, the row of each among the totals, and how many rows before it are looked at."""
    frames = totals.frames
    rows = np.arange(len(frames))
    continues = np.r_[False, frames.start[1:] == frames.start[:-1]]
    if (twice := continues & (frames.end == np.roll(frames.end, 1))).any():
        raise InputError(
            f"the running total of {format_instant(frames.end[twice][0])} is repeated. Narrow the "
            "pattern to one run or member."
        )
    sums = frames.over(np.where(continues, np.roll(frames.end, 1), frames.start), frames.end)
    lengths = sums.end - sums.start
    is_long = _after_gaps(lengths, keys.sum_over)
    kept = (lengths > 0) & ~is_long & (sums.start > LONG_AGO)
    if not kept.any():
        raise InputError("no sum can be made of its running totals. Check `sum_over`.")
    if (lost := np.flatnonzero(is_long[1:]) + 1).size:
        remarks.append(
            f"running totals are missing before {lost.size} of its times, which are left out. "
            f"The first is {format_instant(sums.end[lost[0]])}."
        )
    depths = continues if totals.restart_freely else _depths(frames, continues)
    return sums[kept], rows[kept], depths[kept].astype(np.int64)


def _after_gaps(lengths: np.ndarray, stated: int | str | None) -> np.ndarray:
    """The differences that span missing totals. They would fit no window that the others fit.

    A forecast may go on in longer steps, so a long one counts if its neighbour is as long.
    """
    if isinstance(stated, int):
        return lengths > stated
    is_alone = (lengths != np.r_[0, lengths[:-1]]) & (lengths != np.r_[lengths[1:], 0])
    return is_alone & (lengths > 1.2 * lengths[lengths > 0].min(initial=-LONG_AGO))


def _depths(frames: FrameTable, continues: np.ndarray) -> np.ndarray:
    """Totals that are packed one by one can dip. Only those of a sum's own file are looked at."""
    rows = np.arange(len(frames))
    is_first = ~continues | (frames.file != np.roll(frames.file, 1))
    firsts = np.maximum.accumulate(np.where(is_first, rows, 0))
    repacked = np.maximum.accumulate(np.where(frames.noise != np.roll(frames.noise, 1), rows, 0))
    return continues * np.where(repacked > firsts, np.minimum(rows - firsts, _DEPTH), 1)


def _ordered(frames: FrameTable, restart_freely: bool = False) -> Totals:
    frames = frames[frames.end >= frames.start]
    return Totals(frames[np.lexsort((frames.end, frames.start))], restart_freely)


def _share_starts(frames: FrameTable) -> bool:
    pairs = np.unique(np.stack([frames.start, frames.end], axis=1), axis=0)
    return bool((np.diff(pairs[:, 0]) == 0).any())


def _ends(frames: FrameTable, header: Header, keys: Keys) -> np.ndarray:
    assert header.times
    if keys.label in (None, "end"):
        return frames.stamp
    if not (length := keys.sum_over or spacing_of(frames.stamp)):
        raise InputError("one time does not tell how long its period is. Give `sum_over`.")
    return periods(frames.stamp, keys.label, length, header.times.calendar)[1]


def _restarts(restarts: Restarts, ends: np.ndarray, calendar: str) -> np.ndarray:
    """In the file's calendar, like `ends`."""
    real = real_times(ends - 1, calendar) + 1
    starts = restarts.before(real)
    if calendar == "standard" or restarts.since == LONG_AGO:
        return np.where(starts > LONG_AGO, ends - (real - starts), LONG_AGO)
    return np.full_like(ends, ends[0] - (real[0] - restarts.since))


def _inferred(frames: FrameTable, header: Header, sample: Sampler, remarks: list[str]) -> Totals:
    """Restarts at fixed hours, where the values show them. Others are found as the values fall."""
    assert header.times
    look, step = _looked_at(frames, sample), spacing_of(frames.end)
    falls, holds = (Counter(time % DAY for time in times) for times in look[:2])
    clocks = {clock for clock in falls if falls[clock] >= 2 and not holds[clock]}
    if header.product == "ECMWF" and falls[0] >= holds[0] and set(falls) <= {0}:
        clocks = {0}  # ERA5-Land
    if clocks:
        starts = _restarts(Restarts(tuple(clocks)), frames.end, header.times.calendar)
        return _ordered(frames.over(starts, frames.end), True)
    remarks.append(
        "it does not say when its running totals restart, so they are taken to do so wherever "
        "they fall; `running_total` (such as 1d, never, or the date of their start) settles it."
    )
    first = sample(frames[:_SAMPLE_FRAMES])
    # The first total is that of one step if it is no larger than those of other steps.
    rises = np.nansum(np.maximum(np.diff(first, axis=0), 0), axis=(1, 2))
    is_fresh = isinstance(step, int) and np.nansum(first[0]) <= 1.001 * rises.max(initial=0)
    since = frames.end[0] - int(step or 0) if is_fresh else LONG_AGO
    return _ordered(frames.over(np.full_like(frames.end, since), frames.end), True)


def _looked_at(frames: FrameTable, sample: Sampler) -> _Look:
    """From the start of the record, and further on while that is too dry to tell."""
    falls, holds, rises = [], [], 0
    has_series = np.unique(frames.file).size < len(frames)
    for first in range(0, min(len(frames) - 1, _SAMPLES * _SAMPLE_FRAMES), _SAMPLE_FRAMES):
        own = frames[first : first + _SAMPLE_FRAMES + 1]
        values, step = sample(own), own.noise.max()
        for n in np.flatnonzero(is_wet(values[:-1], step).any(axis=(1, 2))):
            if has_restarted(values[n], values[n + 1], step):
                falls.append(int(own.end[n]))
            else:
                holds.append(int(own.end[n]))
                is_within = own.file[n] == own.file[n + 1] or not has_series
                rises += bool(is_within and (values[n + 1] - values[n] > 0.01 + step).any())
        if len(falls) + len(holds) >= 2 * _TELLING_STEPS:
            break
    return _Look(falls, holds, rises)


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
