"""Each gauge beside the radar's pixel that holds it, on the radar's periods."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from reproc.conventions.cartesian import DIMS, grid_of
from reproc.geometry.grid import Grid
from reproc.lazy.mapping import Cutout, Job, map_jobs
from reproc.lazy.tiles import lazy, spans
from reproc.stations.matching import Sums, added_up, require_nested, sums_of
from reproc.stations.sampling import at_points, map_places, pixels_under
from reproc.store.blocks import unshared

_EARTH_KM = 6371.0
_SURELY_WET = 10.0  # mm of the radar, under which a gauge cannot have stayed dry
_TOO_MUCH = 10.0, 25.0  # no gauge has more than so many times the radar's sum, and so many mm


class Pairs(NamedTuple):
    """(time, station), in the chunks of the radar's frames."""

    gauge: da.Array  # NaN where it is missing
    radar: da.Array
    usable: da.Array  # the gauge again, but NaN also without radar, or where it is implausible
    places: np.ndarray  # (station, 3), in km


def pairs_of(data: xr.Dataset, gauges: xr.Dataset, screen: bool) -> Pairs:
    frames, grid, own = lazy(data["ACRR"].transpose(*DIMS).data), grid_of(data), sums_of(gauges)
    is_split = own.longest > sums_of(data, frames).longest
    # A day of frames would otherwise wait in memory for the day's gauges.
    values = at_points(unshared(frames) if is_split else frames, pixels_under(grid, gauges))
    radar, chunks = sums_of(data, values), frames.chunks[0]
    if is_split:
        require_nested(radar, own, ("radar", "gauges"))
        totals = added_up(radar, own.starts, own.ends, (1,) * own.ends.size)
        at = own.ends.searchsorted(radar.ends).clip(max=own.ends.size - 1)
        inside = (own.starts[at] <= radar.starts) & (radar.ends <= own.ends[at])
    else:
        require_nested(own, radar, ("gauges", "radar"))
        own = Sums(added_up(own, radar.starts, radar.ends, chunks), radar.starts, radar.ends)
        totals, at, inside = values, np.arange(len(values)), np.ones(len(values), bool)
    jobs = []
    for span in spans(chunks):
        rows = at[slice(*span)]
        long = [Cutout(one, ((int(rows[0]), int(rows[-1]) + 1),)) for one in (own.values, totals)]
        keywords = {"rows": rows - rows[0], "inside": inside[slice(*span)], "screen": screen}
        jobs.append(Job([Cutout(values, (span,)), *long], keywords))
    kernel = _shared_out if is_split else _as_they_are
    gauge, usable = map_jobs(kernel, jobs, values.chunks, [np.float32] * 2)
    return Pairs(gauge, values, usable, _in_space(grid, *map_places(grid, gauges)))


def _as_they_are(
    radar: np.ndarray, gauge: np.ndarray, _: np.ndarray, *, screen: bool, **__: object
) -> tuple[np.ndarray, np.ndarray]:
    return gauge, np.where(_are_usable(gauge, radar, screen), gauge, np.float32("nan"))


def _shared_out(
    radar: np.ndarray,
    gauge: np.ndarray,
    totals: np.ndarray,
    *,
    rows: np.ndarray,
    inside: np.ndarray,
    screen: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """In proportion to the radar. Rain of which the radar saw nothing cannot be given a time."""
    gauge, totals = np.where(inside[:, None], gauge[rows], np.nan), totals[rows]
    with np.errstate(invalid="ignore", divide="ignore"):
        parts = np.where(gauge == 0, 0, gauge * (radar / totals.astype(np.float64)))
    usable = np.where(_are_usable(gauge, totals, screen), parts, np.nan)
    return parts.astype(np.float32), usable.astype(np.float32)


def _are_usable(gauge: np.ndarray, radar: np.ndarray, screen: bool) -> np.ndarray:
    """The rule looks at one pair alone, so that leaving a gauge out changes no other's verdict."""
    is_stuck = (gauge == 0) & (radar >= _SURELY_WET)
    is_wild = gauge > _TOO_MUCH[0] * radar + _TOO_MUCH[1]
    return np.isfinite(gauge) & np.isfinite(radar) & ~(screen & (is_stuck | is_wild))


def axes_in_space(grid: Grid, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each y and each x, the numbers from which `adjusted_map` makes a place."""
    if grid.crs.is_geographic:
        lon, lat = np.radians(x), np.radians(y)
        rows = _EARTH_KM * np.column_stack([np.cos(lat), 0 * lat, np.sin(lat)])
        return rows, np.column_stack([np.cos(lon), np.sin(lon)])
    return np.column_stack([1 + 0 * y, y / 1000, 0 * y]), np.column_stack([x / 1000, 0 * x])


def _in_space(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    (a, b, c), (u, v) = (own.T for own in axes_in_space(grid, x, y))
    return np.column_stack([a * u, a * v + b, c])
