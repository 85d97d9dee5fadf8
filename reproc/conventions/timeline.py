"""The time axis, and the coordinates that say what each frame stands for."""

from typing import Any

import numpy as np
import xarray as xr

from reproc.errors import InputError
from reproc.times import MINUTE, format_instant, to_datetime64, to_seconds


def time_coords(
    times: Any, *, cadence: Any = 0, present: Any = True, starts: Any = None
) -> dict[str, xr.Variable]:
    """Coordinates from seconds. `cadence` 0 is unknown; only sums have `starts`."""
    times = np.asarray(times, np.int64)
    coords = {
        "time": xr.Variable("time", to_datetime64(times), {"standard_name": "time", "axis": "T"}),
        "present": xr.Variable(
            "time", np.full(times.shape, present, bool), {"long_name": "frame has data"}
        ),
        "cadence": xr.Variable(
            "time",
            np.full(times.shape, cadence, np.int32),
            {"long_name": "time from one frame to the next", "units": "s"},
        ),
    }
    if starts is not None:
        attrs = {"long_name": "start of the accumulation"}
        coords["start_time"] = xr.Variable("time", to_datetime64(starts), attrs)
    return coords


def with_time_axis(data: xr.Dataset) -> xr.Dataset:
    """`data`, with the time dimension restored if one time was selected."""
    if "time" in data.dims:
        return data
    if "time" not in data.coords:
        raise InputError("The data have no time coordinate. Add one with expand_dims(time=[...]).")
    along = [name for name in ("present", "cadence", "start_time") if name in data.coords]
    restored = {name: data[name].variable.set_dims("time") for name in along}
    return data.expand_dims("time").assign_coords(restored)


def times_of(data: xr.Dataset) -> np.ndarray:
    """The times in seconds, which must rise."""
    times = to_seconds(_along_time(data, "time"))
    if (wrong := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(
            f"The time {format_instant(times[wrong[0] + 1])} is repeated or out of order. "
            "Use sortby('time') and drop_duplicates('time')."
        )
    return times


def present_of(data: xr.Dataset) -> np.ndarray:
    if "present" not in data.coords:
        return np.ones(data.sizes["time"], bool)
    return np.broadcast_to(_along_time(data, "present") == 1, data.sizes["time"])


def stated_cadence(data: xr.Dataset) -> np.ndarray:
    stated = np.nan_to_num(_along_time(data, "cadence")) if "cadence" in data.coords else 0
    return np.broadcast_to(stated, data.sizes["time"]).astype(np.int64)


def cadence_of(data: xr.Dataset) -> np.ndarray:
    """Each frame's cadence in seconds: as stated, else the smallest step, else 0."""
    times, stated = times_of(data), stated_cadence(data)
    guess = np.diff(times).min() if times.size > 1 else 0
    return np.where(stated > 0, stated, guess).astype(np.int64)


def periods_of(data: xr.Dataset) -> np.ndarray:
    """The seconds that each frame of an accumulation covers: as stated, else its cadence."""
    if "start_time" not in data.coords:
        return cadence_of(data)
    starts = _along_time(data, "start_time")
    return np.where(np.isnat(starts), cadence_of(data), times_of(data) - to_seconds(starts))


def _along_time(data: xr.Dataset, name: str) -> np.ndarray:
    """`Dataset.chunk` makes these few numbers lazy too. They are no work for a scheduler."""
    own = data.variables[name] if isinstance(data, xr.Dataset) else data[name].variable
    return (own.compute(scheduler="sync") if own.chunks else own).values


_EARLY = 10  # seconds


def nominal_times(data: xr.Dataset) -> np.ndarray:
    """The times, without the seconds by which the stamps of single files run late or early.

    Frames with a cadence already lie on their slots.
    """
    times = times_of(data)
    loose = data["cadence"].values == 0 if "cadence" in data.coords else True
    minutes = np.where(loose, (times + _EARLY) // MINUTE * MINUTE, times)
    return minutes if np.all(np.diff(minutes) > 0) else times
