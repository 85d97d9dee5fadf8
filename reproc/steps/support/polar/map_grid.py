"""The `grid` argument of the steps that put volumes on a map."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import pyproj
import xarray as xr

from reproc.conventions.cartesian import grid_of
from reproc.errors import ParameterError, suggest
from reproc.geometry.grid import Grid, projection

GridRequest: TypeAlias = Mapping[str, Any] | xr.Dataset | None

MAX_PIXELS = 10**9
_SLIVER = 1e-4  # of a pixel: what rounding adds to an edge
_KEYS = ("projection", "pixel_size", "extent", "centre", "size")


def check_grid(request: Any) -> None:
    """Raise what would be wrong for any radar. A campaign may still hold a name here."""
    if not isinstance(request, str):
        map_grid(request, None, 1000.0)


def map_grid(request: GridRequest, site: tuple[float, float] | None, reach: float) -> Grid:
    """The grid asked for. What is not said follows from the radar's site and its reach in m."""
    if isinstance(request, xr.Dataset | xr.DataArray):
        return grid_of(request)
    if isinstance(request, Grid):
        return request
    options = _options(request)
    if "extent" in options:
        return _by_extent(options)
    centre = _centre(options["centre"]) if "centre" in options else site
    projdef = _projdef(options.get("projection") or _around(*(centre or (0, 0))))
    dx, dy = _pixel_size(options, projdef)
    x, y = _projected(projdef, centre) if centre else (0.0, 0.0)
    if "size" in options:
        width, height = _positive_pair("size", options["size"])
        nx, ny = _count(width, dx), _count(height, dy)
        return _sized(Grid(projdef, x - nx * dx / 2, y + ny * dy / 2, dx, dy, nx, ny))
    across, down = _half_size(projdef, centre, reach) if centre else (dx, dy)
    # On whole pixels from the origin, so that the grids of several radars line up.
    west, east = math.floor((x - across) / dx + _SLIVER), math.ceil((x + across) / dx - _SLIVER)
    south, north = math.floor((y - down) / dy + _SLIVER), math.ceil((y + down) / dy - _SLIVER)
    return _sized(Grid(projdef, west * dx, north * dy, dx, dy, east - west, north - south))


def _wrong(problem: str) -> ParameterError:
    return ParameterError("grid", problem)


def _options(request: Any) -> dict[str, Any]:
    if not isinstance(request, Mapping | None):
        raise _wrong(f"it must be data on the wanted grid, or a mapping of {', '.join(_KEYS)}.")
    options: dict[str, Any] = {}
    for typed, value in (request or {}).items():
        key = str(typed).casefold().replace("center", "centre")
        if key not in _KEYS:
            raise _wrong(f"'{typed}' is not known. {suggest(typed, _KEYS)}")
        if key in options:
            raise _wrong(f"'{typed}' is repeated. Keep one of the two.")
        options[key] = value
    return {key: value for key, value in options.items() if value is not None}


def _by_extent(options: Mapping[str, Any]) -> Grid:
    if "projection" not in options or options.keys() & {"centre", "size"}:
        raise _wrong("`extent` goes with a `projection`, and without `centre` or `size`.")
    projdef = _projdef(options["projection"])
    dx, dy = _pixel_size(options, projdef)
    west, south, east, north = _numbers("extent", options["extent"], 4, "west, south, east, north")
    if east <= west or north <= south:
        raise _wrong("`extent` is [west, south, east, north], with east and north the larger.")
    if projection(projdef).crs.is_geographic and (max(-south, north) > 90 or east - west > 360):
        raise _wrong("this projection's `extent` is in degrees. Give latitudes up to 90.")
    if east - west < dx or north - south < dy:
        raise _wrong("`extent` is less than a pixel. Give it in the projection's metres.")
    nx, ny = _count(east - west, dx), _count(north - south, dy)
    return _sized(Grid(projdef, west, north, dx, dy, nx, ny))


def _count(length: float, pixel: float) -> int:
    if length < pixel:
        raise _wrong("`size` is less than a pixel. Give both in the projection's metres.")
    return math.ceil(length / pixel - _SLIVER)


def _sized(grid: Grid) -> Grid:
    if grid.nx * grid.ny > MAX_PIXELS:
        raise _wrong(
            f"{grid.nx:,} x {grid.ny:,} pixels are over the limit of {MAX_PIXELS:,}. "
            "Check that `pixel_size` is in metres."
        )
    return grid


def _around(longitude: float, latitude: float) -> str:
    return f"+proj=aeqd +lat_0={latitude:.12g} +lon_0={longitude:.12g} +ellps=WGS84 +units=m"


def _projdef(asked: Any) -> str:
    text = f"EPSG:{asked}" if str(asked).isdigit() else str(asked).strip()
    try:
        crs = projection(text).crs
    except pyproj.exceptions.ProjError:
        raise _wrong(
            f"the projection '{text[:200]}' is not known. Give a PROJ string or an EPSG code."
        ) from None
    if not crs.is_geographic and crs.axis_info[0].unit_conversion_factor != 1:
        raise _wrong("the projection must be in metres or degrees. Use +units=m.")
    return text


def _pixel_size(options: Mapping[str, Any], projdef: str) -> tuple[float, float]:
    in_degrees = projection(projdef).crs.is_geographic
    dx, dy = _positive_pair("pixel_size", options.get("pixel_size", 1000))
    if in_degrees and max(dx, dy) > 10:
        raise _wrong("this projection is in degrees. Give a `pixel_size` such as 0.01.")
    if not in_degrees and min(dx, dy) < 10:
        raise _wrong(f"a `pixel_size` of {min(dx, dy):g} m is under 10. Write 1000 for 1 km.")
    return dx, dy


def _centre(value: Any) -> tuple[float, float]:
    longitude, latitude = _numbers("centre", value, 2, "longitude, latitude")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise _wrong("`centre` is [longitude, latitude] in degrees.")
    return longitude, latitude


def _projected(projdef: str, centre: tuple[float, float]) -> tuple[float, float]:
    x, y = projection(projdef)(*centre)
    if not (math.isfinite(x) and math.isfinite(y)):
        raise _wrong(f"the projection does not reach {centre[0]:g}°E {centre[1]:g}°N. Use another.")
    return round(x, 6) + 0.0, round(y, 6) + 0.0


def _half_size(projdef: str, centre: tuple[float, float], reach: float) -> tuple[float, float]:
    """How far the radar reaches in map units, whose scale need not be 1."""
    if projection(projdef).crs.is_geographic:
        degrees = reach / 110_500
        poleward = math.radians(min(abs(centre[1]) + degrees, 89))
        return degrees / math.cos(poleward), degrees
    factors = projection(projdef).get_factors(*centre)
    scale = round(max(factors.meridional_scale, factors.parallel_scale), 3)
    return (reach * (scale if scale == 1 else 1.05 * scale),) * 2


def _positive_pair(key: str, value: Any) -> tuple[float, float]:
    pair = _numbers(key, [value, value] if isinstance(value, Real) else value, 2, "x, y")
    if min(pair) <= 0:
        raise _wrong(f"`{key}` must be above 0.")
    return pair[0], pair[1]


def _numbers(key: str, value: Any, count: int, form: str) -> list[float]:
    try:
        numbers = [] if isinstance(value, str) else [float(item) for item in value]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        single = "a number without a unit, or " if form == "x, y" else ""
        raise _wrong(f"`{key}` is {value!r}. Write {single}[{form}].")
    return numbers
