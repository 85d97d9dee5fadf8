"""`open_dataset`, and the same for a Dataset that a user hands to a step."""

from collections.abc import Sequence
from datetime import date
from typing import Any, Literal
from uuid import uuid4

import xarray as xr

from reproc.conventions.cartesian import grid_coords
from reproc.conventions.portable import restored
from reproc.conventions.stations import has_stations
from reproc.conventions.variables import ORIGINAL_NAME
from reproc.errors import InputError
from reproc.formats.datasets import files, wrf
from reproc.formats.datasets.describing import IN_MEMORY, describe, header_of, naming
from reproc.formats.datasets.finding import find
from reproc.formats.datasets.grids import place_of
from reproc.formats.datasets.keys import Keys, read_keys
from reproc.formats.datasets.series import DatasetSeries
from reproc.formats.datasets.variables import fields_in
from reproc.geometry.grid import Grid
from reproc.storage import Location
from reproc.times import Duration

_BLOCK_VALUES = 2**23
_OUR_COORDINATES = ("crs", "present", "cadence", "start_time", "time_bnds")


def open_dataset(
    path: Location | Sequence[Location] | xr.Dataset | xr.DataArray,
    *,
    quantity: str | None = None,
    bbox: Sequence[float] | None = None,
    label: Literal["start", "middle", "end"] | None = None,
    sum_over: Duration | None = None,
    running_total: bool | Duration | date | Sequence[str] | None = None,
    units: str | None = None,
    group: str | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """Open NetCDF, zarr, GRIB or GeoTIFF lazily: a path, a URL, a pattern, a list or a Dataset.

    Rain comes as ACRR in mm, labelled by the end of its period, or as RATE in mm/h. `quantity` is
    a variable's name or standard name, or ACRR, RATE or DBZH; `bbox` is west, south, east, north.

    The other keys say what the files leave out. `label` is the part of a period that its time
    marks, and `sum_over` its length: a duration or `month`. `running_total` is true for totals
    that keep adding up, or says when they restart: `1d`, `06:00`, `month`, `never` or a date.
    `units` and `crs` replace the file's, and `group` names a group within it.
    """
    keys = read_keys(quantity, bbox, label, sum_over, running_total, units, group, crs)
    if isinstance(path, xr.Dataset | xr.DataArray):
        return _series_of(_as_dataset(path), keys).dataset()
    return DatasetSeries([describe(one.url, keys) for one in find(path)], keys).dataset()


def adopted(data: Any, quantity: str | None = None) -> Any:
    """Maps that were opened with xarray, in the form that steps take. All else as it is.

    `quantity` still finds the field afterwards, if it was the name of its variable.
    """
    if not isinstance(data, xr.Dataset | xr.DataArray) or "azimuth" in data.dims:
        return data
    dataset = _as_dataset(data)
    if files.is_ours(dataset) or has_stations(dataset):
        loose = [name for name in _OUR_COORDINATES if name in dataset.data_vars]
        own = restored(dataset.set_coords(loose) if loose else dataset)
        return data if own is dataset else own
    if not fields_in(dataset) or ({"y", "x"} <= set(dataset.dims) and not _is_placed(dataset)):
        return data  # plain arrays, which some steps can use
    try:
        series = _series_of(dataset, Keys(quantity))
    except InputError as error:
        hint = " Keys go to reproc.open_dataset(data, ...), whose result the step takes."
        raise InputError(f"{error}{hint * ('`' in str(error))}") from None
    result = series.dataset()
    result[series.kind].attrs[ORIGINAL_NAME] = quantity or series.headers[0].terms[0][0]
    return result


def map_of(data: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """Something with our coordinates x, y and crs, for a step that needs the grid alone."""
    dataset = _as_dataset(data)
    if files.is_ours(dataset) or "azimuth" in data.dims or not (fields := fields_in(dataset)):
        return adopted(data)
    with naming(IN_MEMORY):
        dataset = wrf.as_cf(dataset) if wrf.is_wrf(dataset) else dataset
        place = place_of(dataset, "RAINNC" if "RAINNC" in fields else next(iter(fields)), None)
    return xr.Dataset(coords=grid_coords(Grid(*place.grid)))


def _as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    return data if isinstance(data, xr.Dataset) else data.to_dataset(name=data.name or "data")


def _is_placed(data: xr.Dataset) -> bool:
    try:
        place_of(data, next(iter(fields_in(data))), None)
    except InputError:
        return False
    return True


def _series_of(data: xr.Dataset, keys: Keys) -> DatasetSeries:
    with naming(IN_MEMORY):
        packed = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
        if any(packed & set(values.attrs) for values in data.data_vars.values()):
            data = xr.decode_cf(data, decode_times=False, decode_timedelta=False)
        files.check_usable(data)
        header = header_of(data, keys, IN_MEMORY, "", None)
    place = header.place
    frames = max(_BLOCK_VALUES // (place.y.size * place.x.size), 1)
    chunks = dict.fromkeys(header.times.dims[:1] if header.times else (), frames)
    names = [name for name in (*dict(header.terms), *header.others) if not data[name].chunks]
    lazy = {name: data[name].variable for name in names}
    for name, field in lazy.items():  # under a random name, since hashing would read them
        own = {dim: chunks.get(str(dim), -1) for dim in field.dims}
        lazy[name] = field.chunk(own, name=f"open-dataset-{uuid4().hex}")
    return DatasetSeries([header], keys, data.assign(lazy))
