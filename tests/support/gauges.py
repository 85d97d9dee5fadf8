"""Gauges for tests, and the five methods written out plainly, one target at a time."""

import numpy as np
import pandas as pd

from reproc.conventions.cartesian import grid_of
from reproc.conventions.stations import station_series
from reproc.conventions.timeline import time_coords
from reproc.times import parse_instant

METHODS = ("mean_field", "additive", "kriged", "ked", "scaled")


def gauges_at(lon, lat, values, first="2024-06-01T01:00", seconds=3600):
    """From (time, station) values."""
    values = np.asarray(values, np.float32)
    ends = parse_instant(first) + seconds * np.arange(len(values))
    along = time_coords(ends, cadence=seconds, starts=ends - seconds)
    return station_series({"ACRR": values}, along, [f"g{n}" for n in range(len(lon))], lon, lat)


def gauges_on(maps, rows, columns, values, **options):
    """At the centres of these pixels."""
    grid = grid_of(maps)
    return gauges_at(*grid.to_lonlat(grid.x[columns], grid.y[rows]), values, **options)


def write_gauges(gauges, path):
    table = gauges["ACRR"].to_dataframe().reset_index().dropna(subset="ACRR")
    hours = (table["time"] - table["start_time"]) / pd.Timedelta("1h")
    table = table.assign(end=table["time"].dt.strftime("%Y-%m-%dT%H:%MZ"), hours=hours)
    table = table.rename(columns={"longitude": "lon", "latitude": "lat", "ACRR": "mm"})
    table[["station", "lon", "lat", "end", "hours", "mm"]].to_csv(path, index=False)
    return path


def plain_estimate(method, place, radar, places, gauge, at_gauges):
    """Places are in km. The kriging systems are the primal ones, which the product does not use."""
    if method == "mean_field":
        return radar * (
            gauge.sum() / at_gauges.sum() if min(gauge.sum(), at_gauges.sum()) > 1 else 1
        )
    distances = np.linalg.norm(places - place, axis=1)
    near = np.argsort(distances)[: {"additive": 4, "scaled": 12}.get(method, 20)]
    d, g, r, size = distances[near], gauge[near], at_gauges[near], near.size
    if method == "additive":
        return max(radar + np.average(g - r, weights=1 / np.maximum(d, 1e-9) ** 2), 0)
    reach = 15 if method == "scaled" else 30
    between = 0.9 * np.exp(-np.linalg.norm(places[near, None] - places[near], axis=2) / reach)
    np.fill_diagonal(between, 1)
    to_target = 0.9 * np.exp(-d / reach)
    if method == "scaled":
        error = np.linalg.solve(between, to_target) @ ((g - r) / np.sqrt(r + 0.5))
        return max(radar + np.sqrt(radar + 0.5) * error, 0)
    drifts = method == "ked" and r.std() >= 0.05
    sides = np.array([np.ones(size), r][: 1 + drifts])
    system = np.block([[between, sides.T], [sides, np.zeros((len(sides),) * 2)]])
    weights = np.linalg.solve(system, [*to_target, *[1, radar][: 1 + drifts]])[:size]
    return max(weights @ g if drifts else radar + weights @ (g - r), 0)
