"""When a value meets a threshold: the one rule of every step that compares.

Twelve sums in steps of 0.01 mm that make 0.10 come to 0.099999994 in float32. So a threshold is
lowered by what rounding can take away, which is far less than one step of any radar's data.
"""

from typing import Any

import numpy as np

# Rain up to this, in mm or mm/h, is what gain and offset leave of 0. A five-minute sum of
# −32 dBZ is thirty times as much.
RESIDUE = 1e-6

_RELATIVE = 2.0**-21  # eight roundings to float32, each at its worst
_DECIBELS = 5e-5  # an offset such as −327.68 dBZ leaves errors that do not shrink towards 0 dBZ


def least_meeting(threshold: Any, *, decibels: bool = False) -> Any:
    """The lowest float32 that counts as at or above `threshold`, which may be an array."""
    threshold = np.asarray(threshold, np.float64)
    slack = _DECIBELS if decibels else abs(threshold) * _RELATIVE
    return np.float32(threshold - slack)
