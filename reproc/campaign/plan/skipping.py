"""Leaving out the frames on which a step with `on_error: skip` has failed."""

from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import pairwise

import dask.array as da
import numpy as np
import xarray as xr

from reproc.campaign.plan.nodes import Data, Node
from reproc.campaign.plan.stamps import digest, stamps_of


def without(node: Node, times: Collection[int]) -> Node:
    """These frames get other stamps, so the next run finds them due, and all that follows."""
    if not (failed := np.isin(node.times, list(times))).any():
        return node
    stamps = np.where(failed, stamps_of(digest("skipped"), node.stamps), node.stamps)
    former = None if node.former is None else np.where(failed, stamps, node.former)
    skipped = tuple(node.times[failed].tolist())
    return replace(
        node, stamps=stamps, former=former, present=node.present & ~failed, skipped=skipped
    )


def around_failures(node: Node, part: slice, make: Callable[[slice], Data]) -> Data:
    """`make` is asked for each run of sound frames alone, so no task touches a failed one."""
    failed = np.isin(node.times[part], node.skipped)
    borders = [0, *(np.flatnonzero(np.diff(failed)) + 1).tolist(), failed.size]
    pieces = []
    for start, stop in pairwise(borders):
        piece = make(slice(part.start + start, part.start + stop))
        pieces.append(_by_group(_absent, piece) if failed[start] else piece)
    return _by_group(_in_a_row, *pieces)


def _by_group(function: Callable[..., xr.Dataset], *data: Data) -> Data:
    if isinstance(data[0], xr.Dataset):
        return function(*data)
    sweeps = {
        name: function(*(tree[name].to_dataset() for tree in data)) for name in data[0].children
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=data[0].attrs), **sweeps})


def _absent(data: xr.Dataset) -> xr.Dataset:
    blank = {
        name: own.copy(data=da.full(own.shape, _fill(own), own.dtype, chunks=own.chunks or -1))
        for name, own in data.items()
        if own.ndim == 3
    }
    return data.assign(blank).assign_coords(present=data["present"].variable & False)


def _fill(values: xr.DataArray) -> float:
    return np.nan if values.dtype == np.float32 else 0


def _in_a_row(*pieces: xr.Dataset) -> xr.Dataset:
    return xr.concat(
        pieces, "time", data_vars="minimal", coords="minimal", compat="override", join="override"
    )
