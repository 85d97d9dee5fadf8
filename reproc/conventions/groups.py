"""Which period a frame belongs to: the one rule of accumulate, climatology and verify.

A period is (start, end] in UTC. A snapshot belongs to the one that holds its time, and a sum to the
one that holds its middle. So whatever is labelled 00:00 on 1 January lies in the old year.
"""

from collections.abc import Collection
from math import prod
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xarray as xr

from reproc.conventions.timeline import cadence_of, periods_of, times_of
from reproc.errors import ParameterError
from reproc.times import DAY, HOUR

Grouping: TypeAlias = Literal["hour", "month", "season", "year"]
GROUPINGS: tuple[str, ...] = get_args(Grouping)
SEASONS = ("DJF", "MAM", "JJA", "SON")
# Months in the period, and how many of them lie before January: winter starts in December.
CALENDAR = {"month": (1, 0), "season": (3, 1), "year": (12, 0)}

_KEY_LIMITS = {"year": 10_000, "season": 4, "month": 13, "hour": 24}


def instants_of(times: np.ndarray, spans: Any = 0) -> np.ndarray:
    """The second that decides each frame's period. `spans` are 0 for snapshots."""
    return times - np.maximum((spans + 1) // 2, 1)


def covered_instants(data: xr.Dataset) -> np.ndarray:
    return instants_of(times_of(data), spans_of(data) if "start_time" in data.coords else 0)


def spans_of(sums: xr.Dataset) -> np.ndarray:
    """The seconds that each sum adds to its forerunner: of a moving sum, only its last stretch."""
    periods, cadence = periods_of(sums), cadence_of(sums)
    return np.where(cadence > 0, np.minimum(periods, cadence), periods)


def period_numbers(instants: np.ndarray, unit: str) -> np.ndarray:
    """The months, seasons or years since 1970."""
    months, lead = CALENDAR[unit]
    return (_months(instants) + lead) // months


def period_starts(numbers: np.ndarray, unit: str) -> np.ndarray:
    months, lead = CALENDAR[unit]
    firsts = (numbers * months - lead).astype("datetime64[M]")
    return firsts.astype("datetime64[s]").astype(np.int64)


def lacks_leap_days(data: xr.Dataset) -> bool:
    """A model whose years all have 365 days misses nothing on 29 February."""
    return data.attrs.get("calendar") == "noleap"


def leap_day_seconds(starts: Any, ends: Any) -> np.ndarray:
    """How much of each stretch lies on a 29 February."""
    bounds = np.array([starts, ends])
    februaries = np.arange(_months(bounds).min() // 12, _months(bounds).max() // 12 + 1) * 12 + 1
    firsts, lasts = (
        period_starts(februaries, "month") + 28 * DAY,
        period_starts(februaries + 1, "month"),
    )
    before, until = (bounds[..., None].clip(firsts, lasts) - firsts).sum(-1)
    return until - before


def shortest_unit(by: Collection[str]) -> str | None:
    """The month, season or year that these groupings keep apart."""
    return next((unit for unit in CALENDAR if unit in by), None)


def in_order(by: Collection[str]) -> tuple[str, ...]:
    """From the longest period to the shortest, which is the order of a result's dimensions."""
    if "season" in by and "month" in by:
        raise ParameterError("by", "a month lies in one season. Choose either of them.")
    return tuple(name for name in _KEY_LIMITS if name in by)


def group_keys(instants: np.ndarray, name: str, by: Collection[str] = ()) -> np.ndarray:
    """Integers that sort as the groups do: hour 0-23, month 1-12, season 0-3, or the year."""
    if name == "year" and "season" in by:
        return season_years(instants)
    months = _months(instants)
    keys = {
        "hour": instants % DAY // HOUR,
        "month": months % 12 + 1,
        "season": (months + 1) % 12 // 3,
        "year": 1970 + months // 12,
    }
    return keys[name]


def season_years(instants: np.ndarray) -> np.ndarray:
    """The year of each instant's season: December belongs to the next year's winter."""
    return 1970 + period_numbers(instants, "season") // 4


def group_codes(instants: np.ndarray, by: tuple[str, ...]) -> np.ndarray:
    """One integer for each instant's combination of groups. They sort as the groups do."""
    codes = np.zeros(instants.shape, np.int64)
    for name in by:
        codes = codes * _KEY_LIMITS[name] + group_keys(instants, name, by)
    return codes


def code_limit(by: tuple[str, ...]) -> int:
    return prod(_KEY_LIMITS[name] for name in by)


def all_cells(codes: np.ndarray, by: tuple[str, ...]) -> tuple[np.ndarray, dict[str, xr.Variable]]:
    """The codes of every combination of the groups that occur, and the groups' coordinates."""
    limits = [_KEY_LIMITS[name] for name in by]
    keys = [np.unique(own) for own in np.unravel_index(codes, limits)]
    cells = np.ravel_multi_index(np.meshgrid(*keys, indexing="ij"), limits).ravel()
    return cells, {name: group_coord(own, name) for name, own in zip(by, keys, strict=True)}


def group_coord(keys: Any, by: str) -> xr.Variable:
    """The coordinate, named `by`, that users see for these keys."""
    keys = np.asarray(keys, np.int64)
    if by == "season":
        return xr.Variable(by, np.array(SEASONS, object)[keys], {"long_name": "season"})
    return xr.Variable(by, keys, {"long_name": "hour of day (UTC)" if by == "hour" else by})


def _months(instants: np.ndarray) -> np.ndarray:
    return instants.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
