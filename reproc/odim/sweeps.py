"""From a polar `where` and `how` to a Sweep of evenly spaced rays, clockwise from north."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from reproc.geometry.sweep import Sweep
from reproc.odim import limits
from reproc.odim.scope import ASK_PRODUCER, RefusalError, Scope
from reproc.odim.units import range_start


class Rays(NamedTuple):
    nrays: int
    astart: float
    order: np.ndarray | None = None  # the stored ray for each place, −1 for none; None: as stored
    repair: str = ""


def sweep_of(
    scope: Scope, shape: tuple[int, int], si_units: bool
) -> tuple[Sweep, np.ndarray | None]:
    """The sweep, and the order in which to take the stored rays unless they are in it."""
    if scope.text("what/product").upper() == "RHI":
        raise RefusalError("it holds a range-height scan. Use scans at a fixed elevation.")
    _check_shape(scope, shape)
    rays = _rays(scope, shape[0])
    if rays.nrays * shape[1] > limits.MAX_GATES:
        raise RefusalError(f"a sweep is over the limit of {limits.MAX_GATES:,} gates. Crop it.")
    if rays.repair:
        scope.note(rays.repair)
    if "height" not in scope.where:
        scope.note("where/height is missing; the radar is put at sea level")
    longitude = _within(scope, "where/lon", -180, 360)
    sweep = Sweep(
        longitude=longitude - 360 if longitude > 180 else longitude,
        latitude=_within(scope, "where/lat", -90, 90),
        altitude=_within(scope, "where/height", -500, 9000, 0.0),
        elevation=_elevation(scope),
        nrays=rays.nrays,
        nbins=shape[1],
        rscale=_gate_length(scope),
        rstart=range_start(scope, si_units),
        astart=rays.astart,
    )
    if abs(sweep.rstart) > 1e6:
        raise RefusalError(f"where/rstart is beyond any radar's range. {ASK_PRODUCER}")
    return sweep, rays.order


def _within(
    scope: Scope, path: str, low: float, high: float, default: float | None = None
) -> float:
    value = scope.finite(path, default)
    if not low <= value <= high:
        raise RefusalError(f"{path} is {value:g}, outside {low:g} to {high:g}. {ASK_PRODUCER}")
    return value


def _elevation(scope: Scope) -> float:
    elevation = _within(scope, "where/elangle", -10, 360)
    if elevation >= 350:  # below the horizon, as some antennas count
        return round(elevation - 360, 6)
    return round(_within(scope, "where/elangle", -10, 91), 6)


def _gate_length(scope: Scope) -> float:
    length = _within(scope, "where/rscale", 0.005, 20_000)
    if length > 2:
        return length
    scope.note("where/rscale is too small for metres; it is taken as km")
    return length * 1000


def _check_shape(scope: Scope, shape: tuple[int, int]) -> None:
    stated = (scope.hint("where/nrays") or shape[0], scope.hint("where/nbins") or shape[1])
    if stated == shape:
        return
    if stated == shape[::-1] or abs(stated[0] - shape[0]) > 1:
        raise RefusalError(f"where/nrays is not the number of rows in the array. {ASK_PRODUCER}")
    scope.note("where/nrays or nbins is not the array's; the array is trusted")


def _rays(scope: Scope, count: int) -> Rays:
    """Each ray's own angles come first, since files that have them may leave astart at 0."""
    angles = tuple(scope.how.get(key) for key in ("startazA", "stopazA", "azangles"))
    if angles[0] or angles[2]:
        if rays := _rays_from_angles(*angles, count):
            return rays
        scope.note("the azimuths of the rays are unusable; they are taken as evenly spaced")
    first, last = scope.hint("where/startaz"), scope.hint("where/stopaz")
    if first is not None and last is not None and 2 < (span := (last - first) % 360) < 358:
        return _place(first + (np.arange(count) + 0.5) * span / count) or Rays(count, 0.0)
    astart = _signed(scope.hint("how/astart") or 0.0)
    if abs(astart) < 360 / count:
        return Rays(count, round(astart, 9))
    return _from_north(np.arange(count), astart)


@lru_cache(maxsize=64)
def _rays_from_angles(starts: object, stops: object, pairs: object, count: int) -> Rays | None:
    first, last = _angles(starts), _angles(stops)
    if first.size != count:
        both = _angles(pairs)
        first, last = both[::2], both[1::2]
    if first.size != count or count < 2 or not np.all(np.abs(np.r_[first, last]) <= 720):
        return None
    if np.ptp(first) <= 2 * np.pi and count > 64:  # radians, or placeholders
        return None
    if last.size == count:
        return _place(first + _signed(last - first) / 2)
    return _place(first + np.median(_signed(np.diff(first))) / 2)


def _angles(value: object) -> np.ndarray:
    if isinstance(value, bytes):
        return np.frombuffer(value, np.float64)
    try:
        return np.array(str(value).replace(":", " ").replace(",", " ").split(), np.float64)
    except ValueError:
        return np.empty(0)


def _place(centres: np.ndarray) -> Rays | None:
    """Even places for rays at these azimuths."""
    count = centres.size
    stored = np.arange(count)
    for order in (stored, np.argsort(centres % 360, kind="stable")):
        astart, misfit = _fit(centres[order], stored, count)
        if misfit < 0.75 * 360 / count:
            if order is stored and abs(astart) < 0.9 * 360 / count:
                return Rays(count, round(astart, 4) + 0.0)
            return _from_north(order, astart)
    return _nearest(centres % 360)


def _fit(centres: np.ndarray, places: np.ndarray, count: int) -> tuple[float, float]:
    """The astart that suits rays at these places best, and the worst ray's distance from it."""
    shifts = centres - (places + 0.5) * 360 / count
    astart = _signed(shifts[0] + _signed(shifts - shifts[0]).mean())
    return float(astart), float(np.abs(_signed(shifts - astart)).max())


def _from_north(order: np.ndarray, astart: float) -> Rays:
    width = 360 / order.size
    turn = int(np.floor(astart / width + 0.75))  # between the usual starts: 0 and half a ray back
    repair = "the rays are not stored clockwise from north; they are put in that order"
    return Rays(order.size, round(astart - turn * width, 4) + 0.0, np.roll(order, turn), repair)


def _nearest(centres: np.ndarray) -> Rays | None:
    """For sectors, gaps and overlaps: each place takes the nearest ray, if one is near."""
    ranked = np.argsort(centres, kind="stable")
    circle = np.r_[centres[ranked[-1]] - 360, centres[ranked], centres[ranked[0]] + 360]
    gaps = np.diff(circle[1:])
    usual = np.sort(gaps)[(gaps.size - 1) // 2]
    if usual < 0.02:
        return None
    count = round(360 / gaps[np.abs(gaps - usual) <= usual / 2].mean())
    width = 360 / count
    phase = np.angle(np.exp(2j * np.pi * (centres / width - 0.5)).sum()) / (2 * np.pi)
    astart = round(((phase + 0.75) % 1 - 0.75) * width, 4) + 0.0
    places = (astart + (np.arange(count) + 0.5) * width) % 360
    after = np.searchsorted(circle, places).clip(1, circle.size - 1)
    nearest = after - (places - circle[after - 1] <= circle[after] - places)
    order = ranked[(nearest - 1) % centres.size]
    order[np.abs(circle[nearest] - places) > 0.8 * width] = -1
    repair = "the rays are uneven or leave gaps; each azimuth takes the nearest ray, or nodata"
    return Rays(count, float(astart), order, repair)


def _signed(angle: Any) -> Any:
    return (angle + 180) % 360 - 180
