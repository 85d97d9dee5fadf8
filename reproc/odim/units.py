"""Units that changed with ODIM 2.4. Producers get them wrong, so plausibility decides."""

import re
from dataclasses import replace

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
