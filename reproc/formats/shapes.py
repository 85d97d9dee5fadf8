"""Points, lines and polygons from shapefiles, GeoJSON and GeoPackage, in WGS 84."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from reproc import storage
from reproc.errors import InputError, suggest
from reproc.extras import library
from reproc.formats.stations.readings import in_degrees

TABLES = (".csv", ".txt", ".tsv", ".gz")  # of positions, which need no GIS library
_USUAL_IDS = ("station", "id")


class Shapes(NamedTuple):
    names: list[Any]
    geometries: np.ndarray  # shapely's; None where a row has none


def read_shapes(url: str, id: str | None, crs: str | None, layer: str | None) -> Shapes:
    """They are named by the field `id`, by one called station or id, or else by their row."""
    pyogrio, shapely = (library(name, "catchments") for name in ("pyogrio", "shapely"))
    if not storage.exists(url):
        raise InputError(f"{url}: there is no such file. Check the path.")
    source = storage.read_bytes(url) if storage.is_remote(url) else url
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of heights and open rings, which do no harm here
            if layer is None and (layers := pyogrio.list_layers(source)[:, 0].tolist())[1:]:
                raise InputError(f"it has several layers. Choose a `layer`: {', '.join(layers)}.")
            about, _, packed, fields = pyogrio.raw.read(source, layer=layer, force_2d=True)
        if packed is None or not len(packed):
            raise InputError("it holds no points, lines or polygons.")
        if not (crs := crs or about["crs"]):
            raise InputError("it does not state its coordinate system. Give `crs`: EPSG:3035.")
        geometries = shapely.from_wkb(packed, on_invalid="fix")
        geometries = shapely.transform(geometries, lambda xy: _in_degrees(xy, crs))
        return Shapes(
            _names(dict(zip(about["fields"], fields, strict=True)), id, packed), geometries
        )
    except (RuntimeError, InputError) as error:
        raise InputError(f"{url}: {error}") from None


def _in_degrees(points: np.ndarray, crs: str) -> np.ndarray:
    if crs == "EPSG:4326" and (abs(points[:, 1]) > 90).any():  # as GeoJSON is taken to be
        raise InputError("its coordinates are not in degrees. Name their system with `crs`.")
    return in_degrees(points[:, 0].copy(), points[:, 1].copy(), crs)


def _names(fields: dict[str, np.ndarray], asked: str | None, rows: np.ndarray) -> list[Any]:
    by_name = {name.casefold(): values.tolist() for name, values in fields.items()}
    for name in [asked.casefold()] if asked else _USUAL_IDS:
        values = by_name.get(name, [])
        if len({own for own in values if own is not None and own == own}) == len(rows):
            return [int(own) if isinstance(own, float) and own % 1 == 0 else own for own in values]
    if asked and asked.casefold() in by_name:
        raise InputError(
            f"the field {asked} is empty or repeated in some rows. Choose another `id`."
        )
    if asked:
        raise InputError(f"it has no field {asked}. {suggest(asked, fields)}")
    return list(range(len(rows)))
