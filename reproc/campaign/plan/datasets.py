"""A `dataset` input as a node."""

import numpy as np
import xarray as xr

from reproc.archive.listing import list_archive
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.plan.nodes import Node, frame_by_frame
from reproc.campaign.plan.sources import structure_of
from reproc.campaign.plan.stamps import digest, stamps_of
from reproc.conventions.cartesian import grid_of
from reproc.conventions.timeline import cadence_of, present_of, times_of
from reproc.errors import InputError
from reproc.formats.cf_input import open_cf
from reproc.geometry.cropping import crop_window
from reproc.stack.selection import Selector
from reproc.times import format_instant


def dataset_node(name: str, settings: InputSettings, period: Selector) -> Node:
    """A change to any of its files counts as a change to every frame."""
    data = _selected(open_cf(settings.dataset, settings.quantity), settings, period)
    sample, times = data.isel(time=slice(0, 1)), times_of(data)
    recipe = {"form": structure_of(sample), "quantity": settings.quantity}
    files = sorted(listed for url in settings.dataset for listed in list_archive(url))
    stamps = stamps_of(digest(recipe, files), times, cadence_of(data))
    node = Node(name, recipe, frame_by_frame(times), stamps, np.array(present_of(data)), sample)
    node.read = lambda part: data.isel(time=part)
    node.quality = digest("QIND" in data)
    return node


def _selected(data: xr.Dataset, settings: InputSettings, period: Selector) -> xr.Dataset:
    if "time" not in data.dims:
        raise InputError(f"{settings.dataset[0]} has no time axis. Give it one.")
    times = times_of(data)
    if not (inside := np.flatnonzero(period.within(times))).size:
        raise InputError(
            f"{settings.dataset[0]} holds nothing for {period}. It runs from "
            f"{format_instant(times[0])} to {format_instant(times[-1])}."
        )
    window = crop_window(grid_of(data), settings.bbox) if settings.bbox else (slice(None),) * 2
    return data.isel(time=slice(inside[0], inside[-1] + 1), y=window[0], x=window[1])
