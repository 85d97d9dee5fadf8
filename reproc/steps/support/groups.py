"""Grouping frames by hour of day, month, season or year, in UTC."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xarray as xr

from reproc.conventions.timeline import times_of
from reproc.times import DAY, HOUR, to_seconds

Grouping: TypeAlias = Literal["hour", "month", "season", "year"]
GROUPINGS: tuple[str, ...] = get_args(Grouping)
SEASONS = ("DJF", "MAM", "JJA", "SON")


def covered_instants(data: xr.Dataset) -> np.ndarray:
    """For each frame, the second that decides its group.

    That is the frame's time, except for a sum. A sum covers (start, end] and goes where its middle
    lies, so the one labelled 00:00 on 1 January belongs to hour 23, December and the old year.
    """
    times = times_of(data)
    if "start_time" not in data.coords:
        return times - 1 if "ACRR" in data.data_vars else times
    starts = data["start_time"].values
    return np.where(np.isnat(starts), times - 1, (times + to_seconds(starts)) // 2)


def group_keys(instants: np.ndarray, by: str) -> np.ndarray:
    """Integers that sort as the groups do: hour 0-23, month 1-12, season 0-3, or the year."""
    months = _months(instants)
    keys = {
        "hour": instants % DAY // HOUR,
        "month": months % 12 + 1,
        "season": (months + 1) % 12 // 3,
        "year": 1970 + months // 12,
    }
    return keys[by]


def season_years(instants: np.ndarray) -> np.ndarray:
    """The year of each instant's season: December belongs to the next year's winter."""
    return 1970 + (_months(instants) + 1) // 12


def group_coord(keys: Any, by: str) -> xr.Variable:
    """The coordinate, named `by`, that users see for these keys."""
    keys = np.asarray(keys, np.int64)
    if by == "season":
        return xr.Variable(by, np.array(SEASONS, object)[keys], {"long_name": "season"})
    return xr.Variable(by, keys, {"long_name": "hour of day (UTC)" if by == "hour" else by})


def _months(instants: np.ndarray) -> np.ndarray:
    return instants.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
