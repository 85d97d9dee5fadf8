"""Inputs as nodes: a series of the stack, or a CF dataset."""

from dataclasses import astuple
from typing import Any

import numpy as np
import xarray as xr

from reproc.archive.listing import list_archive
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.plan.nodes import Data, Node, frame_by_frame, groups_of
from reproc.campaign.plan.stamps import digest, stamps_of
from reproc.conventions.cartesian import grid_of
from reproc.conventions.polar import sweep_of
from reproc.conventions.timeline import cadence_of, present_of, times_of
from reproc.errors import InputError
from reproc.formats.cf_input import open_cf
from reproc.geometry.cropping import crop_window
from reproc.stack.selection import Selector
from reproc.stack.series import Series
from reproc.times import format_instant


def stack_node(name: str, series: Series) -> Node:
    sample, (times, cadences) = series.dataset(slice(0, 1)), series.axis
    recipe = {"form": _structure(sample)}
    stamps = stamps_of(digest(recipe), times, cadences, *series.stamps())
    node = Node(name, recipe, frame_by_frame(times), stamps, series.present, sample)
    node.read = series.dataset
    node.quality = digest([group for group, data in groups_of(sample).items() if "QIND" in data])
    return node


def dataset_node(name: str, settings: InputSettings, period: Selector) -> Node:
    """A change to any of its files counts as a change to every frame."""
    data = _selected(open_cf(settings.dataset, settings.quantity), settings, period)
    sample, times = data.isel(time=slice(0, 1)), times_of(data)
    recipe = {"form": _structure(sample), "quantity": settings.quantity}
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


def _structure(sample: Data) -> list[Any]:
    """All that is the same for every frame and can change a result."""
    if isinstance(sample, xr.Dataset):
        return [sample.attrs.get("source_id"), astuple(grid_of(sample)), _names(sample)]
    sweeps = [_sweep_structure(sweep) for sweep in groups_of(sample).values()]
    return [sample.attrs.get("source_id"), sample.attrs.get("max_range"), sweeps]


def _sweep_structure(sweep: xr.Dataset) -> list[Any]:
    # The attenuation correction rounds to the files' own steps.
    encodings = {name: sweep[name].attrs.get("odim_encoding") for name in _names(sweep)}
    return [astuple(sweep_of(sweep)), sweep.attrs.get("wavelength"), encodings]


def _names(data: xr.Dataset) -> list[str]:
    names = list(map(str, data.data_vars))
    return [name for name in names if name != "QIND"] or names
