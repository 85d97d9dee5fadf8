"""Terrain heights at any places, from a raster or from tiles of one, in any CRS."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from reproc.errors import InputError, warn
from reproc.extras import library
from reproc.formats.datasets.files import open_bytes
from reproc.geometry.datums import crs_of, projection
from reproc.storage import is_remote

_WINDOW = 2048  # pixels along the side of what is read at once
_DEEPEST = -500  # metres; anything lower is a code for the sea or for no data


class Tile(NamedTuple):
    url: str
    version: str  # so that what is remembered of a tile goes when it changes
    crs: str
    to_pixels: tuple[float, ...]  # the affine map from x and y to column and row
    shape: tuple[int, int]

    def pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows and columns, with their fractions, and which of them lie on the tile."""
        a, b, c, d, e, f = self.to_pixels
        with np.errstate(invalid="ignore"):
            rows, columns = d * x + e * y + f, a * x + b * y + c
        inside = (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])
        return rows, columns, inside


def tile_at(url: str, version: str, crs: str | None) -> Tile:
    with _opened(url) as file:
        if file.transform.is_identity:
            raise InputError(f"{url}: it is not on a map. Give it its place with `gdal_translate`.")
        stated = crs or (file.crs and file.crs.to_wkt())
        if not stated and (max(map(abs, file.bounds)) > 360 or file.res[0] >= 1):
            raise InputError(f"{url}: it does not state its coordinate system. Give `crs`.")
        return Tile(url, version, stated or "", tuple(~file.transform)[:6], file.shape)


def warn_of_assumptions(tiles: Sequence[Tile]) -> None:
    if bare := [tile.url for tile in tiles if not tile.crs]:
        warn(f"{bare[0]} states no coordinate system, and is taken as WGS 84. See `crs`.")


def covered(tiles: Sequence[Tile], lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return np.any([tile.pixels(x, y)[2] for tile, x, y in _placed(tiles, lon, lat)], axis=0)


def heights_at(tiles: Sequence[Tile], lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Bilinear, also across the seams of tiles. NaN where there is no terrain."""
    heights = np.full(lon.shape, np.nan)
    for tile, x, y in _placed(tiles, lon, lat):
        rows, columns, inside = tile.pixels(x, y)
        if (inside := inside & np.isnan(heights)).any():
            kin = [tile, *(other for other in tiles if other.crs == tile.crs and other is not tile)]
            heights[inside] = _bilinear(kin, rows[inside] - 0.5, columns[inside] - 0.5)
    return heights


def _placed(
    tiles: Sequence[Tile], lon: np.ndarray, lat: np.ndarray
) -> Iterator[tuple[Tile, Any, Any]]:
    places = {"": (lon, lat)}
    for tile in tiles:
        if tile.crs not in places:
            own = crs_of(tile.crs)
            metres = 1 if own.is_geographic else own.axis_info[0].unit_conversion_factor
            x, y = projection(tile.crs)(lon, lat)
            places[tile.crs] = x / metres, y / metres
        yield tile, *places[tile.crs]


def _bilinear(tiles: Sequence[Tile], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`rows` and `columns` count from the centre of the first tile's first pixel."""
    steps = np.indices((2, 2)).reshape(2, 4, 1)
    down, across = np.floor(rows) + steps[0], np.floor(columns) + steps[1]
    weights = (1 - abs(rows - down)) * (1 - abs(columns - across))
    to_map = np.linalg.inv([tiles[0].to_pixels[:3], tiles[0].to_pixels[3:], (0, 0, 1)])
    x, y = (a * (across + 0.5) + b * (down + 0.5) + c for a, b, c in to_map[:2])
    corners = np.full(x.shape, np.nan, np.float32)
    for tile in tiles:
        own_rows, own_columns, inside = tile.pixels(x, y)
        if (inside := inside & np.isnan(corners)).any():
            corners[inside] = _read(
                tile, own_rows[inside].astype(int), own_columns[inside].astype(int)
            )
    weights = np.where(np.isnan(corners), 0, weights)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(corners) * weights).sum(axis=0) / weights.sum(axis=0)


def _read(tile: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    values, windows = np.empty(rows.size, np.float32), rows // _WINDOW << 32 | columns // _WINDOW
    with _opened(tile.url) as file:
        for own in (np.flatnonzero(windows == window) for window in np.unique(windows)):
            box = [(int(axis[own].min()), int(axis[own].max()) + 1) for axis in (rows, columns)]
            part = file.read(1, window=tuple(box), masked=True).astype(np.float32).filled(np.nan)
            values[own] = part[rows[own] - box[0][0], columns[own] - box[1][0]]
        feet = str(file.units[0]).lower() in ("ft", "foot", "feet", "us survey foot")
        values = (values * file.scales[0] + file.offsets[0]) * (0.3048 if feet else 1)
    return np.where(values < _DEEPEST, np.nan, values)


@contextmanager
def _opened(url: str) -> Iterator[Any]:
    rasterio = library("rasterio", "geotiff")
    with ExitStack() as stack:
        try:
            source = stack.enter_context(open_bytes(url)) if is_remote(url) else url
            yield stack.enter_context(rasterio.open(source))
        except OSError as error:
            raise InputError(
                f"{url}: cannot be read as terrain ({error}). Check the file."
            ) from None
