"""A series of the stack as a node."""

from dataclasses import astuple
from typing import Any

import xarray as xr

from reproc.campaign.plan.nodes import Data, Node, frame_by_frame, groups_of
from reproc.campaign.plan.stamps import digest, stamps_of
from reproc.conventions.cartesian import grid_of
from reproc.conventions.polar import sweep_of
from reproc.stack.series import Series


def stack_node(name: str, series: Series) -> Node:
    sample, (times, cadences) = series.dataset(slice(0, 1)), series.axis
    recipe = {"form": structure_of(sample)}
    stamps = stamps_of(digest(recipe), times, cadences, *series.stamps())
    node = Node(name, recipe, frame_by_frame(times), stamps, series.present, sample)
    node.read = series.dataset
    node.quality = digest([group for group, data in groups_of(sample).items() if "QIND" in data])
    return node


def structure_of(sample: Data) -> list[Any]:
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
