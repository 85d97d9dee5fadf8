"""The node of a step: its times, its stamps and a sample, without computing anything."""

import warnings
from dataclasses import replace
from functools import reduce
from itertools import cycle
from typing import Any

import numpy as np

from reproc.aligning.selecting import Selection, frames_of_times, picked
from reproc.campaign.plan.batch import apply
from reproc.campaign.plan.nodes import Call, Link, Node, frame_by_frame, upstream
from reproc.campaign.plan.recipes import Recipe, own_recipe, shifts_between, with_inputs
from reproc.campaign.plan.spans import span_for
from reproc.campaign.plan.stamping import stamp, stamp_summary
from reproc.campaign.plan.stamps import digest, stamp_of_all, stamps_of, totals
from reproc.conventions.stations import has_stations
from reproc.errors import InputError, ParameterError
from reproc.kinds.step import (
    PlannedInput,
    ReductionStep,
    Schedule,
    SelectingStep,
    Stage,
    WholeStep,
    WindowStep,
    no_parameters,
)

Bounds = tuple[int | None, int | None]

_UNSTAMPED = np.zeros(0, np.uint64)


def derive(name: str, call: Call, bounds: Bounds) -> Node:
    for link in call.links:
        if link.node.summary and (link.role == "input" or not call.step.takes_summaries):
            return _from_summaries(name, call)
    call = _with_margins(call)
    selection = _selection(call)
    schedule = frame_by_frame(selection.times) if selection else _schedule(call)
    inside = _inside(call, schedule, bounds)
    schedule = Schedule(*(column[inside] for column in schedule))
    if not schedule.times.size:
        with call.blaming():
            raise InputError("its input has no frame in the period. Check `period`.")
    if selection:
        selection = selection.during(inside)
        call = _with_picks(call, selection)
    present, sample = _present(call, schedule), _sample(call, selection)
    own = _own_recipe(call, bounds, shifts_between([k.node.sample for k in call.links], sample))
    node = Node(name, _recipe(call, own), schedule, _UNSTAMPED, present, sample, call)
    node.selection, node.origins = selection, call.links
    node.cadences, node.images = _cadences(node, call), _images(node, call)
    node.summary = isinstance(call.step, ReductionStep | WholeStep)
    stamp(node, own)
    # What thins time or space is worth keeping, and keeps the graphs of later steps small.
    thins = call.has_windows and node.spacing > call.links[0].node.spacing
    thins |= has_stations(sample) and not has_stations(call.links[0].node.sample)
    node.stored = bool(node.summary or thins)
    return node


def in_stages(node: Node, bounds: Bounds, batch: int | None, known: dict[str, Node]) -> Node:
    """The same result by way of stored stages, if its step needs them. `known` are shared."""
    call = node.call
    if not (call and isinstance(call.step, WindowStep) and not node.summary):
        return node
    link = call.links[0]
    stages = call.step.stages(call.parameters, batch or span_for([node]), link.node.spacing)
    for number, stage in enumerate(stages, 1):
        own = Call(_step_of(stage), None, {}, (link,), call.blaming, stage.recipe)
        staged = derive(f"{node.name}, stage {number}", own, bounds)
        if number == len(stages):  # how it was reached does not make it another result
            last = replace(node, call=own, stored=staged.stored, rank=staged.rank)
            return _on_stages(last) if number > 1 else last
        staged = replace(
            staged, stored=True, recipe=node.recipe, lineage=node.lineage, origins=node.origins
        )
        link = link._replace(node=known.setdefault(stamp_of_all(staged.stamps), staged))
    return node


def _step_of(stage: Stage) -> WindowStep[None]:
    return WindowStep(
        stage.make,
        no_parameters,
        schedule=lambda times, _: stage.schedule(times),
        uses_quality=False,
    )


def _on_stages(node: Node) -> Node:
    """Stages are labelled by their end, on whichever side their windows are closed."""
    times, after, until = node.schedule
    if np.array_equal(times, until):
        return node
    # Format 1 missed the last stage of such a window, so nothing that it stored is reused.
    stamps = stamps_of(digest("closed on the left"), node.stamps)
    schedule = Schedule(times, after + times - until, times)
    return replace(node, schedule=schedule, stamps=stamps, former=None)


def _own_recipe(call: Call, bounds: Bounds, shifts: list[str]) -> Recipe:
    recipe, series = own_recipe(call), _planned(call.links[0].node, bounds)
    recipe["code"] += call.step.revision_by_input(series, call.parameters)
    return recipe | ({"datums": shifts} if shifts else {})


def _planned(node: Node, bounds: Bounds) -> PlannedInput:
    inside = _within(node.schedule, bounds)
    origins = [own.sample for own in upstream([node], lambda _: False) if own.call is None]
    images = None if node.images is None else node.images[inside]
    return PlannedInput(node.times[inside], node.sample, images, origins)


def _recipe(call: Call, own: Recipe) -> Recipe:
    inputs = [(link.role, link.node.signature, link.node.quality) for link in call.links]
    return with_inputs(own, call.step, inputs)


def _with_margins(call: Call) -> Call:
    first, margins = call.links[0].node, {}
    if call.step.margins:
        timelines = {link.role: link.node.timelines()[0] for link in reversed(call.links)}
        with call.blaming():
            margins = dict(call.step.margins(timelines, call.parameters))
    margins |= {k.role: (int(first.half_spans.max()), 0) for k in call.links if k.node.summary}
    links = (
        link._replace(older=margins[link.role][0], newer=margins[link.role][1])
        if link.role in margins
        else link
        for link in call.links
    )
    return replace(call, links=tuple(links))


def _selection(call: Call) -> Selection | None:
    if not isinstance(call.step, SelectingStep):
        return None
    timelines = [timeline for link in call.inputs for timeline in link.node.timelines()]
    with call.blaming():
        selection = call.step.select(timelines, call.parameters)
    return selection and selection._replace(picks=selection.picks.astype(np.int32))


def _with_picks(call: Call, selection: Selection) -> Call:
    links, first = [], 0
    rows = len(selection.picks) // sum(link.node.timeline_count for link in call.inputs)
    for link in call.links:
        count = rows * link.node.timeline_count if link.role == "input" else 0
        links.append(link._replace(picks=selection.picks[first : first + count]) if count else link)
        first += count
    return replace(call, links=tuple(links))


def _schedule(call: Call) -> Schedule:
    times = reduce(np.union1d, [link.node.times for link in call.inputs])
    if isinstance(call.step, WindowStep):
        return call.step.schedule(times, call.parameters)
    return frame_by_frame(times)


def _inside(call: Call, schedule: Schedule, bounds: Bounds) -> slice:
    """The frames of the period that count."""
    step, inside = call.step, _within(schedule, bounds)
    if not (isinstance(step, ReductionStep) and step.extent and schedule.times[inside].size):
        return inside
    with call.blaming():
        extent = step.extent([_planned(k.node, bounds) for k in call.links], call.parameters)
    first, stop = inside.start + schedule.times[inside].searchsorted(extent, "right")
    return slice(first, stop) if first < stop else inside


def _within(schedule: Schedule, bounds: Bounds) -> slice:
    """The frames and windows that lie in (start, end]."""
    start, end = bounds
    first = 0 if start is None else np.searchsorted(schedule.times, start, side="right")
    if end is None:
        return slice(first, None)
    return slice(first, int(((schedule.times <= end) | (schedule.after + 1 < end)).sum()))


def _present(call: Call, schedule: Schedule) -> np.ndarray:
    return np.any([_held(link, schedule) for link in call.inputs], axis=0)


def _held(link: Link, schedule: Schedule) -> np.ndarray:
    if link.picks is None:
        return totals(link.node.present, *link._replace(older=0, newer=0).around(schedule)) > 0
    pairs = zip(cycle(link.node.timelines()), link.picks)
    return np.any([picked(timeline.present, picks) for timeline, picks in pairs], axis=0)


def _cadences(node: Node, call: Call) -> np.ndarray:
    """Of windows, their length."""
    if call.has_windows:
        return node.schedule.until - node.schedule.after
    if node.selection and node.selection.cadences is not None:
        return node.selection.cadences
    return _greatest(node, [(link, link.node.stated_cadences) for link in call.inputs])


def _images(node: Node, call: Call) -> np.ndarray | None:
    if call.has_windows:
        return totals(call.links[0].node.present, *call.links[0].around(node.schedule)).astype(int)
    known = [(link, link.node.images) for link in call.inputs if link.node.images is not None]
    return _greatest(node, known) if len(known) == len(call.inputs) else None


def _greatest(node: Node, columns: list[tuple[Link, np.ndarray]]) -> np.ndarray:
    """For each frame, the greatest value among the input frames that it is made of."""
    greatest = np.zeros(node.times.size, np.int64)
    for link, values in columns:
        rows = [frames_of_times(link.node.times, node.times)] if link.picks is None else link.picks
        for picks in rows:
            greatest = np.maximum(greatest, picked(values, picks))
    return greatest


def _sample(call: Call, selection: Selection | None) -> Any:
    if selection:  # each input's sample stands in for the frame that is picked
        first = selection.during(slice(0, 1))
        selection = first._replace(picks=np.minimum(first.picks, 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the samples' times need not go together
        result = apply(call, [link.node.outline for link in call.links], selection)
    is_series = not isinstance(call.step, ReductionStep | WholeStep)
    return result.isel(time=slice(0, 1)) if is_series else result


def _from_summaries(name: str, call: Call) -> Node:
    """A step that works on maps over all times, such as regrid on a climatology."""
    step, first = call.step, call.links[0].node
    if isinstance(step, ReductionStep | WindowStep) or len(call.links) > 1:
        summary = next(link for link in call.links if link.node.summary)
        what = "is one result over all times" if summary.node.call else "has no time axis"
        with call.blaming():
            raise ParameterError(
                summary.role, f"'{summary.node.name}' {what}. This step needs a series."
            )
    grids = [v for k, v in call.keywords.items() if k in step.grids and hasattr(v, "coords")]
    own = _own_recipe(call, (None, None), shifts_between(grids, first.sample))
    sample = first.sample
    if first.outline is not first.sample or not (first.call and first.call.reducer):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sample = apply(call, [first.outline])
    node = Node(name, _recipe(call, own), first.schedule, _UNSTAMPED, first.present, sample)
    node.call, node.origins = call, call.links
    node.summary = node.stored = True
    stamp_summary(node, own)
    return node
