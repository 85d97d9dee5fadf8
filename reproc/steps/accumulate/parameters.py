"""The arguments of `accumulate`, checked."""

from dataclasses import dataclass

from reproc.checks import share
from reproc.errors import choose
from reproc.periods.windows import Windows, windows_from
from reproc.steps.rain_rate import check_zr
from reproc.times import Duration, parse_duration


@dataclass
class Parameters:
    windows: Windows
    accept: float
    fill_gaps: bool
    zr_a: float
    zr_b: float
    distance: str
    quantity: str | None
    cadence: Duration | None  # as it was typed, which is how stored stages know it

    def __post_init__(self) -> None:
        self.zr_a, self.zr_b = check_zr(self.zr_a, self.zr_b)
        self.distance = choose("distance", self.distance, ("mean", "max"))
        self.accept = share("accept", self.accept)
        if self.cadence is not None:
            parse_duration(self.cadence, "cadence")


def check(
    window: Duration,
    every: Duration | None,
    start_hour: float | str,
    closed: str,
    accept: float,
    fill_gaps: bool,
    zr_a: float,
    zr_b: float,
    distance: str,
    quantity: str | None,
    cadence: Duration | None,
) -> Parameters:
    windows = windows_from(window, every, start_hour, closed)
    return Parameters(windows, accept, bool(fill_gaps), zr_a, zr_b, distance, quantity, cadence)
