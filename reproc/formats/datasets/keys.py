"""What a user says about a dataset, where its files do not."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from reproc.errors import ParameterError, choose
from reproc.geometry.cropping import check_bbox
from reproc.geometry.datums import crs_of
from reproc.times import DAY, HOUR, MINUTE, parse_duration, parse_instant

MONTH = "month"
LONG_AGO = -(2**40)

_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?\s*(?:z|utc)?")


class Restarts(NamedTuple):
    """When running totals go back to zero. Without any field: never, as far as is known."""

    clocks: tuple[int, ...] = ()  # seconds of the day
    monthly: bool = False
    since: int = LONG_AGO

    def before(self, ends: np.ndarray) -> np.ndarray:
        """The time from which the totals at `ends` run."""
        if self.monthly:
            months = (ends - 1).astype("datetime64[s]").astype("datetime64[M]")
            return months.astype("datetime64[s]").astype(np.int64)
        starts = [(ends - 1 - clock) // DAY * DAY + clock for clock in self.clocks]
        return np.max([np.full_like(ends, self.since), *starts], axis=0)


@dataclass(frozen=True)
class Keys:
    quantity: str | None = None
    bbox: tuple[float, ...] | None = None
    label: str | None = None
    sum_over: int | str | None = None  # seconds, or MONTH
    running_total: bool | Restarts | None = None
    units: str | None = None
    group: str | None = None
    crs: str | None = None


def read_keys(
    quantity: str | None = None,
    bbox: Sequence[float] | None = None,
    label: str | None = None,
    sum_over: Any = None,
    running_total: Any = None,
    units: str | None = None,
    group: str | None = None,
    crs: Any = None,
) -> Keys:
    if bbox is not None:
        check_bbox(bbox)
    return Keys(
        quantity,
        None if bbox is None else tuple(bbox),
        None if label is None else choose("label", label, ("start", "middle", "end")),
        None if sum_over is None else _length(sum_over, "sum_over"),
        None if running_total is None else _running(running_total),
        None if units is None else str(units),
        group,
        None if crs is None else _crs(crs),
    )


def _length(value: Any, key: str) -> int | str:
    is_month = re.fullmatch(r"(1\s*)?month|monthly|p1m", str(value).strip().lower())
    return MONTH if is_month else parse_duration(value, key)


def _running(value: Any) -> bool | Restarts:
    words = value if isinstance(value, list | tuple) else str(value).split(",")
    words = [str(word).strip().lower() for word in words]
    if words in (["true"], ["yes"], ["false"], ["no"]):
        return words[0] in ("true", "yes")
    if words == ["never"]:
        return Restarts()
    if not isinstance(value, timedelta | date):
        clocks = [clock for word in words if (clock := _CLOCK.fullmatch(word))]
        if clocks and len(clocks) == len(words):
            return Restarts(tuple(int(c[1]) * HOUR + int(c[2]) * MINUTE for c in clocks))
    with suppress(ParameterError):
        every = _length(value, "running_total")
        if isinstance(every, str):
            return Restarts(monthly=True)
        if DAY % every == 0 and every >= HOUR:
            return Restarts(tuple(range(0, DAY, every)))
    with suppress(ParameterError):
        return Restarts(since=parse_instant(value))
    raise ParameterError(
        "running_total",
        f"'{value}' does not say when the totals restart. Write true, false, never, month, a "
        "part of the day such as 1d or 6h, UTC times such as 06:00, or the date of their start.",
    )


def _crs(value: Any) -> str:
    text = value.to_wkt() if hasattr(value, "to_wkt") else str(value).strip()
    text = f"EPSG:{text}" if text.isdigit() else text
    try:
        crs_of(text)
    except RuntimeError:  # pyproj's CRSError
        raise ParameterError(
            "crs", f"'{value}' is not known. Give a code such as EPSG:3035, a PROJ string or WKT."
        ) from None
    return text
