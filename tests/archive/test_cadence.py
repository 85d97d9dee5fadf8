import numpy as np
import pytest

from reproc.archive.cadence import image_slots, volume_slots
from tests.support.archives import MIDNIGHT


def detect(minutes, late=0):
    slots, cadences = image_slots(MIDNIGHT + (np.array(minutes) * 60 + late).astype(np.int64))
    return ((slots - MIDNIGHT) / 60).tolist(), (cadences / 60).tolist()


@pytest.mark.parametrize("step", [1, 2, 2.5, 5, 6, 7.5, 10, 15, 30, 60, 1440])
@pytest.mark.parametrize("late", [(0, 0), (4, 5), (-3, 3), (-5, -2)])
def test_a_steady_series_with_a_loose_clock(step, late):
    minutes = (np.arange(40) * step).tolist()
    jitter = np.random.default_rng(1).integers(late[0], late[1] + 1, 40)
    assert detect(minutes, jitter) == (minutes, [step] * 40)


@pytest.mark.parametrize("loss", [0.1, 0.3, 0.5, 0.7])
def test_lost_files_are_never_taken_for_a_slower_cadence(loss):
    for seed in range(300):
        random = np.random.default_rng(seed)
        minutes = np.flatnonzero(random.random(random.choice([36, 100, 288])) > loss) * 5
        slots, cadences = detect(minutes, random.integers(0, 9, minutes.size))
        assert slots == minutes.tolist(), seed
        # Unless the loss has left a whole, regular end of the archive.
        slower = minutes[np.array(cadences) != 5]
        assert not slower.size or (loss >= 0.5 and slower.size < 8), seed


def test_every_other_file_lost_for_two_hours():
    minutes = [*range(0, 120, 5), *range(120, 240, 10), *range(240, 360, 5)]
    assert detect(minutes) == (minutes, [5] * len(minutes))


def test_a_few_frames_with_one_short_step():
    assert detect([0, 10, 20, 30, 35]) == ([0, 10, 20, 30, 35], [5] * 5)


@pytest.mark.parametrize(("old", "new"), [(15, 5), (5, 15), (15, 10), (10, 15), (10, 5), (60, 15)])
@pytest.mark.parametrize("lost", [(), (-3,), (3,), (-3, 3)])
def test_a_change_of_cadence_with_files_lost_near_it(old, new, lost):
    before = [k * old for k in range(-24, 1) if k not in lost]
    after = [k * new for k in range(1, 25) if k not in lost]
    assert detect(before + after) == (before + after, [old] * len(before) + [new] * len(after))


def test_a_phase_is_kept():
    minutes = list(range(50, 600, 60))
    assert detect(minutes) == (minutes, [60] * 10)


def test_one_time_has_no_cadence():
    assert detect([5, 5]) == ([5, 5], [0, 0])


def volumes(plan, is_scan=True):
    """`plan` has each volume's start in minutes, and its sweeps with their delays in seconds."""
    rows = [(start, start * 60 + delay, sweep) for start, sweeps in plan for sweep, delay in sweeps]
    starts, times, sweeps = np.array(rows).T
    slots, cadences = volume_slots(MIDNIGHT + times, np.full(times.size, is_scan), sweeps)
    return starts, (slots - MIDNIGHT) / 60, cadences / 60


QUICK = [(sweep, 2 + 55 * sweep) for sweep in range(5)]
SLOW = [(sweep, 2 + 110 * sweep) for sweep in range(5)]


@pytest.mark.parametrize(("slow_volumes", "quick_volumes"), [(30, 100), (100, 30)])
def test_sweep_files_when_the_cycle_changes(slow_volumes, quick_volumes):
    plan = [(-10 * n, SLOW) for n in range(slow_volumes, 0, -1)]
    plan += [(5 * n, QUICK) for n in range(quick_volumes)]
    starts, slots, cadences = volumes(plan)
    away = abs(starts) > 10
    np.testing.assert_array_equal(slots[away], starts[away])
    np.testing.assert_array_equal(cadences[away], np.where(starts < 0, 10, 5)[away])


def test_high_sweeps_that_come_in_every_third_volume():
    def sweeps(n):
        return [(0, 5), (1, 60), *((10 * (1 + n % 3) + k, 110 + 50 * k) for k in range(3))]

    starts, slots, _ = volumes([(5 * n, sweeps(n)) for n in range(30)])
    np.testing.assert_array_equal(slots, starts)


def test_a_low_sweep_that_recurs_within_the_volume():
    starts, slots, _ = volumes([(5 * n, [*QUICK, (0, 152)]) for n in range(30)])
    np.testing.assert_array_equal(slots, starts)


@pytest.mark.parametrize("delay", [40, 70, 150, 230])
def test_volume_files_that_are_parts_of_one_cycle(delay):
    starts, slots, cadences = volumes([(5 * n, [(0, 4), (1, delay)]) for n in range(9)], False)
    np.testing.assert_array_equal(slots, starts)
    assert set(cadences) == {5}


@pytest.mark.parametrize("late", [-25, 0, 5, 130])
def test_two_strategies_that_take_turns(late):
    starts, slots, cadences = volumes([(5 * n, [(n % 2, late)]) for n in range(12)], False)
    np.testing.assert_array_equal(slots, starts)
    assert set(cadences) == {5}
