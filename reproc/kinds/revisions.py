"""Which inputs the rule for thresholds reaches, so that other stored results stay valid."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from reproc.algorithms.thresholds import RESIDUE
from reproc.conventions.variables import encoding_of
from reproc.kinds.step import PlannedInput
from reproc.odim.model import Encoding
from reproc.quantities import RAIN, is_reflectivity


def for_inexact_decibels(series: PlannedInput, _: object) -> str:
    """A gain of 0.009999999776, which stands for 0.01, puts 4 dBZ at 3.9999992."""
    scalings = [
        number
        for quantity, encoding in _encodings(series)
        if encoding and is_reflectivity(quantity)
        for number in (encoding.gain, encoding.offset)
    ]
    return ", inexact steps" if any(float(f"{n:.7g}") != n for n in scalings) else ""


def may_hold_residues(series: PlannedInput) -> bool:
    """Whether no rain may have been read as a little more or less than 0."""
    rain = (encoding for quantity, encoding in _encodings(series) if quantity in RAIN)
    return any(encoding is None or 0 < abs(_nearest_zero(encoding)) <= RESIDUE for encoding in rain)


def _nearest_zero(encoding: Encoding) -> float:
    return float(np.rint(-encoding.offset / encoding.gain)) * encoding.gain + encoding.offset


def _encodings(series: PlannedInput) -> Iterator[tuple[str, Encoding | None]]:
    for origin in series.origins:
        for part in origin.leaves if isinstance(origin, xr.DataTree) else [origin]:
            yield from ((str(name), encoding_of(field)) for name, field in part.data_vars.items())
