"""Matching the frames of products that come from different files."""

import numpy as np
import xarray as xr

from reproc.conventions.timeline import times_of
from reproc.times import MINUTE

_EARLY = 10  # seconds


def nominal_times(data: xr.Dataset) -> np.ndarray:
    """The times, without the seconds by which the stamps of single files run late or early.

    Frames with a cadence already lie on their slots.
    """
    times = times_of(data)
    loose = data["cadence"].values == 0 if "cadence" in data.coords else True
    minutes = np.where(loose, (times + _EARLY) // MINUTE * MINUTE, times)
    return minutes if np.all(np.diff(minutes) > 0) else times
