"""What tells where a map lies: coasts, borders, a graticule, radar sites and the user's own shapes.

Coasts and borders are GSHHG's (Wessel and Smith 1996), which the package basemap-data carries.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from reproc import storage
from reproc.conventions.stations import has_stations, stations_of
from reproc.extras import library
from reproc.formats.datasets.describing import naming
from reproc.formats.shapes import TABLES, read_shapes
from reproc.formats.stations.keys import read_station_keys
from reproc.formats.stations.tabular import read_positions
from reproc.geometry.datums import crs_of, projection

_COARSE_FROM = 25  # degrees of latitude in a map, from which the coarser lines do
_OWN_COLOUR = "#b5179e"


class Overlay(NamedTuple):
    """Longitudes and latitudes, (n, 2). NaN parts one line from the next."""

    lines: np.ndarray
    points: np.ndarray


_OVERLAYS: ContextVar[Sequence[Overlay]] = ContextVar("overlays", default=())


class View(NamedTuple):
    """What a map shows: in km, or in degrees on a grid of longitudes and latitudes."""

    projdef: str  # empty if it is not known
    west: float
    east: float
    south: float
    north: float

    @property
    def in_degrees(self) -> bool:
        return bool(self.projdef) and crs_of(self.projdef).is_geographic

    @property
    def aspect(self) -> float:
        middle = np.radians((self.south + self.north) / 2)
        return 1 / max(np.cos(middle), 0.1) if self.in_degrees else 1

    def placed(self, places: np.ndarray) -> np.ndarray:
        """(n, 2) on the map. A line that would leap across it is broken."""
        x, y = projection(self.projdef)(places[:, 0].astype(float), places[:, 1].astype(float))
        xy = np.column_stack([x, y]) / (1 if self.in_degrees else 1000)
        xy[~np.isfinite(xy).all(axis=1)] = np.nan
        if self.in_degrees:
            xy[:, 0] = _near(xy[:, 0], (self.west + self.east) / 2)
        return xy


@contextmanager
def showing(sources: Sequence[Any]) -> Iterator[None]:
    """Every map that is drawn inside gets these stations, or files of points, lines or polygons."""
    token = _OVERLAYS.set([_overlay(source) for source in sources])
    try:
        yield
    finally:
        _OVERLAYS.reset(token)


def _overlay(source: Any) -> Overlay:
    nothing = np.zeros((0, 2))
    if has_stations(source):
        own = stations_of(source)
        return Overlay(nothing, np.column_stack([own["longitude"], own["latitude"]]))
    if (url := storage.locate(source)).lower().endswith(TABLES):
        with naming(url):
            return Overlay(nothing, np.array([*read_positions(url, read_station_keys()).values()]))
    shapely = library("shapely", "catchments")
    parts = shapely.get_parts(shapely.get_parts(read_shapes(url, None, None, None).geometries))
    kinds = shapely.get_dimensions(parts)
    lines = [*parts[kinds == 1], *shapely.get_rings(parts[kinds == 2])]
    pieces = [np.vstack([shapely.get_coordinates(line), [np.nan] * 2]) for line in lines]
    return Overlay(np.vstack([nothing, *pieces]), shapely.get_coordinates(parts[kinds == 0]))


def draw_geography(axes: Axes, view: View, sites: str, *, x: bool, y: bool) -> None:
    """`sites` is the data's attribute. `x` and `y` say which axes get labels."""
    axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north), autoscale_on=False)
    axes.tick_params(labelsize=7.5, length=2)
    if not view.projdef:
        axes.xaxis.set_visible(x)
        axes.yaxis.set_visible(y)
        return
    grid, across, up = _graticule(view)
    axes.set_xticks(*zip(*across, strict=True) if x and across else ([],))
    axes.set_yticks(*zip(*up, strict=True) if y and up else ([],))
    axes.plot(*grid.T, color="#52606d", lw=0.4, alpha=0.35, gid="graticule")
    axes.plot(*_lines(view, "countries").T, color="#6b5b4f", lw=0.45, gid="borders")
    axes.plot(*_lines(view, "gshhs").T, color="#1f2933", lw=0.45, gid="coasts")
    for own in _OVERLAYS.get():
        axes.plot(*_unbroken(view, own.lines).T, color=_OWN_COLOUR, lw=0.6, gid="own lines")
        axes.plot(*view.placed(own.points).T, ".", color=_OWN_COLOUR, ms=2.5, gid="own points")
    if places := list(json.loads(sites or "{}").values()):
        look = {"color": "black", "markeredgecolor": "white", "markeredgewidth": 0.6, "ms": 6}
        axes.plot(*view.placed(np.array(places)).T, "^", gid="radars", **look)  # type: ignore[arg-type]


def _near(longitudes: np.ndarray, middle: float) -> np.ndarray:
    return (longitudes - middle + 180) % 360 + middle - 180


def _unbroken(view: View, line: np.ndarray) -> np.ndarray:
    xy = view.placed(line)
    far = max((view.east - view.west) / 2, 90 if view.in_degrees else 5000)
    return np.insert(xy, np.flatnonzero(abs(np.diff(xy[:, 0])) > far) + 1, np.nan, axis=0)


@lru_cache(maxsize=16)
def _bounds(view: View) -> tuple[float, float, float, float]:
    """The longitudes and latitudes that the map spans. Longitudes may run past 180."""
    x, y = np.meshgrid(
        np.linspace(view.west, view.east, 41), np.linspace(view.south, view.north, 41)
    )
    unit = 1 if view.in_degrees else 1000
    lon, lat = projection(view.projdef)(x * unit, y * unit, inverse=True)
    lon, lat = lon[np.isfinite(lon)], lat[np.isfinite(lon)]
    if not lon.size:
        return -180, 180, -90, 90
    lon = _near(lon, lon[lon.size // 2])
    return lon.min(), lon.max(), lat.min(), lat.max()


@lru_cache(maxsize=16)
def _lines(view: View, kind: str) -> np.ndarray:
    west, east, south, north = _bounds(view)
    points, areas = _outlines(kind, "l" if north - south > _COARSE_FROM else "i")
    lon, lat, margin = (
        _near(points[:, 0], (west + east) / 2),
        points[:, 1],
        2 + (north - south) / 20,
    )
    near = (
        (lon > west - margin)
        & (lon < east + margin)
        & (lat > south - margin)
        & (lat < north + margin)
    )
    near &= (areas < 0) | (areas > ((north - south) * 111 / 150) ** 2)  # specks would blot the map
    kept = np.flatnonzero(near)
    return _unbroken(
        view, np.insert(points[kept], np.flatnonzero(np.diff(kept) > 1) + 1, np.nan, 0)
    )


@lru_cache(maxsize=4)
def _outlines(kind: str, detail: str) -> tuple[np.ndarray, np.ndarray]:
    """The points of all lines, parted by NaN, and the km² that each one's line encloses, or −1."""
    folder = files("mpl_toolkits.basemap_data")
    points = np.frombuffer(folder.joinpath(f"{kind}_{detail}.dat").read_bytes(), "<f4").reshape(
        -1, 2
    )
    with folder.joinpath(f"{kind}meta_{detail}.dat").open() as file:
        levels, areas, counts = np.loadtxt(file, usecols=(0, 1, 2), unpack=True)
    areas, counts = np.where(levels > 1, areas / 10, areas), counts.astype(int)  # fewer lakes
    # Land is cut at the date line, and Antarctica closed at the pole, which are no coasts.
    points = np.where(((abs(points[:, 0]) == 180) | (points[:, 1] == -90))[:, None], np.nan, points)
    return np.insert(points, np.cumsum(counts), np.nan, axis=0), np.repeat(areas, counts + 1)


@lru_cache(maxsize=16)
def _graticule(view: View) -> tuple[np.ndarray, list[tuple[float, str]], list[tuple[float, str]]]:
    """Its lines, and the labels of those that meet the lower and the left edge."""
    west, east, south, north = _bounds(view)
    lines, labels = [], ([], [])  # type: ignore[var-annotated]
    for axis, (own, other) in enumerate(
        [((west, east), (south, north)), ((south, north), (west, east))]
    ):
        along = np.linspace(other[0] - 0.01, other[1] + 0.01, 120)
        for value in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*own):
            line = np.column_stack([np.full_like(along, value), along][:: 1 - 2 * axis])
            lines += [xy := _unbroken(view, line), np.full((1, 2), np.nan)]
            if (at := _crossing(view, xy, axis)) is not None:
                labels[axis].append((at, _degrees(value, axis)))
    room = (view.east - view.west) / 7, (view.north - view.south) / 14
    return np.vstack(lines), _spaced(labels[0], room[0]), _spaced(labels[1], room[1])


def _crossing(view: View, line: np.ndarray, axis: int) -> float | None:
    edge, ends = (view.south, view[1:3]) if axis == 0 else (view.west, view[3:5])
    beyond = line[:, 1 - axis] - edge
    for n in np.flatnonzero((beyond[:-1] * beyond[1:] <= 0) & (beyond[:-1] != beyond[1:])):
        share = beyond[n] / (beyond[n] - beyond[n + 1])
        if (
            ends[0]
            <= (at := line[n, axis] + share * (line[n + 1, axis] - line[n, axis]))
            <= ends[1]
        ):
            return float(at)
    return None


def _spaced(labels: list[tuple[float, str]], room: float) -> list[tuple[float, str]]:
    kept: list[tuple[float, str]] = []
    for one in sorted(labels):
        if not kept or one[0] - kept[-1][0] > room:
            kept.append(one)
    return kept


def _degrees(value: float, axis: int) -> str:
    value = round(float(value if axis else (value + 180) % 360 - 180), 6)
    side = ("EW", "NS")[axis][value < 0] if value % 180 else ""
    return f"{abs(value):g}°{side}"
