"""Checks of the values that several steps take. Each error names the key."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from reproc.errors import ParameterError


def listed(value: object) -> list[object]:
    """For a key that takes nothing, one value or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def number(key: str, value: Any) -> float:
    try:
        result = math.nan if isinstance(value, bool | np.bool_) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise ParameterError(key, f"'{value}' is not a number. Write it without a unit.")
    return result


def whole(key: str, value: Any, least: int, most: int) -> int:
    if number(key, value) % 1 or isinstance(value, str) or not least <= value <= most:
        raise ParameterError(key, f"{value!r} must be a whole number, {least} to {most}.")
    return int(value)


def share(key: str, value: object) -> float:
    if not 0 <= (result := number(key, value)) <= 1:
        remedy = f" For {result:g}%, write {result / 100:g}." if 1 < result <= 100 else ""
        raise ParameterError(key, f"is a share from 0 to 1, not {result:g}.{remedy}")
    return result
