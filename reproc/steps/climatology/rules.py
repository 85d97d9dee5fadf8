"""Which statistics make sense for a series. What would give a wrong number is refused."""

from reproc.errors import ParameterError
from reproc.quantities import RAIN
from reproc.steps.climatology.coverage import Coverage
from reproc.steps.climatology.parameters import Parameters
from reproc.steps.climatology.periods import LONGEST
from reproc.times import format_duration

_ADDITIVE = {"total", "convective_share", "availability"}
_MONTH_RATIO = 31 / 28


def statistics_for(parameters: Parameters, coverage: Coverage) -> frozenset[str]:
    """The statistics to give. `total` is dropped where it is impossible and was not asked for."""
    _check_groups(parameters, coverage)
    _check_like_sums(parameters, coverage)
    obstacle = _why_no_total(coverage)
    if obstacle and (asked := parameters.named & {"total", "convective_share"}):
        raise ParameterError("statistics", f"'{min(asked)}' {obstacle}")
    return parameters.statistics - {"total"} if obstacle else parameters.statistics


def _why_no_total(coverage: Coverage) -> str:
    if coverage.quantity not in RAIN:
        return (
            f"needs RATE or ACRR, not {coverage.quantity}. "
            "Reflectivity goes through accumulate or rain_rate first."
        )
    if coverage.overlapping:
        return (
            "would count rain more than once, because these "
            f"{format_duration(coverage.longest_sum)} sums overlap. "
            "Use the result of accumulate without `every`."
        )
    if not coverage.shortest_span:
        return "needs the cadence, which a single frame does not tell. Give a series."
    return ""


def _check_groups(parameters: Parameters, coverage: Coverage) -> None:
    if parameters.by and coverage.longest_span > LONGEST[parameters.by[-1]]:
        raise ParameterError(
            "by",
            f"frames that stand for {format_duration(coverage.longest_span)} cannot be grouped by "
            f"{parameters.by[-1]}. Accumulate over a shorter window.",
        )


def _check_like_sums(parameters: Parameters, coverage: Coverage) -> None:
    affected = sorted(parameters.statistics - _ADDITIVE)
    if affected and coverage.longest_sum > coverage.shortest_sum * _MONTH_RATIO + 1:
        raise ParameterError(
            "statistics",
            f"'{affected[0]}' would mix sums over {format_duration(coverage.shortest_sum)} and "
            f"{format_duration(coverage.longest_sum)}. Accumulate them to one window first.",
        )
