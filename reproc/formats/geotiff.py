"""Maps as cloud-optimised GeoTIFF, with a named band for each variable, time and group."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from reproc import storage
from reproc.conventions.cartesian import grid_of
from reproc.conventions.portable import with_finite_undetect
from reproc.conventions.timeline import periods_of, present_of, times_of, with_time_axis
from reproc.conventions.variables import quantities_of
from reproc.errors import InputError
from reproc.extras import library
from reproc.formats.datasets.opening import adopted
from reproc.geometry.datums import crs_of, datum_shift, proj_string
from reproc.geometry.grid import Grid
from reproc.times import format_instant, to_datetime, to_seconds

UNDETECT = -32.0  # dBZ; −inf would spoil every statistic of a GIS
_SUFFIXES = (".tif", ".tiff")
_MOST_BANDS = 10_000
_PIXELS = 2**25  # computed at once


class _Band(NamedTuple):
    name: str
    attrs: dict[str, str]
    values: Any


def write_geotiff(
    data: xr.Dataset | xr.DataArray, target: storage.Location, *, undetect: float = UNDETECT
) -> list[str]:
    """Write maps as cloud-optimised GeoTIFF, and return the paths of the files.

    A `target` that ends in .tif is one file, with a band for each variable, time and group. Any
    other is a folder, which gets YYYY/MM/DD/*.tif for every frame that is present. Nodata is NaN,
    and reflectivity is `undetect` dBZ where there is no echo.
    """
    url, data = storage.locate(target), _maps(data)
    if not url.lower().endswith(_SUFFIXES) and "time" in data.coords:
        written = dask.compute(*frame_writes(data, url, undetect))
        return [path for paths in written for path in paths]
    data = with_finite_undetect(
        data.squeeze("time") if data.sizes.get("time") == 1 else data, undetect
    )
    _write(url, grid_of(data), _tags(data), list(_bands(data)))
    return [url]


def frame_writes(data: xr.Dataset, folder: str, undetect: float) -> list[Any]:
    """Delayed tasks that each write one frame, and return its path in a list."""
    data = with_finite_undetect(with_time_axis(data), undetect)
    grid, paths, writes = grid_of(data), frame_paths(data, folder, times_of(data).tolist()), []
    for n in np.flatnonzero(present_of(data)):
        frame = data.isel(time=n)
        bands = list(_bands(frame))
        write = partial(_write_frame, paths[n], grid, _tags(frame), [own[:2] for own in bands])
        writes.append(dask.delayed(write, pure=False)(*(own.values for own in bands)))
    return writes


def frame_paths(data: xr.Dataset, folder: str, times: Sequence[int]) -> list[str]:
    stem, moments = storage.safe_name(quantities_of(data)[0]), map(to_datetime, times)
    return [storage.join(folder, f"{at:%Y/%m/%d}/{stem}_{at:%Y%m%dT%H%M%S}Z.tif") for at in moments]


def refuse_unfit(data: Any) -> None:
    if "ob_tran" in proj_string(grid_of(_maps(data)).projdef):
        raise InputError("GeoTIFF cannot state a rotated pole. Use regrid first, or netcdf.")


def _maps(data: Any) -> xr.Dataset:
    data = adopted(data)
    data = data.to_dataset(name=data.name or "data") if isinstance(data, xr.DataArray) else data
    if not isinstance(data, xr.Dataset) or not {"y", "x"} <= set(data.dims):
        raise InputError("GeoTIFF holds maps only. Put volumes through ppi, or choose netcdf.")
    return data


def _bands(data: xr.Dataset) -> Iterator[_Band]:
    """The fields proper first. Times, such as that of a maximum, do not fit a band."""
    for name in dict.fromkeys([*quantities_of(data), *map(str, data.data_vars)]):
        if {"y", "x"} <= set(data[name].dims) and data[name].dtype.kind in "fiub":
            field = data[name].transpose(..., "y", "x")
            keys = "units", "long_name", "standard_name", "undetect_as", "flag_meanings"
            attrs = {key: str(field.attrs[key]) for key in keys if key in field.attrs}
            for cell in np.ndindex(*field.shape[:-2]):
                labels = (_label(field[d][n]) for d, n in zip(field.dims, cell, strict=False))
                yield _Band(" ".join([name, *labels]), attrs, field.data[cell])


def _label(coordinate: xr.DataArray) -> str:
    value = coordinate.values
    if value.dtype.kind == "M":
        return format_instant(int(to_seconds(value)))
    return f"{coordinate.name}={value.item():{'g' * (value.dtype.kind == 'f')}}"


def _tags(data: xr.Dataset) -> dict[str, str]:
    tags = {"source": str(data.attrs["source"])} if "source" in data.attrs else {}
    if "time" in data.coords and "time" not in data.dims:
        frame = with_time_axis(data)
        tags["time"] = format_instant(end := times_of(frame)[0])
        if "start_time" in data.coords:
            tags["start_time"] = format_instant(end - periods_of(frame)[0])
    return tags


def _write_frame(url: str, grid: Grid, tags: dict[str, str], about: Any, *values: Any) -> list[str]:
    _write(
        url,
        grid,
        tags,
        [_Band(own[0], own[1], one) for own, one in zip(about, values, strict=True)],
    )
    return [url]


def _write(url: str, grid: Grid, tags: dict[str, str], bands: Sequence[_Band]) -> None:
    """A few bands at a time into a plain file, which GDAL then lays out with its overviews."""
    rasterio, copying = library("rasterio", "geotiff"), library("rasterio.shutil", "geotiff")
    if len(bands) > _MOST_BANDS:
        raise InputError(
            f"{url}: {len(bands):,} bands are too many. Give a folder, or select some."
        )
    if "ob_tran" in proj_string(grid.projdef):
        raise InputError(
            f"{url}: GeoTIFF cannot state a rotated pole. Use regrid first, or netcdf."
        )
    # A datum that is only named gets the shift that reproc used, unless a code says it all.
    is_spelt = datum_shift(grid.projdef) and not grid.projdef.upper().startswith("EPSG:")
    crs = crs_of(proj_string(grid.projdef) if is_spelt else grid.projdef).to_wkt()
    place = {
        "crs": crs,
        "transform": rasterio.Affine(grid.dx, 0, grid.west, 0, -grid.dy, grid.north),
    }
    form = {"dtype": "float32", "nodata": np.nan, "interleave": "band", "bigtiff": "if_safer"}
    with (
        storage.atomic_file(url) as draft,
        tempfile.TemporaryDirectory(prefix="reproc-") as scratch,
    ):
        plain, size = os.path.join(scratch, "plain.tif"), (grid.nx, grid.ny, len(bands))
        with rasterio.open(plain, "w", "GTiff", *size, **place, **form) as file:
            file.update_tags(**tags)
            _fill(file, bands, max(_PIXELS // (grid.nx * grid.ny), 1))
        options = {"compress": "deflate", "resampling": "nearest", "bigtiff": "if_safer"}
        copying.copy(plain, str(draft), driver="COG", **options)


def _fill(file: Any, bands: Sequence[_Band], together: int) -> None:
    for _, group in groupby(enumerate(bands), lambda pair: pair[0] // together):
        numbers, own = zip(*group, strict=True)
        arrays = [band.values for band in own]
        arrays = dask.compute(*arrays) if any(map(dask.is_dask_collection, arrays)) else arrays
        for number, band, values in zip(numbers, own, arrays, strict=True):
            file.write(np.asarray(values, np.float32), number + 1)
            file.set_band_description(number + 1, band.name)
            file.set_band_unit(number + 1, band.attrs.get("units", ""))
            file.update_tags(number + 1, **band.attrs)
