"""The arguments of a climatology, checked and in one form."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from reproc.errors import ParameterError, choose
from reproc.periods.groups import GROUPINGS, in_order

Statistic: TypeAlias = Literal[
    "total",
    "mean",
    "maximum",
    "wet_fraction",
    "count",
    "frequency",
    "quantiles",
    "convective_share",
    "availability",
]
_USUAL = ("total", "mean", "maximum", "wet_fraction")


@dataclass(frozen=True)
class Parameters:
    statistics: frozenset[str]
    named: frozenset[str]  # those that the user asked for, so that leaving one out is an error
    by: tuple[str, ...]
    thresholds: tuple[float, ...]
    quantiles: tuple[float, ...]
    quantile_error: float
    accept: float
    fill_gaps: bool
    quantity: str | None

    def wants(self, *statistics: str) -> bool:
        return not self.statistics.isdisjoint(statistics)


def read_request(parameters: Any) -> Parameters:
    words = _listed(parameters["statistics"])
    named = {choose("statistics", word, get_args(Statistic)) for word in words}
    levels = sorted({_number("thresholds", level) for level in _listed(parameters["thresholds"])})
    shares = sorted({_share("quantiles", share) for share in _listed(parameters["quantiles"])})
    chosen = set(named or _USUAL)
    chosen |= _implied(named, {"count", "frequency"}, "thresholds", levels, "[1, 10]")
    chosen |= _implied(named, {"quantiles"}, "quantiles", shares, "[0.5, 0.99]")
    error = _number("quantile_error", parameters["quantile_error"])
    if not 0.001 <= error <= 0.5:
        raise ParameterError("quantile_error", f"{error:g} must be from 0.001 to 0.5 (0.02 is 2%).")
    return Parameters(
        frozenset(chosen),
        frozenset(named),
        in_order({choose("by", word, GROUPINGS) for word in _listed(parameters["by"])}),
        tuple(levels),
        tuple(shares),
        error,
        _share("accept", parameters["accept"]),
        parameters["fill_gaps"],
        parameters["quantity"],
    )


def _implied(named: set[str], users: set[str], key: str, values: list, example: str) -> set[str]:
    """The statistics that use `values`, unless the user chose among them."""
    if named & users and not values:
        raise ParameterError(
            key, f"the statistic '{min(named & users)}' needs them. Add {key}: {example}."
        )
    return users if values and not named & users else set()


def _listed(value: Any) -> list:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _number(key: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ParameterError(key, f"'{value}' is not a number. Write it without a unit.")
    return number


def _share(key: str, value: Any) -> float:
    share = _number(key, value)
    if not 0 <= share <= 1:
        remedy = f" For {share:g}%, write {share / 100:g}." if 1 < share <= 100 else ""
        raise ParameterError(key, f"{share:g} must be a share from 0 to 1.{remedy}")
    return share


Request = Parameters
