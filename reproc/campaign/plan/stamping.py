"""The stamps of a step's frames: those of today, and those that format 1 gave them.

Format 1 began each stamp with the node's signature, which changes with the set of radars and
sweeps. Now it begins with the lineage, which does not, and covers only the frames that are used.
For series that come from no volume, composite or join, the two are the same.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from itertools import cycle

import numpy as np
import xarray as xr

from reproc.aligning.selecting import frames_of_times, picked
from reproc.campaign.plan.nodes import Link, Node, Sweeps, groups_of
from reproc.campaign.plan.recipes import Recipe, stations_digest, with_inputs
from reproc.campaign.plan.stamps import digest, stamp_of_all, stamps_of, stamps_where, totals
from reproc.conventions.cartesian import grid_of
from reproc.conventions.stations import has_stations
from reproc.conventions.variables import COMPANIONS, quantities_of
from reproc.periods.slots import irregular_seconds, reached_by_next


def stamp(node: Node, own: Recipe) -> None:
    """Give a new node its lineage and stamps. `own` is its recipe without the inputs."""
    former = _over_reach(node, node.signature, [link.node.former_stamps for link in node.links])
    if isinstance(node.sample, xr.DataTree):
        _stamp_sweeps(node, own, former)
        return
    if node.selection:
        _stamp_selected(node, own)
        former = np.where(_is_frame_by_frame(node), former, node.stamps)
    else:
        node.lineage = _lineage(node, own, node.links)
        node.stamps = _over_reach(node, node.lineage, [link.node.stamps for link in node.links])
    node.former = None if np.array_equal(former, node.stamps) else former


def stamp_summary(node: Node, own: Recipe) -> None:
    """The same for a step on a result over all times."""
    source = node.links[0].node
    node.lineage = _lineage(node, own, node.links)
    node.stamps = stamps_of(node.lineage, source.stamps)
    former = stamps_of(node.signature, source.former_stamps)
    node.former = None if np.array_equal(former, node.stamps) else former


def stamp_volume(node: Node) -> None:
    """A volume is stored by the numbers of its sweeps, so these count. For later steps, no."""
    assert node.sweeps is not None
    total, one_cycle = np.zeros(node.times.size, np.uint64), np.ones(node.times.size, bool)
    for number, stamps in enumerate(node.sweeps.stamps()):
        cadences = node.sweeps.cadences[number]
        is_usual = cadences == node.stated_cadences
        total += stamps_of(digest(number), stamps, cadences) * ((stamps != 0) | ~is_usual)
        one_cycle &= (stamps == 0) | is_usual
    node.stamps = stamps_of(node.key, node.times, node.stated_cadences, total)
    node.former = np.where(one_cycle, node.sweeps.former, node.stamps)


def _lineage(node: Node, own: Recipe, links: Sequence[Link]) -> str:
    """A step that takes a volume whole may depend on all of its form."""
    assert node.call is not None
    keys = [
        (role, source.signature if source.sweeps else source.key, source.quality)
        for role, source, *_ in links
    ]
    # Gauges that come and go change no map, but they move the columns of a result by station.
    own = own | {"stations": stations_digest(node.sample)} if has_stations(node.sample) else own
    return digest(with_inputs(own, node.call.step, keys))


def _over_reach(node: Node, key: str, inputs: Sequence[np.ndarray]) -> np.ndarray:
    pairs = zip(node.links, inputs, strict=True)
    behind = [totals(stamps, *link.around(node.schedule)) for link, stamps in pairs]
    stamps = stamps_of(key, node.times, *behind)
    source = node.links[0].node
    if node.call and node.call.has_windows and _is_snapshots(source):
        # Here the frame after a window tells whether a scan was missed at its end.
        axis = source.times, source.stated_cadences, node.schedule
        seconds, reached = irregular_seconds(*axis), reached_by_next(*axis)
        return np.where((seconds > 0) | reached, stamps_of(key, stamps, seconds, reached), stamps)
    return stamps


def _is_snapshots(node: Node) -> bool:
    return isinstance(node.sample, xr.Dataset) and "start_time" not in node.sample.coords


def _stamp_sweeps(node: Node, own: Recipe, former: np.ndarray) -> None:
    source = node.links[0].node
    assert source.sweeps is not None
    first = int(source.times.searchsorted(node.times[0]))
    part = slice(first, first + node.times.size)
    node.lineage = digest(own, source.key, *(stamp_of_all(k.node.stamps) for k in node.links[1:]))
    # The attenuation correction rounds to the files' own steps.
    keys = [digest(node.lineage, _encodings(one)) for one in groups_of(source.sample).values()]

    def stamps() -> list[np.ndarray]:
        pairs = zip(keys, source.timeline_stamps(), strict=True)
        return [stamps_where(key, behind[part]) for key, behind in pairs]

    node.sweeps = Sweeps(stamps, [cadences[part] for cadences in source.sweeps.cadences], former)
    stamp_volume(node)


def _encodings(sweep: xr.Dataset) -> list[str | None]:
    return [sweep[name].attrs.get("odim_encoding") for name in quantities_of(sweep)]


def _stamp_selected(node: Node, own: Recipe) -> None:
    others = [link for link in node.links if link.picks is None]
    # A frame that was stored without a quality field has nodata in it, as it would now.
    form = astuple(grid_of(node.sample)), sorted(set(node.sample.variables) - set(COMPANIONS))
    node.lineage = digest(_lineage(node, own, others), form)
    used = sum(_picked_stamps(node), np.zeros(node.times.size, np.uint64))
    behind = [totals(link.node.stamps, *link.around(node.schedule)) for link in others]
    node.stamps = stamps_of(node.lineage, node.times, node.stated_cadences, used, *behind)


def _picked_stamps(node: Node) -> Iterator[np.ndarray]:
    for number, link in enumerate(node.links):
        if link.picks is not None:
            source = link.node
            name = source.sample.attrs.get("source_id") or number
            key = digest(name, "" if source.sweeps else source.quality)
            for stamps, picks in zip(cycle(source.timeline_stamps()), link.picks):
                yield stamps_where(key, picked(stamps, picks))


def _is_frame_by_frame(node: Node) -> np.ndarray:
    """Format 1 made a frame from the input frames of its own time, at the quickest cadence."""
    assert node.selection is not None
    same, quickest = np.ones(node.times.size, bool), np.full(node.times.size, np.inf)
    for link in node.links:
        if link.picks is not None:
            frames = frames_of_times(link.node.times, node.times)
            same &= ((link.picks < 0) | (link.picks == frames)).all(axis=0)
            cadences = picked(link.node.stated_cadences, frames)
            quickest = np.minimum(quickest, np.where(cadences > 0, cadences, np.inf))
    if node.selection.cadences is None:
        return same
    return same & (node.selection.cadences == np.nan_to_num(quickest, posinf=0))
