"""`extract`: series at points, and means over catchments."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from reproc import storage
from reproc.checks import share
from reproc.conventions.cartesian import grid_of
from reproc.conventions.stations import has_stations, station_coords, stations_of
from reproc.conventions.variables import quantities_of
from reproc.errors import InputError, ParameterError
from reproc.extras import library, require
from reproc.formats.datasets.describing import naming
from reproc.formats.datasets.finding import with_side_files
from reproc.formats.shapes import TABLES, read_shapes
from reproc.formats.stations.keys import read_station_keys
from reproc.formats.stations.tabular import read_positions
from reproc.geometry.grid import Grid
from reproc.geometry.memory import remembered
from reproc.gridding.resampling import gridded, in_decibels, is_class
from reproc.kinds.step import FrameStep
from reproc.lazy.tiles import lazy
from reproc.stations.sampling import Cover, over_areas, pixels_under, report_outside


class Parameters(NamedTuple):
    id: str | None
    crs: str | None
    layer: str | None
    accept: float


class _Places(NamedTuple):
    stations: xr.Dataset
    areas: Cover | None  # None for points


def extract(
    data: xr.Dataset,
    *,
    at: xr.Dataset | storage.Location,
    id: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
    accept: float = 0.5,
) -> xr.Dataset:
    """The fields over `time` and `station`: at points, or as area-weighted means over polygons.

    `at` is stations, a table of positions, or a shapefile, GeoJSON or GeoPackage. `id` is the field
    that names its rows; without one they are numbered from 0. `crs` replaces the file's own, and
    `layer` chooses one of several.

    A point takes the pixel that holds it. A polygon's mean is over its valid part, whose share is
    `valid_share`, and is nodata if that is below `accept`. Reflectivity is averaged in Z.
    """
    parameters, data = _check(at, id, crs, layer, accept), gridded(data)
    grid = replace(grid_of(data))
    stations, areas = _places(at, parameters, grid)
    cover, variables = areas or pixels_under(grid, stations), {}
    if areas:
        report_outside(areas, stations["station"].values, "polygon")
    for name, field in _fields(data, bool(areas)).items():
        frames = lazy(field.data if field.ndim == 3 else field.data.reshape(-1, *grid.shape))
        decibels = bool(areas) and in_decibels(name, field)
        made = over_areas(frames, cover, parameters.accept, decibels)
        dims, shape = (*field.dims[:-2], "station"), (*field.shape[:-2], cover.wholes.size)
        attrs = {k: v for k, v in field.attrs.items() if k not in ("grid_mapping", "odim_encoding")}
        variables[name] = xr.Variable(dims, made[0].reshape(shape), attrs)
        if areas and "valid_share" not in variables:
            about = {"long_name": "share of the area with valid data", "units": "1"}
            variables["valid_share"] = xr.Variable(dims, made[1].reshape(shape), about)
    kept = {n: own.variable for n, own in data.coords.items() if not {"x", "y"} & set(own.dims)}
    del kept["crs"]
    return xr.Dataset(variables, kept | stations_of(stations), data.attrs)


def _check(at: Any, id: str | None, crs: Any, layer: str | None, accept: float) -> Parameters:
    if isinstance(at, str) and os.path.isabs(at) and not at.lower().endswith(TABLES):
        require("catchments")
    return Parameters(id, read_station_keys(crs=crs).crs, layer, share("accept", accept))


def _fields(data: xr.Dataset, has_areas: bool) -> dict[str, xr.Variable]:
    fields = {name: data[name].variable for name in quantities_of(data)}
    fields = {n: f for n, f in fields.items() if "x" in f.dims and f.dtype.kind != "M"}
    if has_areas and (classes := [n for n, field in fields.items() if is_class(n, field)]):
        raise InputError(f"{classes[0]} has no mean over an area. Extract it at points.")
    return {name: field.transpose(..., "y", "x") for name, field in fields.items()}


def _places(at: Any, parameters: Parameters, grid: Grid) -> _Places:
    if has_stations(at):
        return _Places(at, None)
    if not isinstance(at, str | os.PathLike):
        raise ParameterError("at", "it must be stations, or a file of points or polygons.")
    url = storage.locate(at)
    return _read(url, tuple(with_side_files(url)), parameters._replace(accept=0), grid)


@remembered
def _read(url: str, _versions: object, parameters: Parameters, grid: Grid) -> _Places:
    if url.lower().endswith(TABLES):
        keys = read_station_keys(
            {"station": parameters.id} if parameters.id else None, crs=parameters.crs
        )
        with naming(url):
            positions = read_positions(url, keys)
        return _Places(_stations(list(positions), np.array(list(positions.values()))), None)
    names, shapes = read_shapes(url, *parameters[:3])
    shapely = library("shapely", "catchments")
    centres = shapely.bounds(shapely.centroid(shapes))[:, :2]
    if (shapely.get_type_id(shapes) <= 0).all() or (shapely.get_num_coordinates(shapes) <= 1).all():
        return _Places(_stations(names, centres), None)
    if np.isin(shapely.get_dimensions(shapes), (0, 1)).any():
        raise InputError(
            f"{url}: it holds lines, or mixes shapes. Keep its points or its polygons."
        )
    return _Places(_stations(names, centres), _cover(shapes, grid))


def _stations(names: list[Any], places: np.ndarray) -> xr.Dataset:
    return xr.Dataset(coords=station_coords(names, *places.T))


def _cover(shapes: np.ndarray, grid: Grid) -> Cover:
    """The share of each pixel that each polygon covers, found in the grid's rows and columns."""
    shapely, exact = (library(name, "catchments") for name in ("shapely", "exactextract"))
    shapes = shapely.transform(shapes, lambda points: _in_pixels(points, grid))
    held = np.flatnonzero(np.isfinite(shapely.bounds(shapes)).all(axis=1))
    mended = shapely.make_valid(shapes[held], method="structure", keep_collapsed=False)
    held, mended = held[shapely.area(mended) > 0], mended[shapely.area(mended) > 0]
    features = [{"type": "Feature", "geometry": own.__geo_interface__} for own in mended]
    raster = exact.raster.NumPyRasterSource(np.zeros(grid.shape, np.uint8))
    found = exact.exact_extract(raster, features, ["cell_id", "coverage"]) if features else []
    cells, shares = (
        np.concatenate([np.zeros(0), *(one["properties"][key] for one in found)])
        for key in ("cell_id", "coverage")
    )
    owners = np.repeat(held, [len(one["properties"]["cell_id"]) for one in found]).astype(int)
    rows, columns = (own.astype(np.int32) for own in np.divmod(cells, grid.nx))
    weights = shares * (np.cos(np.radians(grid.y))[rows] if grid.crs.is_geographic else 1)
    # What lies off the grid weighs as what lies on it.
    inside, weighed = (np.bincount(owners, own, len(shapes)) for own in (shares, weights))
    wholes = np.ones(len(shapes))
    wholes[held] = shapely.area(mended) * weighed[held] / np.maximum(inside[held], 1e-300)
    return Cover(owners, rows, columns, weights.astype(np.float32), wholes)


def _in_pixels(points: np.ndarray, grid: Grid) -> np.ndarray:
    x, y = grid.from_lonlat(points[:, 0], points[:, 1])
    if grid.crs.is_geographic:
        opposite = (grid.west + grid.east) / 2 - 180
        x = (x - opposite) % 360 + opposite
    return np.column_stack([(x - grid.west) / grid.dx, (y - grid.south) / grid.dy])


STEP = FrameStep(extract, _check, names_or_files=("at",), uses_quality=False)
