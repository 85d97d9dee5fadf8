"""Small files in the manner of other producers."""

import numpy as np
import pandas as pd
import xarray as xr

import reproc
from reproc.conventions.cartesian import grid_of

LATITUDES, LONGITUDES = [50.2, 50.1, 50.0], [10.0, 10.1, 10.2, 10.3]
HOUR = pd.Timedelta("1h")


def field(name, series, times, starts=None, ends=None, **attrs):
    """On 3 × 4 cells. One number for each time is the same in all of them."""
    values = np.asarray(series, float)
    values = values if values.ndim == 3 else values[:, None, None] * np.ones((1, 3, 4))
    data = xr.Dataset(
        {name: (("time", "lat", "lon"), values, attrs)},
        {
            "time": times,
            "lat": ("lat", LATITUDES, {"units": "degrees_north"}),
            "lon": ("lon", LONGITUDES, {"units": "degrees_east"}),
        },
    )
    if starts is not None:
        data["time_bnds"] = ("time", "nv"), np.stack([starts, times if ends is None else ends], 1)
        data["time"].attrs["bounds"] = "time_bnds"
        data["time"].encoding = {"units": "hours since 2000-01-01", "dtype": "f8"}
    return data


def hours(count, first="2024-06-01 01:00"):
    return pd.date_range(first, periods=count, freq="h")


def hourly(series, first="2024-06-01 01:00"):
    times = hours(len(series), first)
    return field("rr", series, times, times - HOUR, units="mm")


def saved(data, path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    data.to_netcdf(path, **options)
    return path


def opened(path, **keys):
    return reproc.open_dataset(path, **keys).compute(scheduler="sync")


def sums(data):
    """Start, end and amount of each sum, in the north-western cell."""
    starts, ends = (data[key].dt.strftime("%m-%d %H:%M").values for key in ("start_time", "time"))
    amounts = data["ACRR"].values[:, 0, 0].astype(float).round(4).tolist()
    return list(zip(starts.tolist(), ends.tolist(), amounts, strict=True))


def place(data, row, column):
    grid = grid_of(data)
    return grid.to_lonlat(grid.x[column], grid.y[row])
