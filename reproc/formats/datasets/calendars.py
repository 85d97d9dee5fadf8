"""Counting in a model's calendar, and carrying its dates over to the real one."""

import numpy as np

from reproc.errors import InputError
from reproc.times import DAY

_MONTH_DAYS = {
    "noleap": (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31),
    "360_day": (30,) * 12,
}
# Julian and real dates have kept step since 1900, and IMERG means the real ones.
_REAL = ("", "standard", "gregorian", "proleptic_gregorian", "julian")


def calendar_named(name: str) -> str:
    name = {"365_day": "noleap", "360": "360_day"}.get(name.lower(), name.lower())
    if name not in (*_REAL, *_MONTH_DAYS):
        raise no_real_dates(name)
    return "standard" if name in _REAL else name


def no_real_dates(calendar: str) -> InputError:
    return InputError(
        f"the calendar '{calendar}' has days that the standard calendar lacks. Use monthly "
        "values, or choose the days to keep with xarray's `convert_calendar`."
    )


def month_start(months: np.ndarray, calendar: str) -> np.ndarray:
    """The first second of each month. Months are counted from January 1970."""
    months = np.asarray(months, np.int64)
    if calendar == "standard":
        return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
    before = np.cumsum([0, *_MONTH_DAYS[calendar]])
    return (months // 12 * before[-1] + before[months % 12]) * DAY


def month_of(seconds: np.ndarray, calendar: str) -> np.ndarray:
    if calendar == "standard":
        return seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    before = np.cumsum([0, *_MONTH_DAYS[calendar]])
    years, days = np.divmod(seconds // DAY, before[-1])
    return years * 12 + np.searchsorted(before, days, side="right") - 1


def are_months(starts: np.ndarray, ends: np.ndarray, calendar: str) -> np.ndarray:
    """Which periods are whole months, one or more."""
    firsts = [month_start(month_of(times, calendar), calendar) == times for times in (starts, ends)]
    return firsts[0] & firsts[1]


def real_times(seconds: np.ndarray, calendar: str) -> np.ndarray:
    """The same dates and times of day in the real calendar."""
    months = month_of(seconds, calendar)
    return month_start(months, "standard") + seconds - month_start(months, calendar)


def real_periods(starts: np.ndarray, ends: np.ndarray, calendar: str) -> tuple[np.ndarray, ...]:
    """A day ends with that day, even where the model goes on to 1 March. A month is all of it."""
    whole = are_months(starts, ends, calendar)
    if calendar == "360_day" and not whole.all():
        raise no_real_dates(calendar)
    last = np.where(whole | (starts == ends), 0, 1)
    return real_times(starts, calendar), real_times(ends - last, calendar) + last
