"""The `grid` argument of the steps that put volumes on a map."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pyproj
import xarray as xr

from reproc.conventions.cartesian import grid_of
from reproc.conventions.polar import sweep_of, sweeps_of
from reproc.errors import ParameterError, suggest
from reproc.geometry.beam import far_range, points_around
from reproc.geometry.datums import crs_of, projection
from reproc.geometry.grid import Grid

GridLike: TypeAlias = Mapping[str, Any] | xr.Dataset | Sequence[xr.DataTree] | None

MAX_PIXELS = 10**9
_SLIVER = 1e-4  # of a pixel: what rounding adds to an edge
_DEFAULT_PIXEL = 1000.0
_WIDEST_NETWORK = 8_000_000.0
KEYS = ("projection", "pixel_size", "extent", "centre", "size")


def check_grid(request: Any) -> None:
    """Raise what would be wrong for any radar. A campaign may still hold a name here."""
    if not isinstance(request, str):
        map_grid(request, None, 1000.0)


def map_grid(request: GridLike, site: tuple[float, float] | None, reach: float) -> Grid:
    """The grid asked for. What is not said follows from the radar's site and its reach in m."""
    if isinstance(request, xr.DataTree):
        return network_grid([request])
    if isinstance(request, list | tuple) and {type(item) for item in request} == {xr.DataTree}:
        return network_grid(request)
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
    return _covering(projdef, (x - across, x + across), (y - down, y + down), dx, dy)


def network_grid(volumes: Sequence[xr.DataTree]) -> Grid:
    """1 km, azimuthal equidistant around the middle of the radars, and as far as they reach."""
    sites = sorted({(*_site(volume), reach_of(volume)) for volume in volumes})
    if len(sites) == 1:
        return map_grid(None, sites[0][:2], sites[0][2])
    projdef = _around(*_middle(*np.array(sites).T[:2]))
    rims = [points_around(lon, lat, np.arange(360.0), np.array([far])) for lon, lat, far in sites]
    x, y = projection(projdef)(*np.concatenate(rims, axis=1))
    if max(np.ptp(x), np.ptp(y)) > _WIDEST_NETWORK:
        raise _wrong(
            f"the radars lie over {_WIDEST_NETWORK / 1000:,.0f} km apart, too far for one map. "
            "Select some with `source`, or give a projection and an extent."
        )
    return _covering(projdef, (x.min(), x.max()), (y.min(), y.max()), *[_DEFAULT_PIXEL] * 2)


def reach_of(data: xr.DataTree | xr.Dataset) -> float:
    """A stack states the radar's longest range of all times, so no period changes the grid."""
    stated = data.attrs.get("max_range")
    return float(stated or max(far_range(sweep_of(sweep)) for sweep in sweeps_of(data)))


def _site(volume: xr.DataTree) -> tuple[float, float]:
    sweep = sweep_of(sweeps_of(volume)[0])
    return sweep.longitude, sweep.latitude


def _middle(longitudes: np.ndarray, latitudes: np.ndarray) -> tuple[float, float]:
    """To a tenth of a degree, also across the date line."""
    mean = np.angle(np.exp(1j * np.radians(longitudes)).sum(), deg=True)
    return round(float(mean), 1), round(float(latitudes.mean()), 1)


def _covering(projdef: str, x: Sequence[float], y: Sequence[float], dx: float, dy: float) -> Grid:
    """On whole pixels from the origin, so that grids in one projection line up."""
    west, east = math.floor(x[0] / dx + _SLIVER), math.ceil(x[1] / dx - _SLIVER)
    south, north = math.floor(y[0] / dy + _SLIVER), math.ceil(y[1] / dy - _SLIVER)
    return _sized(Grid(projdef, west * dx, north * dy, dx, dy, east - west, north - south))


def _wrong(problem: str) -> ParameterError:
    return ParameterError("grid", problem)


def _options(request: Any) -> dict[str, Any]:
    if not isinstance(request, Mapping | None):
        raise _wrong(
            "it must be data on the wanted grid, the volumes that it shall cover, "
            f"or a mapping of {', '.join(KEYS)}."
        )
    options: dict[str, Any] = {}
    for typed, value in (request or {}).items():
        key = str(typed).casefold().replace("center", "centre")
        if key not in KEYS:
            raise _wrong(f"'{typed}' is not known. {suggest(typed, KEYS)}")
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
    if crs_of(projdef).is_geographic and (max(-south, north) > 90 or east - west > 360):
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
    in_degrees = crs_of(projdef).is_geographic
    dx, dy = _positive_pair("pixel_size", options.get("pixel_size", _DEFAULT_PIXEL))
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
    if crs_of(projdef).is_geographic:
        degrees = reach / 110_500
        poleward = math.radians(min(abs(centre[1]) + degrees, 89))
        return degrees / math.cos(poleward), degrees
    factors = projection(projdef).get_factors(*centre)
    scale = round(max(factors.meridional_scale, factors.parallel_scale), 3)
    return (reach * (scale if scale == 1 else 1.05 * scale),) * 2


def _positive_pair(key: str, value: Any) -> tuple[float, float]:
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value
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
