"""RADVOL-QC ATT: attenuation in rain, gate by gate along each ray."""

import math
from typing import NamedTuple

import numpy as np

from reproc.algorithms.jit import compiled, inner
from reproc.algorithms.thresholds import least_meeting

QUALITY_STEPS = 254
_SATURATED = 0.001  # dB below the cap on the total at which it stops growing
_BUNDLE = 40  # with a power of two, the steps of a ray would crowd a few sets of the cache
_MEMO_SIZE, _MEMO_PER_DB = 8192, 101  # steps of 0.01 dB get a slot each
_HALF = 0.5 + 1e-9  # a tie stays a tie after a multiplication's rounding


class Settings(NamedTuple):
    """The parameters, by the names that RADVOL-QC gives them."""

    ATT_a: float
    ATT_b: float
    ATT_ZRa: float = 200.0
    ATT_ZRb: float = 1.6
    ATT_Refl: float = 4.0
    ATT_Last: float = 1.0
    ATT_Sum: float = 5.0
    ATT_QI1: float = 1.0
    ATT_QI0: float = 5.0
    ATT_QIUn: float = 0.9
    ATT_QCOn: float = 1.0
    ATT_QIOn: float = 1.0


class Lattice(NamedTuple):
    """The values offset + gain × code that integer data can take. A gain of 0 means any value."""

    gain: float = 0.0
    offset: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0
    reserved: tuple[float, float] = (math.nan, math.nan)  # the one for the higher value first


class _Law(NamedTuple):
    """From `weakest` dBZ a gate attenuates by exp(log_scale + slope × dBZ), up to the caps."""

    log_scale: float
    slope: float
    weakest: float
    largest_step: float
    largest_total: float
    harmless: float  # a smaller total changes neither the data nor their quality


def lattice_of(
    dtype: str, gain: float, offset: float, nodata: float | None, undetect: float | None
) -> Lattice:
    if np.dtype(dtype).kind == "f":
        return Lattice()
    limits = np.iinfo(dtype)
    codes = [math.nan if code is None else float(code) for code in (nodata, undetect)]
    first, second = sorted(codes, reverse=gain > 0)
    return Lattice(gain * 1.0, offset * 1.0, limits.min * 1.0, limits.max * 1.0, (first, second))


def correct(
    dbz: np.ndarray, gate_km: float, settings: Settings, lattice: Lattice
) -> tuple[np.ndarray, np.ndarray]:
    """The corrected reflectivity and the quality index. Rays run along the last axis."""
    rays = np.ascontiguousarray(dbz).reshape(-1, dbz.shape[-1])
    corrected, quality = np.empty_like(rays), np.empty(rays.shape, np.float32)
    settings = Settings(*map(float, settings))
    law = _law(gate_km, settings, lattice)
    _correct_rays(rays, law, settings, lattice, corrected, quality)
    return corrected.reshape(dbz.shape), quality.reshape(dbz.shape)


def _law(gate_km: float, settings: Settings, lattice: Lattice) -> _Law:
    power = settings.ATT_b / settings.ATT_ZRb
    return _Law(
        log_scale=math.log(gate_km * settings.ATT_a or 1e-300) - power * math.log(settings.ATT_ZRa),
        slope=power * math.log(10) / 10,
        weakest=float(least_meeting(settings.ATT_Refl, decibels=True)),
        largest_step=settings.ATT_Last * gate_km,
        largest_total=settings.ATT_Sum,
        harmless=min(0.49 * abs(lattice.gain), settings.ATT_QI1) * settings.ATT_QCOn,
    )


@compiled()
def _correct_rays(
    dbz: np.ndarray,
    law: _Law,
    settings: Settings,
    lattice: Lattice,
    corrected: np.ndarray,
    quality: np.ndarray,
) -> None:
    """The sum along a ray is serial, so a bundle of rays advances together, rainy gates only."""
    gates = dbz.shape[1]
    places, counts = np.empty((_BUNDLE, gates + 1), np.uint32), np.empty(_BUNDLE, np.int64)
    path, pia = np.zeros((gates + 1, _BUNDLE)), np.empty(gates)
    memo = np.full((_MEMO_SIZE, 2), np.nan)
    for first in range(0, len(dbz), _BUNDLE):
        rays, longest = min(_BUNDLE, len(dbz) - first), 0
        for lane in range(rays):
            counts[lane] = _find_rain(dbz[first + lane], law.weakest, places[lane])
            rainy, longest = places[lane, : counts[lane]], max(longest, counts[lane])
            _log_steps(dbz[first + lane], rainy, law, lattice, memo, path[:, lane])
        _integrate(path[:longest], law)
        for lane in range(rays):
            ray, totals = first + lane, path[: counts[lane], lane]
            harmless = _count_below(totals, law.harmless)
            start = places[lane, harmless]
            _keep(dbz[ray, :start], corrected[ray, :start], quality[ray, :start])
            if start < gates:
                rest = dbz[ray, start:]
                _spread(rest, law.weakest, totals[harmless:], pia)
                _rate(rest, pia, settings, quality[ray, start:])
                _add(rest, pia, settings, lattice, corrected[ray, start:])


@inner(forceinline=True)
def _find_rain(dbz: np.ndarray, weakest: float, places: np.ndarray) -> np.int64:
    """List the rainy gates, and after their places the ray's end. Returns how many there are."""
    count = np.uint64(0)
    for start in range(0, dbz.size, 64):
        stretch, rainy = dbz[start : start + 64], 0
        for gate in range(stretch.size):
            rainy += stretch[gate] >= weakest
        if rainy:
            for gate in range(stretch.size):
                places[count] = start + gate
                count += np.uint64(stretch[gate] >= weakest)
    places[count] = dbz.size
    return np.int64(count)


@inner(forceinline=True)
def _log_steps(
    dbz: np.ndarray,
    places: np.ndarray,
    law: _Law,
    lattice: Lattice,
    memo: np.ndarray,
    out: np.ndarray,
) -> None:
    """The log of each gate's step on a clear path. Values recur, so `memo` has nearly all."""
    for number in range(places.size):
        value = np.float64(dbz[places[number]])
        slot = np.int64(min(value, 1e6) * _MEMO_PER_DB) & (_MEMO_SIZE - 1)
        if memo[slot, 0] != value:
            # Single precision has rounded the value that the code stands for.
            exact = lattice.offset + lattice.gain * np.rint((value - lattice.offset) / lattice.gain)
            bare = law.log_scale + law.slope * (exact if abs(exact - value) < 1e-5 else value)
            memo[slot, 0], memo[slot, 1] = value, bare + law.slope * np.exp(bare)
        out[number] = memo[slot, 1]


@inner(fastmath={"contract"})
def _integrate(path: np.ndarray, law: _Law) -> None:
    """Turn each column of `_log_steps` into the path-integrated attenuation."""
    totals = np.zeros(path.shape[1])
    for number in range(len(path)):
        row = path[number]
        for lane in range(row.size):
            step = _exp(row[lane] + law.slope * totals[lane])
            step = step if step < law.largest_step else law.largest_step
            step = step if totals[lane] < law.largest_total - _SATURATED else 0.0
            total = totals[lane] + step
            totals[lane] = row[lane] = total if total < law.largest_total else law.largest_total


@inner(inline="always")
def _exp(x: float) -> float:
    """A form that vectorises, good to 13 digits from 1e-5 to 1e5, which is where steps matter."""
    x = (x if x > -100 else -100.0) * (1 / 256)
    tail = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * tail))))
    for _ in range(8):
        y *= y
    return y


@inner(forceinline=True)
def _count_below(rising: np.ndarray, limit: float) -> int:
    """With np.searchsorted, loading the kernel would import SciPy, which slows `reproc att`."""
    low, high = 0, rising.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < limit else (low, middle)
    return low


@inner(forceinline=True)
def _keep(dbz: np.ndarray, corrected: np.ndarray, quality: np.ndarray) -> None:
    for gate in range(dbz.size):
        corrected[gate] = dbz[gate]
        quality[gate] = np.float32(dbz[gate] == dbz[gate])


@inner(forceinline=True)
def _spread(dbz: np.ndarray, weakest: float, totals: np.ndarray, pia: np.ndarray) -> None:
    """Give each gate the total of the last rainy one. The first gate is rainy."""
    count = np.uint64(0)
    for gate in range(dbz.size):
        count += np.uint64(dbz[gate] >= weakest)
        pia[gate] = totals[count - np.uint64(1)]


@inner(fastmath={"contract"})
def _rate(dbz: np.ndarray, pia: np.ndarray, settings: Settings, quality: np.ndarray) -> None:
    best = QUALITY_STEPS * (1.0 if settings.ATT_QCOn else settings.ATT_QIUn)
    per_db = 1 / (settings.ATT_QI0 - settings.ATT_QI1)
    for gate in range(dbz.size):
        index = (settings.ATT_QI0 - pia[gate]) * per_db
        index = 0.0 if (index < 0) | np.isnan(dbz[gate]) else 1.0 if index > 1 else index
        quality[gate] = np.floor(index * best + _HALF) * (1 / QUALITY_STEPS)


@inner(forceinline=True)
def _add(
    dbz: np.ndarray, pia: np.ndarray, settings: Settings, lattice: Lattice, corrected: np.ndarray
) -> None:
    if settings.ATT_QCOn and lattice.gain:
        _add_on_lattice(dbz, pia, lattice, corrected)
    else:
        for gate in range(dbz.size):
            corrected[gate] = dbz[gate] + pia[gate] * settings.ATT_QCOn


@inner(forceinline=True)
def _add_on_lattice(
    dbz: np.ndarray, pia: np.ndarray, lattice: Lattice, corrected: np.ndarray
) -> None:
    """Round half away from zero, and stop short of the range's end and of the reserved codes."""
    gain, offset, lowest, highest, reserved = lattice
    per_db, back = 1 / gain, -np.sign(gain)
    for gate in range(dbz.size):
        before = np.rint((dbz[gate] - offset) * per_db)
        code = before + pia[gate] * per_db
        code = np.trunc(code + np.copysign(_HALF, code))
        code = highest if code > highest else lowest if code < lowest else code
        code += back if code == reserved[0] else 0.0
        code += back if code == reserved[1] else 0.0
        # Not zero only where the user has edited the values, by a calibration for instance.
        edit = np.float32(dbz[gate]) - np.float32(offset + gain * before)
        corrected[gate] = offset + gain * code + edit if abs(dbz[gate]) < np.inf else dbz[gate]
