"""The `how` attributes whose units changed with ODIM 2.4, in the units of 2.3."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from reproc.odim.scope import Scope
from reproc.odim.units import wavelength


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
