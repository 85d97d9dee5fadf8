"""How a result is made, in a form that changes only when the result may."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import astuple
from datetime import timedelta
from functools import lru_cache
from inspect import Parameter
from typing import Any

from reproc.campaign.definition.checking import types_in
from reproc.campaign.definition.steps import keywords_of
from reproc.campaign.plan.nodes import Call
from reproc.campaign.plan.stamps import digest
from reproc.conventions.cartesian import grid_of
from reproc.conventions.stations import has_stations, stations_of
from reproc.errors import ParameterError
from reproc.formats.datasets.files import open_bytes
from reproc.formats.datasets.finding import with_side_files
from reproc.geometry.datums import datum_shift
from reproc.kinds.step import Step
from reproc.times import format_duration, parse_duration

Recipe = dict[str, Any]


def own_recipe(call: Call) -> Recipe:
    """The step and its arguments, without its inputs.

    Defaults are left out, so that a keyword of a later release leaves stored results valid.
    """
    step, keywords = call.step, keywords_of(call.step)
    use = call.recipe.get("use") or step.function.__name__
    recipe: Recipe = {"use": use, "code": step.revision_for(call.parameters), **call.recipe}
    for key, value in call.keywords.items():
        with call.blaming():
            given = _comparable(step, key, value)
        default = keywords[key].default if key in keywords else Parameter.empty
        if digest(given) != digest(_comparable(step, key, default)):
            recipe[key] = given
    if names := call.compared:
        recipe["products"] = names
    return json.loads(json.dumps(recipe, default=repr))


def with_inputs(recipe: Recipe, step: Step, inputs: Iterable[tuple[str, str, str]]) -> Recipe:
    """Each input is its role, its signature and its quality."""
    whole = dict(recipe)
    for role, signature, quality in inputs:
        whole[role] = digest(whole.get(role), signature, quality if step.uses_quality else "")
    return whole


def stations_digest(data: Any) -> str:
    return digest([own.values.tolist() for own in stations_of(data).values()])


@lru_cache(maxsize=4096)
def _content(url: str, _version: str) -> str:
    with open_bytes(url) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]  # type: ignore[call-overload]


def _comparable(step: Step, key: str, value: Any) -> Any:
    if key in step.files and isinstance(value, str):
        contents = [_content(*part) for part in with_side_files(value)]
        return digest(contents)[:12] if contents[1:] else contents[0]
    if key in step.grids and has_stations(value):
        return stations_digest(value)
    if key in step.grids and hasattr(value, "coords"):
        return list(astuple(grid_of(value)))
    keyword = keywords_of(step).get(key)
    types = list(types_in(keyword.annotation)) if keyword else []
    if isinstance(value, str) and timedelta in types:
        try:
            return format_duration(parse_duration(value))
        except ParameterError:  # a calendar period
            return value.casefold()
    return float(value) if isinstance(value, int) and float in types else value


_WGS84 = "+proj=longlat +datum=WGS84"


def shifts_between(inputs: Iterable[Any], result: Any) -> list[str]:
    """The shifts that lie between a step's sample inputs and its result; none within one CRS."""
    projdefs = {_projdef(data) or _WGS84 for data in inputs} | {_projdef(result)} - {""}
    return sorted(set(map(datum_shift, projdefs)) - {""}) if len(projdefs) > 1 else []


def _projdef(data: Any) -> str:
    """Volumes and stations have none."""
    return str(data["crs"].attrs.get("projdef", "")) if "crs" in data.coords else ""
