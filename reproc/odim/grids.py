"""From a Cartesian `where` to a Grid, weighing the corners against the stated pixel size."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from reproc.geometry.datums import crs_of, projection, unshifted_projection
from reproc.geometry.grid import Grid
from reproc.odim.scope import ASK_PRODUCER, RefusalError, Scope

_CORNERS = ("ul", "ur", "ll", "lr")
_KEYS = (
    "projdef",
    *(f"{axis}{what}" for axis in "xy" for what in ("size", "scale")),
    *(f"{corner}_{part}" for corner in _CORNERS for part in ("lon", "lat")),
)
_DIAGONALS = (("ll", "ur"), ("ul", "lr"))
_FROM_CORNERS = "where/xscale or yscale is missing or contradicts the corners, which are trusted"

Points = dict[str, tuple[float, float]]


def grid_of(scope: Scope, shape: tuple[int, int]) -> Grid:
    grid, repairs = _grid(tuple(scope.where.get(key, "") for key in _KEYS), shape)
    scope.repairs.extend(repairs)
    return grid


@lru_cache(maxsize=256)
def _grid(values: tuple[Any, ...], shape: tuple[int, int]) -> tuple[Grid, tuple[str, ...]]:
    scope = Scope(where=dict(zip(_KEYS, values, strict=True)))
    projdef = _projdef(scope)
    is_lonlat = crs_of(projdef).is_geographic
    points, refusals = _corners(scope, projdef, shape), []
    for chosen, repair in _readings(points):
        trial = replace(scope, repairs=[*scope.repairs, *filter(None, [repair])])
        try:
            grid = _fit(trial, projdef, chosen, shape, is_lonlat)
        except RefusalError as refusal:
            refusals += [] if repair else [refusal]
            continue
        # Any two corners make a rectangle, so the pixel size must vouch for those picked out.
        is_vouched = len(chosen) == len(points) or _FROM_CORNERS not in trial.repairs
        if is_vouched and _is_rectangle(grid, chosen, is_lonlat):
            return grid, tuple(trial.repairs)
    crooked = f"the corners in where form no rectangle in where/projdef. {ASK_PRODUCER}"
    raise refusals[0] if refusals else RefusalError(crooked)


def _readings(points: Points) -> Iterator[tuple[Points, str]]:
    """The corners to try, each with its repair, the likeliest first."""
    yield points, ""
    for pair in _DIAGONALS:
        if set(pair) < points.keys():
            repair = "the corners form no rectangle; two that suit the pixel size are used"
            yield {corner: points[corner] for corner in pair}, repair
    for one, other in _DIAGONALS if len(points) == len(_CORNERS) else ():
        repair = "two opposite corners hold each other's values; they are exchanged"
        yield points | {one: points[other], other: points[one]}, repair


def _fit(
    scope: Scope, projdef: str, points: Points, shape: tuple[int, int], is_lonlat: bool
) -> Grid:
    ny, nx = shape
    left, right = _edge(points, 0, "ul", "ll"), _edge(points, 0, "ur", "lr")
    top, bottom = _edge(points, 1, "ul", "ur"), _edge(points, 1, "ll", "lr")
    if is_lonlat and left is not None and right is not None and right <= left:
        right += 360
    west, dx = _axis(scope, "x", left, right, nx, is_lonlat)
    south, dy = _axis(scope, "y", bottom, top, ny, is_lonlat)
    north = south + ny * dy
    if (
        top is not None
        and abs(top - north) < dy / 2
        and not _are_centres(scope, bottom, top, ny, dy)
    ):
        north = top
    return Grid(projdef, _tidy(west, projdef), _tidy(north, projdef), dx, dy, nx, ny)


def _tidy(edge: float, projdef: str) -> float:
    """The way through longitude and latitude leaves noise, and that through a datum shift more."""
    coarse, fine = (5, 9) if crs_of(projdef).is_geographic else (0, 3)
    is_whole = unshifted_projection(projdef) and abs(edge - round(edge, coarse)) < 0.02 / 10**coarse
    return round(edge, coarse if is_whole else fine) + 0.0


def _projdef(scope: Scope) -> str:
    """One that PROJ knows, in metres."""
    stated = " ".join(scope.text("where/projdef").strip("'\"").split())
    if not stated:
        raise RefusalError(f"where/projdef is missing. {ASK_PRODUCER}")
    text = re.sub(r"^\+init=(epsg:\d+)( \+(units=m|no_defs))*$", r"\1", stated, flags=re.I)
    if re.search(r"\+(a|R)=6\d{3}(\.\d*)?( |$)", text):
        scope.note("where/projdef measures the earth in km; it is converted to metres")
        lengths = r"(\+(?:a|b|R|x_0|y_0)=)(-?\d+\.?\d*)(?= |$)"
        text = re.sub(lengths, lambda match: f"{match[1]}{float(match[2]) * 1000:.12g}", text)
    text = re.sub(r"\+(units=(?!m\b)|to_meter=(?!1 |1$))\S+", "+units=m", text)
    if not _is_map_projection(text):
        raise RefusalError(
            f"where/projdef '{stated[:200]}' is no projection in metres or degrees that PROJ "
            f"knows. {ASK_PRODUCER}"
        )
    return text


def _is_map_projection(projdef: str) -> bool:
    try:
        crs = projection(projdef).crs
    except (RuntimeError, ValueError):  # pyproj's errors are of the first kind
        return False
    return crs.is_geographic or (crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1)


def _corners(scope: Scope, projdef: str, shape: tuple[int, int]) -> Points:
    """They should be WGS 84. A datum's shift varies over the map, which betrays those in it."""
    points = _projected(scope, projection(projdef))
    if unshifted := unshifted_projection(projdef):
        local = _projected(scope, unshifted)
        if 10 * _misfit(scope, local, shape) < _misfit(scope, points, shape):
            scope.note("the corners suit the map's own datum, not WGS 84; they are taken in it")
            return local
    return points


def _misfit(scope: Scope, points: Points, shape: tuple[int, int]) -> float:
    """How far the corners are from lying the stated whole pixels apart, over rounding's noise."""
    misses = [1e-9 if max(abs(x) + abs(y) for x, y in points.values()) < 900 else 1e-4]
    for axis, name in enumerate("xy"):
        scale = abs(scope.hint(f"where/{name}scale") or 0.0)
        places = [point[axis] for point in points.values()]
        if scale:
            scale *= 1000 if max(places) - min(places) > 400 * scale * shape[1 - axis] else 1
            misses += [abs(math.remainder(place - places[0], scale)) for place in places]
    return max(misses)


def _projected(scope: Scope, project: Callable[[float, float], tuple[float, float]]) -> Points:
    points = {}
    for corner in _CORNERS:
        lon, lat = scope.hint(f"where/{corner}_lon"), scope.hint(f"where/{corner}_lat")
        if lon is not None and lat is not None and abs(lon) <= 720 and abs(lat) <= 91:
            x, y = project(lon, lat)
            if math.isfinite(x + y):
                points[corner] = (x, y)
    if len(points) > 1 and len(set(points.values())) == 1:  # placeholders, such as all 0
        points = {}
    if not points:
        raise RefusalError(f"where has no usable corner, such as LL_lon and LL_lat. {ASK_PRODUCER}")
    return points


def _edge(points: Points, axis: int, *corners: str) -> float | None:
    return next((points[corner][axis] for corner in corners if corner in points), None)


def _axis(
    scope: Scope, axis: str, low: float | None, high: float | None, count: int, is_lonlat: bool
) -> tuple[float, float]:
    """The western or southern edge, and the size of a pixel."""
    stated = scope.hint(f"where/{axis}scale") or 0.0
    if stated < 0:
        scope.note(f"where/{axis}scale is negative; the corners give the direction")
    scale = abs(stated)
    size_agrees = scope.hint(f"where/{axis}size") in (None, count)
    if low is None or high is None:
        if not size_agrees or not (0 < scale < 10 if is_lonlat else 10 <= scale < 1e6):
            raise RefusalError(f"where gives too little to tell the pixel size. {ASK_PRODUCER}")
        return (low if low is not None else (high or 0.0) - count * scale), scale
    if high <= low:
        raise RefusalError(f"the corners in where are swapped or equal. {ASK_PRODUCER}")
    if (
        scale
        and not is_lonlat
        and abs((high - low) / (scale * 1000) - count) < min(1.5, count * 0.6)
    ):
        scope.note("where/xscale and yscale are in km; they are converted to metres")
        scale *= 1000
    excess = (high - low) / scale - count if scale else math.inf
    if not size_agrees:
        if abs(excess) >= 0.5:
            raise RefusalError(f"where/{axis}size is not the size of the array. {ASK_PRODUCER}")
        scope.note("where/xsize or ysize is not the array's; the array and the corners agree")
    if abs(excess) < 0.5:
        return low, scale
    if _are_centres(scope, low, high, count, scale):
        scope.note("the corners are the centres of the corner pixels; half a pixel is added")
        return low - scale / 2, scale
    if abs(excess) < 1.5:
        # RAVE adds a pixel to the upper right corner, or once left one out. Its distance
        # fields show that the lower left corner and the pixel size are right.
        scope.note("the corners are one pixel off the size; the lower left corner is trusted")
        return low, scale
    scope.note(_FROM_CORNERS)
    return low, float(f"{(high - low) / count:.9g}")


def _are_centres(scope: Scope, low: float | None, high: float, count: int, scale: float) -> bool:
    """Whether the corners lie a pixel too close, and not because RAVE left one out.

    Centres lie on half pixels. Denmark's do not, but RAVE always states the size.
    """
    if low is None or not scale or abs((high - low) / scale - count + 1) >= 0.1:
        return False
    return abs(low / scale % 1 - 0.5) < 0.1 or scope.hint("where/xsize") is None


def _is_rectangle(grid: Grid, points: Points, is_lonlat: bool) -> bool:
    """If not, the corners belong to another projection, or some of them are wrong."""
    for corner, (x, y) in points.items():
        across = x - (grid.west if corner[1] == "l" else grid.east)
        across = (across + 180) % 360 - 180 if is_lonlat else across
        down = y - (grid.north if corner[0] == "u" else grid.south)
        if abs(across) > grid.dx * (2 + grid.nx / 500) or abs(down) > grid.dy * (2 + grid.ny / 500):
            return False
    return True
