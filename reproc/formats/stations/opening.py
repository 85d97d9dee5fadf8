"""`open_stations`."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from reproc.errors import warn
from reproc.formats.datasets.finding import find
from reproc.formats.stations.keys import read_station_keys
from reproc.formats.stations.table import StationTable, write_table
from reproc.storage import Location
from reproc.times import Duration

_MOST_IN_MEMORY = 2**24  # values


def open_stations(
    path: Location | Sequence[Location],
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    valid: Mapping[str, Any] | None = None,
    positions: Location | Mapping[Any, Sequence[float]] | None = None,
    crs: Any = None,
    units: str | None = None,
    missing: Any = None,
    trace: Any = None,
    label: Literal["start", "middle", "end"] | None = None,
    sum_over: Duration | None = None,
    time_of_day: str | None = None,
    time_zone: str | None = None,
    shift: Duration | None = None,
    day_first: bool | None = None,
    repeated_hour: Literal["summer_first", "winter_first", "drop"] | None = None,
) -> xr.Dataset:
    """Open rain gauges from tables of text or from NetCDF: a path, a URL, a pattern or a list.

    The result holds ACRR in mm over `time` and `station`, with `longitude` and `latitude`. A table
    with the columns station, lon, lat, end, hours and mm needs no key.

    `columns` names the `station`, `time` (one or several), `value`, `longitude`, `latitude` and
    `hours`. `valid` lists, by column, the flags of the rows that count. `positions` is a second
    table, or a mapping from station to (x, y), in `crs`. `missing` and `trace` list the codes for
    no reading and for too little rain to measure, and `units` are such as 0.1 mm.

    `label` is the part of its period that a time marks, `sum_over` the period's length, and
    `time_of_day` the time that a bare date stands for. `time_zone` is an offset or a place, and
    `shift` moves all times. `day_first` and `repeated_hour` settle what is ambiguous.
    """
    timing = label, sum_over, time_of_day, time_zone, shift, day_first, repeated_hour
    keys = read_station_keys(columns, valid, positions, crs, units, missing, trace, *timing)
    scratch = tempfile.TemporaryDirectory(prefix="reproc-stations-")
    try:
        write_table([one.url for one in find(path)], keys, Path(scratch.name))
    except BaseException:
        scratch.cleanup()
        raise
    table = StationTable(Path(scratch.name), scratch)
    for remark in table.remarks:
        warn(remark)
    if table.ends.size * len(table.names) > _MOST_IN_MEMORY:
        return table.dataset(lazy=True)
    with scratch:
        return table.dataset()
