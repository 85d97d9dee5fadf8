"""The node of a step: its times, its stamps and a sample, without computing anything."""

import hashlib
import json
import warnings
from dataclasses import astuple, replace
from datetime import timedelta
from functools import reduce
from inspect import Parameter
from typing import Any

import numpy as np

from reproc import storage
from reproc.campaign.definition.checking import types_in
from reproc.campaign.definition.steps import keywords_of
from reproc.campaign.plan.frames import apply
from reproc.campaign.plan.nodes import Call, Node, frame_by_frame
from reproc.campaign.plan.spans import span_for
from reproc.campaign.plan.stamps import digest, stamp_of_all, stamps_of, totals
from reproc.conventions.cartesian import grid_of
from reproc.errors import InputError, ParameterError
from reproc.steps.support.spec import Schedule, Step
from reproc.times import format_duration, parse_duration

Bounds = tuple[int | None, int | None]


def derive(name: str, call: Call, bounds: Bounds) -> Node:
    if any(link.node.summary for link in call.links):
        return _from_summaries(name, call)
    recipe, schedule = _recipe(call), _clipped(_schedule(call), bounds)
    if not schedule.times.size:
        with call.blaming():
            raise InputError("its input has no frame in the period. Check `period`.")
    reaches = [(link, link.reach(schedule)) for link in call.links]
    behind = [totals(link.node.stamps, *reach) for link, reach in reaches]
    held = [totals(link.node.present, *reach) for link, reach in reaches if link.role == "input"]
    stamps = stamps_of(digest(recipe), schedule.times, *behind)
    node = Node(name, recipe, schedule, stamps, np.any(held, axis=0), _sample(call), call)
    node.summary = call.step.reduction is not None
    # What thins time is worth keeping, and keeps the graphs of later steps small.
    thins = call.step.schedule and node.spacing > call.links[0].node.spacing
    node.stored = bool(node.summary or thins)
    return node


def in_stages(node: Node, bounds: Bounds, batch: int | None, known: dict[str, Node]) -> Node:
    """The same result by way of stored stages, if its step needs them. `known` are shared."""
    call = node.call
    if not (call and call.step.stages and not node.summary):
        return node
    link = call.links[0]
    stages = call.step.stages(call.parameters, batch or span_for([node]), link.node.spacing)
    for number, (step, parameters) in enumerate(stages, 1):
        own = Call(step, parameters, parameters, (link,), call.blaming)
        staged = derive(f"{node.name}, stage {number}", own, bounds)
        if number == len(stages):  # how it was reached does not make it another result
            return replace(node, call=own, stored=staged.stored, rank=staged.rank)
        staged.stored, staged.recipe = True, node.recipe
        link = link._replace(node=known.setdefault(stamp_of_all(staged.stamps), staged))
    return node


def _recipe(call: Call) -> dict[str, Any]:
    """How the result is made, in a form that changes only when the result may.

    Defaults are left out, so that a keyword of a later release leaves stored results valid.
    """
    step, keywords = call.step, keywords_of(call.step)
    recipe = {"use": step.function.__name__, "code": step.revision_for(call.parameters)}
    for key, value in call.fixed.items():
        with call.blaming():
            given = _comparable(step, key, value)
        default = keywords[key].default if key in keywords else Parameter.empty
        if digest(given) != digest(_comparable(step, key, default)):
            recipe[key] = given
    for role, node, *_ in call.links:
        quality = node.quality if step.uses_quality else ""
        recipe[role] = digest(recipe.get(role), node.signature, quality)
    return json.loads(json.dumps(recipe, default=repr))


def _comparable(step: Step, key: str, value: Any) -> Any:
    if key in step.files and isinstance(value, str):
        return hashlib.sha256(storage.read_bytes(value)).hexdigest()[:12]
    if key in step.templates and hasattr(value, "coords"):
        return list(astuple(grid_of(value)))
    keyword = keywords_of(step).get(key)
    if isinstance(value, str) and keyword and timedelta in types_in(keyword.annotation):
        try:
            return format_duration(parse_duration(value))
        except ParameterError:  # a calendar period
            return value.casefold()
    return float(value) if isinstance(value, int) and keyword and _is_float(keyword) else value


def _is_float(keyword: Parameter) -> bool:
    return float in types_in(keyword.annotation)


def _schedule(call: Call) -> Schedule:
    times = reduce(np.union1d, [link.node.times for link in call.links if link.role == "input"])
    if call.step.schedule:
        return call.step.schedule(times, call.parameters)
    return frame_by_frame(times)


def _clipped(schedule: Schedule, bounds: Bounds) -> Schedule:
    """Without the frames and windows that lie outside (start, end]."""
    start, end = bounds
    first = 0 if start is None else np.searchsorted(schedule.times, start, side="right")
    stop = schedule.times.size
    if end is not None:
        stop = int(((schedule.times <= end) | (schedule.after + 1 < end)).sum())
    return Schedule(*(column[first:stop] for column in schedule))


def _sample(call: Call) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the samples' times need not go together
        result = apply(call, [link.node.sample for link in call.links])
    return result if call.step.reduction else result.isel(time=slice(0, 1))


def _from_summaries(name: str, call: Call) -> Node:
    """A step that works on maps over all times, such as regrid on a climatology."""
    step, first = call.step, call.links[0].node
    if step.reduction or step.schedule or len(call.links) > 1:
        summary = next(link for link in call.links if link.node.summary)
        with call.blaming():
            raise ParameterError(
                summary.role,
                f"'{summary.node.name}' is one result over all times. This step needs a series.",
            )
    recipe = _recipe(call)
    stamps = stamps_of(digest(recipe), first.stamps)
    node = Node(name, recipe, first.schedule, stamps, first.present, first.sample, call)
    node.summary = node.stored = True
    return node
