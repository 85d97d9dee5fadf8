"""A series of the stack as a node."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from reproc.campaign.plan.nodes import Data, Node, Sweeps, frame_by_frame, groups_of
from reproc.campaign.plan.stamping import stamp_volume
from reproc.campaign.plan.stamps import digest, stamps_of, stamps_where
from reproc.conventions.cartesian import grid_of
from reproc.conventions.polar import sweep_of, volume
from reproc.geometry.sweep import Sweep
from reproc.stack.series import Series


@dataclass(frozen=True)
class StackedSweep:
    number: int  # in the catalogue, which counts up as it finds them
    reach: float
    sample: xr.Dataset
    stamps: dict[str, np.ndarray]  # by variable
    leading: list[np.ndarray]  # those of its quantities
    cadences: np.ndarray

    @property
    def present(self) -> np.ndarray:
        return np.any([own != 0 for own in self.leading], axis=0)

    def during(self, part: slice) -> "StackedSweep":
        stamps = {name: own[part] for name, own in self.stamps.items()}
        leading = [own[part] for own in self.leading]
        return replace(self, stamps=stamps, leading=leading, cadences=self.cadences[part])


@dataclass(eq=False)
class RadarNode(Node):
    """The volumes of one radar."""

    stacked: Sequence[StackedSweep] = ()


def stack_node(name: str, series: Series) -> Node:
    sample, (times, cadences) = series.dataset(slice(0, 1)), series.axis
    if isinstance(sample, xr.DataTree):
        sweeps = _stacked_sweeps(series, sample)
        return radar_node(name, sweeps, sample.attrs, times, cadences, series.dataset)
    recipe = {"form": structure_of(sample)}
    stamps = stamps_of(digest(recipe), times, cadences, *series.stamps())
    node = Node(name, recipe, frame_by_frame(times), stamps, series.present, sample)
    node.read, node.cadences = series.dataset, cadences
    node.quality = quality_of(groups_of(sample))
    return node


def radar_node(
    name: str,
    sweeps: Sequence[StackedSweep],
    attrs: dict[Any, Any],
    times: np.ndarray,
    cadences: np.ndarray,
    read: Callable[[slice], Data] | None = None,
) -> RadarNode:
    sample = volume([sweep.sample for sweep in sweeps], attrs)
    recipe, present = {"form": structure_of(sample)}, np.any([s.present for s in sweeps], axis=0)
    former = stamps_of(digest(recipe), times, cadences, *(q for s in sweeps for q in s.leading))
    node = RadarNode(name, recipe, frame_by_frame(times), former, present, sample, stacked=sweeps)
    node.read, node.cadences, node.lineage = read, cadences, digest("volumes")
    node.quality = quality_of(groups_of(sample))
    stamps = partial(_sweep_stamps, attrs.get("source_id"), times, sweeps)
    node.sweeps = Sweeps(stamps, [sweep.cadences for sweep in sweeps], former)
    stamp_volume(node)
    return node


def _stacked_sweeps(series: Series, sample: xr.DataTree) -> list[StackedSweep]:
    assert series.timetable is not None
    tracks = {one.number: one.track for one in series.holdings}
    quantities = {track.quantity for track in tracks.values()}
    sweeps = []
    for (number, stamps), data, cadences in zip(
        series.layers(), groups_of(sample).values(), series.timetable.cadence.T, strict=True
    ):
        sweep = tracks[number].geometry
        assert isinstance(sweep, Sweep)
        reach = sweep.rstart + sweep.nbins * sweep.rscale
        leading = [own for name, own in stamps.items() if name in quantities]
        sweeps.append(StackedSweep(number, reach, data, stamps, leading, cadences))
    return sweeps


def _sweep_stamps(radar: Any, times: np.ndarray, sweeps: Sequence[StackedSweep]) -> list[Any]:
    found = []
    for sweep in sweeps:
        form = radar, astuple(sweep_of(sweep.sample)), sweep.sample.attrs.get("wavelength")
        total = sum(stamps_where(digest(name), own) for name, own in sweep.stamps.items())
        found.append(stamps_of(digest(form), times, np.asarray(total)) * sweep.present)
    return found


def quality_of(groups: dict[str, xr.Dataset]) -> str:
    return digest([group for group, data in groups.items() if "QIND" in data])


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
