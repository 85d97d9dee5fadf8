import numpy as np
import pytest

import reproc
from reproc.errors import InputError
from tests.support.datasets import frames, nothing_computes
from tests.support.volumes import opened


def part(values, first, cadence=300, quantity="RATE", **others):
    values = np.array(values, float)[:, None, None] * np.ones((1, 2, 3))
    others = {name: np.full(values.shape, value) for name, value in others.items()}
    data = frames(values, quantity, f"2024-06-01T{first}", cadence, **others)
    return data.assign_coords(present=("time", ~np.isnan(values[:, 0, 0])))


def test_the_later_in_the_list_wins_where_it_has_data():
    old, new = part([1, 2, 3, 4], "00:05"), part([20, np.nan, 40, 50], "00:10", QIND=0.5)
    with nothing_computes():
        joined = reproc.join([old.chunk(time=3, x=2), new.chunk(y=1)])
    np.testing.assert_array_equal(joined["RATE"][:, 1, 2], [1, 20, 3, 40, 50])
    np.testing.assert_array_equal(joined["QIND"][:, 0, 0], [np.nan, 0.5, np.nan, 0.5, 0.5])
    assert joined["present"].all()
    np.testing.assert_array_equal(reproc.join([new, old])["RATE"][:, 0, 0], [1, 2, 3, 4, 50])


def test_a_change_of_cadence_within_an_hour_sums_right():
    old = part([4, 8, 100], "00:15", 900)
    new = part([np.nan, np.nan, np.nan] + [12] * 6, "00:20")
    joined = reproc.join([old, new])
    assert joined["cadence"].values.tolist() == [900] * 2 + [300] * 6
    assert reproc.accumulate(joined, accept=1)["ACRR"][0, 0, 0] == (4 + 8) / 4 + 12 / 2


def test_sums_keep_their_periods_and_the_time_between_parts_is_a_gap():
    old = reproc.accumulate(part([1] * 12, "00:05"))
    new = part([2, 3], "02:30", 1800, "ACRR")
    joined = reproc.join([old, new])
    assert list(joined.data_vars) == ["ACRR"]
    assert (joined["time"] - joined["start_time"]).dt.seconds.values.tolist() == [3600, 1800, 1800]
    np.testing.assert_allclose(reproc.accumulate(joined)["ACRR"][:, 0, 0], [1, np.nan, 5])


def test_counters_are_kept_if_all_have_them():
    hours = [part([1] * 12, "00:05"), part([0] * 4, "01:15", 900)]
    joined = reproc.join([reproc.accumulate(one) for one in hours])
    assert joined["valid_count"][:, 0, 0].values.tolist() == [12, 4]
    assert joined["expected_count"].values.tolist() == [12, 4]


def test_what_does_not_go_together_is_refused():
    rates = part([1], "00:05")
    with pytest.raises(InputError, match=r"different grids.*regrid"):
        reproc.join([rates, rates.isel(x=slice(1, None))])
    with pytest.raises(InputError, match=r"holds RATE.*number 2 holds DBZH.*rain_rate"):
        reproc.join([rates, part([1], "00:10", quantity="DBZH")])
    with pytest.raises(InputError, match="ppi first"):
        reproc.join([opened(), opened()])
    with pytest.raises(InputError, match="list of series"):
        reproc.join([])
