"""Small Datasets in the form that steps take."""

from contextlib import contextmanager

import dask
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS, grid_coords
from reproc.conventions.timeline import time_coords
from reproc.conventions.variables import variable
from reproc.geometry.grid import Grid
from reproc.times import parse_instant

LAEA = "+proj=laea +lat_0=55 +lon_0=10 +ellps=WGS84 +units=m"


def frames(values, quantity="DBZH", first="2024-06-01T00:05", cadence=300, grid=None, **others):
    """A series from (time, y, x) values. Keyword arguments are further variables."""
    values = np.asarray(values, np.float32)
    grid = grid or Grid(LAEA, 0.0, 0.0, 1000.0, 1000.0, values.shape[2], values.shape[1])
    times = parse_instant(first) + cadence * np.arange(len(values))
    starts = times - cadence if quantity == "ACRR" else None
    return xr.Dataset(
        {
            name: variable(name, DIMS, np.asarray(data, np.float32))
            for name, data in {quantity: values, **others}.items()
        },
        {**time_coords(times, cadence=cadence, starts=starts), **grid_coords(grid)},
        {"source": "ORG:0", "object": "COMP", "product": "COMP"},
    )


@contextmanager
def nothing_computes():
    def refuse(*args, **kwargs):
        raise AssertionError("a lazy call computed")

    with dask.config.set(scheduler=refuse):
        yield
