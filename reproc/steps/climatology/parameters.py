"""The arguments of a climatology, checked and in one form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from reproc.checks import listed, number, share
from reproc.conventions.groups import GROUPINGS, in_order
from reproc.errors import ParameterError, choose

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


def check(
    statistics: str | Sequence[str] | None,
    by: str | Sequence[str] | None,
    thresholds: float | Sequence[float] | None,
    quantiles: float | Sequence[float] | None,
    quantile_error: float,
    accept: float,
    fill_gaps: bool,
    quantity: str | None,
) -> Parameters:
    named = {choose("statistics", word, get_args(Statistic)) for word in listed(statistics)}
    levels = sorted({number("thresholds", level) for level in listed(thresholds)})
    shares = sorted({share("quantiles", one) for one in listed(quantiles)})
    chosen = set(named or _USUAL)
    chosen |= _implied(named, {"count", "frequency"}, "thresholds", levels, "[1, 10]")
    chosen |= _implied(named, {"quantiles"}, "quantiles", shares, "[0.5, 0.99]")
    error = number("quantile_error", quantile_error)
    if not 0.001 <= error <= 0.5:
        raise ParameterError("quantile_error", f"{error:g} must be from 0.001 to 0.5 (0.02 is 2%).")
    return Parameters(
        frozenset(chosen),
        frozenset(named),
        in_order({choose("by", word, GROUPINGS) for word in listed(by)}),
        tuple(levels),
        tuple(shares),
        error,
        share("accept", accept),
        fill_gaps,
        quantity,
    )


def _implied(named: set[str], users: set[str], key: str, values: list, example: str) -> set[str]:
    """The statistics that use `values`, unless the user chose among them."""
    if named & users and not values:
        raise ParameterError(
            key, f"the statistic '{min(named & users)}' needs them. Add {key}: {example}."
        )
    return users if values and not named & users else set()
