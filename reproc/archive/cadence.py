"""From the times that files state to a regular time axis, whose cadence may change.

Taking a run of lost files for a slower cadence would make an incomplete hour look complete.
So a slower cadence needs evidence, and doubtful frames go to the faster one.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import percentile_filter

from reproc.times import DAY, HOUR, MINUTE

SAME_TIME = 20  # seconds; files closer than this are deliveries of one frame
_STEADY = 3  # equal steps in a row that suggest a cadence
_USUAL_CYCLE = 5 * MINUTE
_ROUND_STEPS = np.array([10, 12, 15, 20, 30, 60, 120, 180, 360, 720, 1440]) * MINUTE


@dataclass
class _Run:
    """The frames `first` to `last` arrive every `cadence` seconds, `phase` after the full step."""

    first: int
    last: int
    cadence: int
    phase: float
    steps: int


def image_slots(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each time's slot and the cadence there (0 if there is one time only)."""
    return _slots(times, keep_phase=True)


def sweep_slots(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for one sweep, whose place in the radar's cycle may change."""
    return _slots(times, keep_phase=True, shifting=True)


def volume_slots(
    times: np.ndarray, is_scan: np.ndarray, sweeps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for one radar's sweeps. Slots start at 00:00 so that radars line up.

    A file of one sweep joins the volume during which it began, and so does a part of a volume.
    """
    cycles = _cycles(times, sweeps)
    if not cycles.any():
        if np.ptp(times) < 15 * MINUTE and is_scan.any():
            return _slots(np.where(is_scan, times[is_scan].min(), times), keep_phase=False)
        cycles[:] = _USUAL_CYCLE
    # Volumes that take turns five minutes apart are each whole.
    cycles[~is_scan] = np.minimum(cycles[~is_scan], _USUAL_CYCLE)
    is_part = is_scan | (_to_neighbour(times) < 0.6 * cycles)
    begun = (times + np.minimum(10, cycles // 10)) // cycles * cycles
    return _slots(np.where(is_part, begun, times), keep_phase=False)


def _cycles(times: np.ndarray, sweeps: np.ndarray) -> np.ndarray:
    """How often the sweeps around each one are scanned again; all 0 if none ever is."""
    own, kinds = np.zeros_like(times), np.unique(sweeps)
    for sweep in kinds:
        own[sweeps == sweep] = _slots(times[sweeps == sweep], keep_phase=False)[1]
    known = np.flatnonzero(own)
    if not known.size:
        return own
    known = known[np.lexsort((own[known], times[known]))]
    size = 2 * min(kinds.size, 30) + 1
    quick, typical = (percentile_filter(own[known], share, size) for share in (25, 50))
    # Low sweeps may recur within a volume, and high ones only in every third.
    cycles = np.maximum(quick, np.minimum(typical, _USUAL_CYCLE))
    return cycles[np.minimum(np.searchsorted(times[known], times), known.size - 1)]


def _to_neighbour(times: np.ndarray) -> np.ndarray:
    """How far it usually is, around each time, from one delivery to the nearest other."""
    distinct = _distinct(times)
    steps = np.r_[DAY, np.diff(distinct), DAY]
    usual = percentile_filter(np.minimum(steps[:-1], steps[1:]), 50, 5)
    return usual[np.searchsorted(distinct, times, side="right") - 1]


def _distinct(times: np.ndarray) -> np.ndarray:
    unique = np.unique(times)
    return unique[np.diff(unique, prepend=unique[0] - DAY) >= SAME_TIME]


def _slots(
    times: np.ndarray, keep_phase: bool, shifting: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    distinct = _distinct(times)
    slots, cadences = distinct.copy(), np.zeros_like(distinct)
    if distinct.size == 1:
        slots = (distinct + (30 if keep_phase else 10)) // MINUTE * MINUTE
    for run in _stretches(distinct, shifting):
        part, step = slice(run.first, run.last + 1), run.cadence
        count = np.rint((distinct[part] - run.phase) / step).astype(np.int64)
        slots[part], cadences[part] = count * step + _label(run, keep_phase), step
    owner = np.searchsorted(distinct, times, side="right") - 1
    return slots[owner], cadences[owner]


def _label(run: _Run, keep_phase: bool) -> int:
    """Where in the step the slots lie. Times that are only a little late or early are round."""
    slack = min(MINUTE, run.cadence / 5)
    if run.phase >= run.cadence - slack:
        return run.cadence
    unit = MINUTE if run.cadence % MINUTE == 0 else 30
    return round(run.phase / unit) * unit if keep_phase and run.phase >= 0.75 * slack else 0


def _snap(steps: np.ndarray) -> np.ndarray:
    """Steps without their jitter."""
    snapped = np.maximum(np.rint(steps / MINUTE) * MINUTE, 30).astype(np.int64)
    for step in (30, 90, 150, 450):
        snapped[abs(steps - step) <= 8] = step
    for step in _ROUND_STEPS:
        snapped[abs(steps - step) <= min(0.09 * step, 2 * MINUTE)] = step
    return snapped


def _phase(times: np.ndarray, cadence: int) -> float:
    """The typical position within the step, taken on a circle."""
    near = times[times.size // 2] % cadence
    return float((near + np.median((times - near + cadence / 2) % cadence - cadence / 2)) % cadence)


def _stretches(times: np.ndarray, shifting: bool) -> list[_Run]:
    """Runs that together cover every frame."""
    if times.size < 2:
        return []
    steps = _snap(np.diff(times))
    runs = _credible(_steady_runs(times, steps), steps)
    if not (any(map(_is_long, runs)) or (shifting and _only_shifts(runs, steps))):
        runs = _or_sparse(runs, _sparse_run(times, steps), steps)
    for earlier, later in pairwise(runs):
        earlier.last = _boundary(earlier, later, steps)
        later.first = earlier.last + 1
    runs[0].first, runs[-1].last = 0, times.size - 1
    return runs


def _only_shifts(runs: list[_Run], steps: np.ndarray) -> bool:
    """Whether the runs hold all but the few steps at which the phase changes."""
    return sum(run.last - run.first for run in runs) >= max(8, 0.7 * steps.size)


def _or_sparse(runs: list[_Run], sparse: _Run, steps: np.ndarray) -> list[_Run]:
    """Short runs yield to a finer lattice that holds every frame, if some step calls for it."""
    if not runs:
        return [sparse]
    quickest = min(run.cadence for run in runs)
    unexplained = np.all([steps % run.cadence != 0 for run in runs], axis=0).any()
    fits = sparse.cadence < quickest and not (steps % sparse.cadence).any()
    return [sparse] if unexplained and fits else runs


def _steady_runs(times: np.ndarray, steps: np.ndarray) -> list[_Run]:
    edges = np.flatnonzero(np.diff(steps, prepend=-1, append=-1))
    long = np.flatnonzero(np.diff(edges) >= _STEADY)
    return _joined(
        [
            _Run(a, b, int(steps[a]), _phase(times[a : min(b, a + 50) + 1], steps[a]), b - a)
            for a, b in zip(edges[long].tolist(), edges[long + 1].tolist(), strict=True)
        ]
    )


def _joined(runs: list[_Run]) -> list[_Run]:
    """Neighbours on one lattice are one run with gaps."""
    joined: list[_Run] = []
    for run in runs:
        last = joined[-1] if joined else None
        if last and last.cadence == run.cadence and _in_step(last, run):
            last.last, last.steps = run.last, max(last.steps, run.steps)
        else:
            joined.append(run)
    return joined


def _in_step(one: _Run, other: _Run) -> bool:
    apart = abs(one.phase - other.phase)
    return min(apart, one.cadence - apart) < min(MINUTE, one.cadence / 4)


def _credible(runs: list[_Run], steps: np.ndarray) -> list[_Run]:
    """Without the slow runs that lost files explain better."""
    for cadence in sorted({run.cadence for run in runs})[1:]:
        known = [run for run in runs if run.cadence <= cadence]
        doubtful = {
            id(run)
            for before, run, after in zip([None, *known], known, [*known[1:], None], strict=False)
            if run.cadence == cadence and not _lasts(run, before, after, steps)
        }
        runs = [run for run in runs if id(run) not in doubtful]
    return _joined(runs)


def _lasts(run: _Run, before: _Run | None, after: _Run | None, steps: np.ndarray) -> bool:
    related = any(other and run.cadence % other.cadence == 0 for other in (before, after))
    if not related or _is_long(run):
        return True
    if before and after:
        return False
    # Less will do at an end of the archive, if few files are lost beside it.
    rest, other = (steps[: run.first], after) if after else (steps[run.last :], before)
    assert other
    sound = np.mean(steps[other.first : other.last] == other.cadence) >= 0.8
    return bool(sound and run.steps * run.cadence >= 45 * MINUTE and not (rest % run.cadence).any())


def _is_long(run: _Run) -> bool:
    return run.steps >= 12 and run.steps * run.cadence >= 3 * HOUR


def _sparse_run(times: np.ndarray, steps: np.ndarray) -> _Run:
    common = int(np.gcd.reduce(steps))
    typical = int(np.sort(steps)[(steps.size - 1) // 2])
    cadence = common if common >= 5 * MINUTE or common == typical else min(typical, _mode(steps))
    return _Run(0, times.size - 1, cadence, _phase(times, cadence), 0)


def _mode(values: np.ndarray) -> int:
    kinds, counts = np.unique(values, return_counts=True)
    return int(kinds[counts.argmax()])


def _boundary(earlier: _Run, later: _Run, steps: np.ndarray) -> int:
    """The last frame of the earlier run."""
    between = steps[earlier.last : later.first]
    if not between.size:
        return earlier.last
    if earlier.cadence == later.cadence or between.max() > max(DAY, 4 * earlier.cadence):
        return earlier.last + int(between.argmax())
    if later.cadence < earlier.cadence:
        return earlier.last + _reach(between, earlier.cadence)
    first = later.first - _reach(between[::-1], later.cadence)
    return first - 1 if first > earlier.last and steps[first - 1] >= later.cadence else first


def _reach(steps: np.ndarray, cadence: int) -> int:
    """How many of these steps carry a slow run on: up to its last own step on its lattice."""
    on_lattice = np.logical_and.accumulate(steps % cadence == 0)
    return int(np.flatnonzero(np.r_[True, on_lattice & (steps == cadence)])[-1])
