"""The times that a file states. Errors here leave it to the caller to name the file."""

import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import cftime
import numpy as np
import xarray as xr

from reproc.errors import InputError
from reproc.formats.datasets.calendars import calendar_named, month_of, month_start
from reproc.formats.datasets.files import small_values
from reproc.formats.datasets.header import FileTimes
from reproc.times import DAY, MINUTE

_REFERENCE = "forecast_reference_time"


def stated_times(data: xr.Dataset, along: Collection[Any]) -> FileTimes | None:
    """The times of a field whose dimensions other than the map's are `along`."""
    if (time := _time_variable(data, along)) is None:
        return None
    coding = {**time.encoding, **time.attrs}
    stamps, calendar = _seconds(time, coding)
    times = FileTimes(stamps.tolist(), list(map(str, time.dims)), calendar)
    if (bounds := coding.get("bounds")) in data.variables:
        edges = data[bounds].transpose(*time.dims, ..., missing_dims="ignore")
        own = edges.attrs if " since " in str(edges.attrs.get("units")) else {}
        pairs = _seconds(edges, {**coding, **own})[0].reshape(-1, 2)
        times = _with_bounds(times, pairs.min(1), pairs.max(1))
    for key, values in data.variables.items():
        is_run = values.attrs.get("standard_name") == _REFERENCE and key != time.name
        if is_run and set(values.dims) <= set(time.dims):
            runs = xr.DataArray(values.set_dims(time.sizes).transpose(*time.dims), name=key)
            times = times._replace(runs=_seconds(runs, values.attrs)[0].tolist())
    return _with_our_coordinates(times, data) if "crs" in data.variables else times


def _time_variable(data: xr.Dataset, along: Collection[Any]) -> xr.DataArray | None:
    """The time at which the field is valid; a forecast has its reference time as well."""
    found = [
        data[key]
        for key, values in data.variables.items()
        if set(values.dims) <= set(along)
        and key != "start_time"
        and (
            values.dtype.kind == "M"
            or key in ("time", "date")
            or "calendar" in values.encoding
            or re.search(r"\w (since|as) [\d%]", str(values.attrs.get("units")))
        )
    ]

    def rank(time: xr.DataArray) -> tuple[Any, ...]:
        is_valid_time = time.name == "valid_time" or time.attrs.get("standard_name") == "time"
        return time.size, is_valid_time, time.name == "time", time.name != "date", time.ndim

    return max(found, key=rank, default=None)


def _with_bounds(times: FileTimes, starts: np.ndarray, ends: np.ndarray) -> FileTimes:
    """Some end a period with its last second, or a month with its last day."""
    ends = ends + ((ends % MINUTE == MINUTE - 1) & (starts % MINUTE == 0))
    months = month_of(starts, times.calendar)
    first, after = (month_start(months + n, times.calendar) for n in (0, 1))
    ends = np.where((starts == first) & (ends >= after - DAY) & (ends < after), after, ends)
    return times._replace(starts=starts.tolist(), ends=ends.tolist())


def _with_our_coordinates(times: FileTimes, data: xr.Dataset) -> FileTimes:
    own = {
        name: np.atleast_1d(small_values(data[name].variable))
        for name in ("present", "cadence", "start_time")
        if name in data.variables and list(data[name].dims) == times.dims
    }
    if "start_time" in own and own["start_time"].dtype.kind == "M":
        starts = own["start_time"].astype("datetime64[s]")
        if not np.isnat(starts).any():
            ends = times.ends or times.stamps
            times = times._replace(starts=starts.astype(np.int64).tolist(), ends=ends)
    return times._replace(
        present=own["present"].astype(bool).tolist() if "present" in own else None,
        cadence=np.nan_to_num(own["cadence"]).astype(int).tolist() if "cadence" in own else None,
    )


def _seconds(time: xr.DataArray, coding: Mapping[Any, Any]) -> tuple[np.ndarray, str]:
    """Rounded, because times that are stored as fractions of a day miss the second."""
    values = small_values(time.variable).ravel()
    try:
        if values.dtype.kind in "fiu":
            return _decoded(values, str(coding.get("units", "")), str(coding.get("calendar", "")))
        return _from_dates(values)
    except InputError:
        raise
    except (ValueError, OverflowError, AttributeError, TypeError):
        raise InputError(
            f"{time.name} holds values that are no times. Mend them, or give them units such as "
            "'hours since 2000-01-01 00:00:00'."
        ) from None


def _from_dates(values: np.ndarray) -> tuple[np.ndarray, str]:
    if values.dtype.kind == "M":
        if np.isnat(values).any():
            raise ValueError("a time is missing")
        return (values.astype("datetime64[ms]").astype(np.int64) + 500) // 1000, "standard"
    calendar = calendar_named(values[0].calendar)
    months = np.array([(one.year - 1970) * 12 + one.month - 1 for one in values])
    into = [
        (one.day - 1) * DAY + one.hour * 3600 + one.minute * 60 + one.second + one.microsecond / 1e6
        for one in values
    ]
    return month_start(months, calendar) + np.rint(into).astype(np.int64), calendar


def _decoded(values: np.ndarray, units: str, stated: str) -> tuple[np.ndarray, str]:
    calendar = calendar_named(stated)
    if not np.isfinite(values).all():
        raise ValueError("a time is missing")
    if " since " not in units:  # 20240601.5, as CDO writes it
        if values.min() < 1e7 or values.max() >= 1e8:
            raise ValueError("no dates")
        days = values.astype(np.int64)
        firsts = month_start((days // 10000 - 1970) * 12 + days // 100 % 100 - 1, calendar)
        return firsts + np.rint((values - days // 100 * 100 - 1) * DAY).astype(np.int64), calendar
    if origin := re.match(r"months? since (\d+)-(\d+)(?:-(\d+))?", units.lower()):
        months = (int(origin[1]) - 1970) * 12 + int(origin[2]) - 1 + np.floor(values)
        days = int(origin[3] or 1) - 1 + np.rint(values % 1 * 28).astype(np.int64)
        return month_start(months, calendar) + days * DAY, calendar
    if calendar != "standard" or stated.lower() == "julian":
        native = stated.lower() if calendar == "standard" else calendar
        return _from_dates(cftime.num2date(values, units, native))
    attrs = {"units": units, "calendar": stated.lower() or "standard"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that dates beyond 2262 come as objects
        return _from_dates(xr.decode_cf(xr.Dataset({"t": ("n", values, attrs)}))["t"].values)
