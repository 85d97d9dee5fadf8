"""A `dataset` input as a node."""

from typing import NamedTuple

import numpy as np

from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.plan.nodes import Node, frame_by_frame
from reproc.campaign.plan.sources import structure_of
from reproc.campaign.plan.stamps import digest, stamps_of, totals
from reproc.errors import InputError
from reproc.formats.datasets.finding import Found
from reproc.formats.datasets.frames import frames_in
from reproc.formats.datasets.header import Header
from reproc.formats.datasets.series import DatasetSeries
from reproc.stack.selection import Selector
from reproc.times import format_instant


class DatasetFiles(NamedTuple):
    """The files of a dataset, and the header of each."""

    files: list[Found]
    headers: list[Header]


def version_of(found: Found) -> str:
    """Without the folder's name, so that moving the folder changes nothing."""
    return digest([(url[len(found.url) :], version) for url, version in found.parts])


def dataset_node(
    name: str, settings: InputSettings, period: Selector, survey: DatasetFiles
) -> Node:
    """A frame's stamp covers its own file and how it is read, whichever keys led to that."""
    series = DatasetSeries(survey.headers, settings.dataset_keys())
    if not series.headers[0].times:
        return _timeless(name, series, survey)
    part = _within(series, period, settings.dataset[0])
    frames, sample = series.frames[part], series.dataset(slice(part.start, part.start + 1))
    recipe = {"form": structure_of(sample), "quantity": settings.quantity}
    columns = frames.end, frames.start, frames.cadence, _sources(series, survey)[part]
    stamps = stamps_of(digest(recipe), *columns)
    node = Node(name, recipe, frame_by_frame(frames.end), stamps, frames.present, sample)
    node.read = lambda own: series.dataset(_shifted(own, part))
    node.quality, node.cadences = digest("QIND" in sample), frames.cadence
    if (cadences := _format_1_cadences(series)) is not None:
        listed = sorted(pair for one in survey.files for pair in one.parts)
        node.former = stamps_of(digest(recipe, listed), frames.end, cadences[part])
    return node


def _timeless(name: str, series: DatasetSeries, survey: DatasetFiles) -> Node:
    """One map for all times, such as a mask."""
    data = series.dataset()
    recipe = {"form": structure_of(data), "content": _sources(series, survey).tolist()}
    nought = np.zeros(1, np.int64)
    stamps = stamps_of(digest(recipe), nought)
    node = Node(name, recipe, frame_by_frame(nought), stamps, np.ones(1, bool), data, summary=True)
    node.read = lambda _: data
    return node


def _shifted(own: slice, part: slice) -> slice:
    start, stop, _ = own.indices(part.stop - part.start)
    return slice(part.start + start, part.start + stop)


def _within(series: DatasetSeries, period: Selector, url: str) -> slice:
    times = series.frames.end
    if not (inside := np.flatnonzero(period.within(times))).size:
        raise InputError(
            f"{url} holds nothing for {period}. It runs from "
            f"{format_instant(times[0])} to {format_instant(times[-1])}."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def _sources(series: DatasetSeries, survey: DatasetFiles) -> np.ndarray:
    """What each frame is made from: its file, and for a difference the totals before it."""
    readings = [(one.group, one.terms, one.factor) for one in survey.headers]
    keys = map(digest, map(version_of, survey.files), readings)
    by_file = np.array([int(key[:16], 16) for key in keys], np.uint64)
    if not series.totals:
        return by_file[series.frames.file]
    own = series.totals.frames
    behind = stamps_of(digest(series.totals.restart_freely), by_file[own.file], own.position)
    return totals(behind, series.rows - series.depths, series.rows + 1)


def _format_1_cadences(series: DatasetSeries) -> np.ndarray | None:
    """None unless format 1 gave the same frames. Other times or grids give other stamps anyway."""
    header, frames = series.headers[0], series.frames
    assert header.times
    steps = np.diff(frames.end)
    smallest = steps.min() if steps.size else 0
    if series.totals or not all(one.as_format_1 for one in series.headers):
        return None
    stated = frames_in(series.headers)
    if stated.have_periods and (header.stored or series.kind == "ACRR"):
        is_same = len(stated) == len(frames) and (stated.start == frames.start).all()
    elif series.kind == "ACRR":
        is_same = ((frames.end == frames.stamp) & (frames.end - frames.start == smallest)).all()
    else:
        is_same = not frames.have_periods
    cadences = frames.cadence if header.times.cadence else np.full(len(frames), smallest)
    return cadences if is_same and (cadences == frames.cadence).all() else None
