"""Units that changed with ODIM 2.4. Producers get them wrong, so plausibility decides."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from reproc.odim.model import Encoding, Raster
from reproc.odim.scope import Scope, as_text

SOFTWARE = "reproc"

_LIGHT_SPEED = 299_792_458.0
_HIGHEST_KM = 100  # no echo top is higher in km, nor lower in m


def declares_si_units(conventions: object, scope: Scope) -> bool:
    """Whether the file says that it is of version 2.4 or later, however that is spelt."""
    texts = (as_text(conventions), scope.text("what/version"))
    matches = (re.search(r"(\d)[._,](\d)\d*(\.\d+)?\s*$", text) for text in texts)
    verdicts = [(int(match[1]), int(match[2])) >= (2, 4) for match in matches if match]
    if len(set(verdicts)) > 1:
        scope.note("Conventions and what/version disagree on the units; Conventions is followed")
    return bool(verdicts and verdicts[0])


def range_start(scope: Scope, si_units: bool) -> float:
    """where/rstart in metres."""
    stated = scope.finite("where/rstart", 0.0)
    if si_units and 0 < abs(stated) < 5:
        scope.note("where/rstart is too small for metres; it is taken as km")
        return stated * 1000
    if not si_units and abs(stated) >= 20 and scope.text("how/software") != SOFTWARE:
        scope.note("where/rstart is too large for km; it is taken as metres")
        return stated
    return stated if si_units else stated * 1000


def wavelength(scope: Scope) -> float | None:
    """In cm, from how/wavelength or how/frequency."""
    stated, frequency = scope.hint("how/wavelength") or 0, scope.hint("how/frequency") or 0
    if 0.025 <= stated <= 0.15:
        scope.note("how/wavelength is in metres; it is converted to cm")
        return round(stated * 100, 9)
    if stated > 0:
        return stated
    for unit, hertz in (("Hz", 1.0), ("MHz", 1e6), ("GHz", 1e9)):
        if 1e8 <= frequency * hertz < 1e11:
            if unit != "Hz":
                scope.note(f"how/frequency is in {unit}; it is converted")
            return 100 * _LIGHT_SPEED / (frequency * hertz)
    return None


def heights_in_km(scope: Scope, encoding: Encoding, raster: Raster, si_units: bool) -> Encoding:
    in_metres = _are_metres(encoding, raster)
    if in_metres is None:
        in_metres = si_units
    elif in_metres != si_units:
        scope.note(
            f"HGHT is in {'m' if in_metres else 'km'}, against its version; the values decide"
        )
    if not in_metres:
        return encoding
    return replace(encoding, gain=encoding.gain / 1000, offset=encoding.offset / 1000)


def _are_metres(encoding: Encoding, raster: Raster) -> bool | None:
    """None if there is no echo to tell by."""
    if np.dtype(encoding.dtype).kind != "f" and abs(encoding.gain) >= 10:
        return True
    high = low = 0
    for _, _, raw in raster.blocks():
        heights = encoding.decode(raw, 0.0)
        high += int(np.count_nonzero(heights > _HIGHEST_KM))
        low += int(np.count_nonzero((heights > 0) & (heights <= _HIGHEST_KM)))
    return high >= low if high or low else None


class _Change(NamedTuple):
    """Only a value between `low` and `high` can be in the new unit. Many producers kept the old."""

    low: float
    high: float
    to_old: Callable[[float], float]

    def fits(self, value: Any) -> bool:
        return isinstance(value, int | float) and self.low < value < self.high


def _to_km(most_km: float) -> _Change:
    return _Change(most_km, math.inf, lambda metres: metres / 1e3)


_LAYERS = ("melting_layer_top", "melting_layer_bottom")
_POWERS = ("nomTXpower", "TXpower", "peakpwr", "avgpwr")
_CHANGES = {
    "pulsewidth": _Change(0, 1e-3, lambda seconds: seconds * 1e6),  # to µs
    "RXbandwidth": _Change(1e3, math.inf, lambda hertz: hertz / 1e6),  # to MHz
    "gasattn": _Change(0, 1e-3, lambda per_metre: per_metre * 1e3),  # to dB/km
    **dict.fromkeys(_POWERS, _Change(10, 100, lambda dbm: 10 ** (dbm / 10 - 6))),  # to kW
    **dict.fromkeys(("radhoriz", "maxrange"), _to_km(999)),
    **dict.fromkeys(("minrange", "freeze", *_LAYERS), _to_km(20)),
}
_RENAMED = {f"{name}_A": name for name in _LAYERS}


def in_old_units(how: Mapping[str, Any], si_units: bool | None = None) -> dict[str, Any]:
    """`si_units` is what the file declares, though a pulse or a bandwidth may betray them too.

    Format 1 stored `how` unconverted and without its version. There a frequency without a
    wavelength marks 2.4. The result bears none of these marks, so it is never converted twice.
    """
    implied = None if "wavelength" in how else wavelength(Scope(how=dict(how)))
    how = {**how, "wavelength": implied} if implied else dict(how)
    si_units = bool(implied) if si_units is None else si_units
    if not (si_units or any(_CHANGES[k].fits(how.get(k)) for k in ("pulsewidth", "RXbandwidth"))):
        return how
    renamed = {_RENAMED.get(key, key): value for key, value in how.items()}
    return renamed | {
        key: float(f"{change.to_old(renamed[key]):.12g}")
        for key, change in _CHANGES.items()
        if change.fits(renamed.get(key))
    }
