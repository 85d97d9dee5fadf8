"""Which results rest on a datum's shift, which format 1 did not make."""

from collections.abc import Iterable
from typing import Any

from reproc.geometry.datums import datum_shift

_WGS84 = "+proj=longlat +datum=WGS84"


def shifts_between(inputs: Iterable[Any], result: Any) -> list[str]:
    """The shifts that lie between a step's sample inputs and its result; none within one CRS."""
    projdefs = {_projdef(data) or _WGS84 for data in inputs} | {_projdef(result)} - {""}
    return sorted(set(map(datum_shift, projdefs)) - {""}) if len(projdefs) > 1 else []


def _projdef(data: Any) -> str:
    """Volumes and stations have none."""
    return str(data["crs"].attrs.get("projdef", "")) if "crs" in data.coords else ""
