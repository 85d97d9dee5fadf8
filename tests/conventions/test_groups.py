import numpy as np
import pytest

from reproc.conventions.groups import covered_instants, group_coord, group_keys, season_years
from tests.support.datasets import frames


def labels(data, by):
    return group_coord(group_keys(covered_instants(data), by), by).values.tolist()


@pytest.mark.parametrize(
    ("by", "wanted"),
    [("hour", [23, 0]), ("month", [12, 1]), ("season", ["DJF", "DJF"]), ("year", [2023, 2024])],
)
def test_a_frame_at_midnight_belongs_to_the_period_that_it_ends(by, wanted):
    hourly = frames(np.zeros((2, 1, 1)), "ACRR", "2024-01-01T00:00", 3600)
    assert labels(hourly, by) == wanted
    assert labels(hourly.drop_vars("start_time"), by) == wanted
    assert labels(frames(np.zeros((2, 1, 1)), "RATE", "2024-01-01T00:00", 3600), by) == wanted


def test_a_gauge_day_goes_where_most_of_it_lies():
    assert labels(frames(np.zeros((2, 1, 1)), "ACRR", "2024-03-01T06:00", 86400), "month") == [2, 3]


def test_december_belongs_to_the_next_winter():
    data = frames(np.zeros((5, 1, 1)), "RATE", "2023-11-15", 30 * 86400)
    assert labels(data, "season") == ["SON", "DJF", "DJF", "DJF", "MAM"]
    assert season_years(covered_instants(data)).tolist() == [2023, 2024, 2024, 2024, 2024]
