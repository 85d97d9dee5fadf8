"""Coordinate systems, and the shift from WGS 84 to their datums.

Longitudes and latitudes are WGS 84 everywhere. Each named datum gets one Helmert shift from PROJ's
own database. That needs no grid file, so it is the same on every machine, and a PROJ string can
carry it. A bare sphere or ellipsoid is no datum, and takes latitudes as they are.
"""

import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING

from reproc.errors import warn

if TYPE_CHECKING:
    import pyproj  # slow to import, and a command on polar data needs none

_NEGLIGIBLE = 2.0  # metres: WGS 84 itself is defined no closer
_HELMERT = ("x", "y", "z", "rx", "ry", "rz", "s")
_STATED_SHIFT = re.compile(r"\+(towgs84|nadgrids)=")
_NAMED = re.compile(r"\+(init=|datum=(?!WGS84\b))")
_SETTINGS = threading.RLock()


@lru_cache(maxsize=64)
def crs_of(projdef: str) -> "pyproj.CRS":
    """`projdef` is a PROJ string, a code such as EPSG:27700, or WKT."""
    import pyproj

    with _quiet_and_offline():
        return pyproj.CRS(projdef)


@lru_cache(maxsize=64)
def projection(projdef: str) -> "pyproj.Proj":
    """From WGS 84 longitudes and latitudes to the map, and back."""
    return _proj(proj_string(projdef) if datum_shift(projdef) else projdef)


@lru_cache(maxsize=64)
def unshifted_projection(projdef: str) -> "pyproj.Proj | None":
    """The same for longitudes and latitudes in the map's own datum, if that is not WGS 84."""
    text = proj_string(projdef)
    shift = re.search(r"\s*\+towgs84=\S*[1-9]\S*", text)
    return _proj(text.replace(shift[0], "")) if shift else None


@lru_cache(maxsize=64)
def proj_string(projdef: str) -> str:
    """A text that starts with +proj= and spells out the datum's shift."""
    shift = datum_shift(projdef)
    if projdef.startswith("+proj=") and not shift:
        return projdef
    crs = crs_of(projdef)
    with _quiet_and_offline():
        text = crs.to_proj4().replace(" +type=crs", "")
    if shift and crs.ellipsoid:
        axes = f"+a={crs.ellipsoid.semi_major_metre:.12g} +b={crs.ellipsoid.semi_minor_metre:.12g}"
        text = f"{re.sub(r'[+]datum=[^ ]+', axes, text)} +towgs84={shift}"
    return text


@lru_cache(maxsize=64)
def datum_shift(projdef: str) -> str:
    """The +towgs84 numbers of a datum that is only named; "" if none need be added."""
    if _STATED_SHIFT.search(projdef) or (projdef.startswith("+") and not _NAMED.search(projdef)):
        return ""
    from pyproj.transformer import TransformerGroup

    crs = crs_of(projdef)
    if crs.is_bound or not crs.geodetic_crs:
        return ""
    with _quiet_and_offline():
        ways = TransformerGroup(crs, "EPSG:4326", allow_ballpark=False)
    # They come in order of how much of the map they cover, then of accuracy.
    for numbers in filter(None, map(_helmert, ways.transformers)):
        return ",".join(f"{number + 0.0:.10g}" for number in numbers) if any(numbers) else ""
    if ways.unavailable_operations and not ways.transformers:
        warn(
            f"PROJ knows no simple shift from WGS 84 to {crs.geodetic_crs.name}, so none is made. "
            "Give the projection as a PROJ string with +towgs84."
        )
    return ""


def _helmert(way: "pyproj.Transformer") -> list[float] | None:
    """The seven numbers of the one shift on this way, unless it takes several, or another kind.

    They are read from the pipeline, since `CoordinateOperation.towgs84` minds neither the unit
    nor the sense of the rotations.
    """
    if re.search(r"grids=|file=|proj=(molo|geogoffset|horner|affine)", way.definition):
        return None
    moving = []
    for step in way.definition.split(" step "):
        stated = dict(re.findall(r"(\w+)=(\S+)", step))
        numbers = [float(stated.get(key, 0)) for key in _HELMERT if "proj=helmert" in step]
        if math.hypot(*numbers[:3]) >= _NEGLIGIBLE:
            if stated.get("convention") == "coordinate_frame":
                numbers[3:6] = [-angle for angle in numbers[3:6]]
            moving.append([-number for number in numbers] if "inv" in step.split() else numbers)
    return None if moving[1:] else next(iter(moving), [0.0])


def _proj(text: str) -> "pyproj.Proj":
    import pyproj

    with _quiet_and_offline():
        return pyproj.Proj(text)


@contextmanager
def _quiet_and_offline() -> Iterator[None]:
    """PROJ fetches no grid file, whatever PROJ_NETWORK says, and does not lament their lack."""
    from pyproj import network

    with _SETTINGS, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        was_online = network.is_network_enabled()
        network.set_network_enabled(False)
        try:
            yield
        finally:
            network.set_network_enabled(was_online)
