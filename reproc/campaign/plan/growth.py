"""Finding the results of format 1 again when the network has grown since they were stored.

Their stamps depend on all the radars and sweeps that there were. The stored signatures tell
which these were. A plan for that earlier network then gives each frame both kinds of stamp.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from reproc.campaign.plan.nodes import Node, upstream
from reproc.campaign.plan.recipes import with_inputs
from reproc.campaign.plan.sources import RadarNode, quality_of, radar_node
from reproc.campaign.plan.stamps import digest

_MOST_CUTS = 200  # of each kind; the latest sweeps are taken away first


class Setup(NamedTuple):
    """What there was of a radar."""

    sweeps: tuple[int, ...]
    max_range: float


Network = Mapping[Node, Setup]


def earlier_network(results: Sequence[Node], stored_as: Collection[str]) -> Network | None:
    """The largest part of today's network for which one of `results` is stored, if any."""
    nodes = upstream(results, lambda _: False)
    radars = [node for node in nodes if isinstance(node, RadarNode)]
    unexplained = set(stored_as) - {node.signature for node in nodes}
    if not (radars and unexplained):
        return None
    signatures, stored = _Signatures(), [node for node in nodes if node.stored]
    # A radar that has not grown matches in every network, so its results tell nothing.
    best, most = None, 0
    for network in _networks(radars):
        found = len(unexplained.intersection(signatures.of(stored, network)))
        if found > most:
            best, most = network, found
        if most == len(unexplained):
            break
    return best


def as_it_was(node: Node, network: Network) -> Node | None:
    """An input with only the sweeps that it had; None if it was not there."""
    if not isinstance(node, RadarNode) or node not in network:
        return node
    sweeps, part = [node.stacked[n] for n in network[node].sweeps], slice(None)
    if not sweeps:
        return None
    if len(sweeps) < len(node.stacked):
        held = np.flatnonzero(np.any([sweep.present for sweep in sweeps], axis=0))
        part = slice(held[0], held[-1] + 1) if held.size else part
    attrs = {**node.sample.attrs, "max_range": network[node].max_range}
    sweeps = [sweep.during(part) for sweep in sweeps]
    return radar_node(node.name, sweeps, attrs, node.times[part], node.stated_cadences[part])


def adopt_former(results: Iterable[Node], earlier: Iterable[Node]) -> None:
    """A frame whose stamp is the same in both plans gets the former stamp of the earlier one."""
    twins = defaultdict(list)
    for node in upstream(earlier, lambda _: False):
        twins[_kind(node)].append(node)
    for node in upstream(results, lambda _: False):
        for twin in twins[_kind(node)] if node.stored else ():
            _, here, there = np.intersect1d(node.stamps, twin.stamps, return_indices=True)
            if here.size and twin.former is not None:
                node.former = np.array(node.stamps if node.former is None else node.former)
                node.former[here] = twin.former[there]


def _kind(node: Node) -> tuple[str, Any]:
    return node.key, node.sample.attrs.get("source_id")


def _networks(radars: Sequence[RadarNode]) -> Iterator[Network]:
    """Sweeps came in the order of the catalogue or, if the period has grown, in that of time."""
    numbers = [np.array([sweep.number for sweep in node.stacked]) for node in radars]
    firsts = [np.array([node.times[s.present.argmax()] for s in node.stacked]) for node in radars]
    for order in numbers, firsts:
        for cut in np.unique(np.concatenate(order))[::-1][:_MOST_CUTS]:
            kept = [tuple(np.flatnonzero(own <= cut).tolist()) for own in order]
            yield from _with_ranges(dict(zip(radars, kept, strict=True)))


def _with_ranges(kept: Mapping[RadarNode, tuple[int, ...]]) -> Iterator[Network]:
    """A radar's range is that of its longest sweep in the whole cache, which may have grown too."""
    same: dict[Node, Setup] = {}
    shorter: dict[Node, Setup] = {}
    for node, sweeps in kept.items():
        same[node] = Setup(sweeps, node.sample.attrs["max_range"])
        shorter[node] = Setup(sweeps, max((node.stacked[n].reach for n in sweeps), default=0.0))
    yield same
    if shorter != same:
        yield shorter
        yield same | {n: shorter[n] for n, own in kept.items() if len(own) < len(n.stacked)}


class _Signatures:
    """Those that nodes would have in another network. No plan is made, so many can be tried."""

    def __init__(self) -> None:
        self._of_radar = cache(_radar_signature)
        self._of_step = cache(_step_signature)

    def of(self, nodes: Sequence[Node], network: Network) -> set[str]:
        @cache
        def signed(node: Node) -> tuple[str, str] | None:
            if node in network:
                return self._of_radar(node, network[node])
            if not node.origins:
                return node.signature, node.quality
            inputs = tuple((k.role, *own) for k in node.origins if (own := signed(k.node)))
            return (self._of_step(node, inputs), "") if inputs else None

        return {own[0] for node in nodes if (own := signed(node))}


def _radar_signature(node: RadarNode, setup: Setup) -> tuple[str, str] | None:
    if not setup.sweeps:
        return None
    radar, _, forms = node.recipe["form"]
    recipe = {"form": [radar, setup.max_range, [forms[n] for n in setup.sweeps]]}
    groups = {f"sweep_{at}": node.stacked[n].sample for at, n in enumerate(setup.sweeps)}
    return digest(recipe), quality_of(groups)


def _step_signature(node: Node, inputs: tuple[tuple[str, str, str], ...]) -> str:
    assert node.call is not None
    roles = {link.role for link in node.origins}
    own = {key: value for key, value in node.recipe.items() if key not in roles}
    return digest(with_inputs(own, node.call.step, inputs))
