"""What a run has to do, phase by phase, given what its folder already holds."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from reproc import storage
from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.entries import Entry
from reproc.campaign.plan.assembly import Assembly
from reproc.campaign.plan.needs import Need
from reproc.campaign.plan.nodes import Node, upstream
from reproc.campaign.plan.spans import span_for
from reproc.campaign.plan.stamps import digest
from reproc.campaign.results.exports import is_current, is_whole_file
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.odim_files import OdimFiles
from reproc.campaign.results.outputs import Output, outputs_of
from reproc.campaign.results.parts import Parts
from reproc.campaign.results.series import HIDDEN, StoredSeries
from reproc.campaign.results.store import stores_in
from reproc.campaign.results.summaries import Summary
from reproc.campaign.results.work import Target, Unit
from reproc.errors import warn


@dataclass
class Phase:
    """Targets that need only what earlier phases have stored."""

    title: str
    span: int
    targets: list[Target] = field(default_factory=list)

    def batches(self) -> list[list[Unit]]:
        by_time = defaultdict(list)
        for target in self.targets:
            for unit in target.units(self.span):
                by_time[unit.time // self.span].append(unit)
        return [by_time[number] for number in sorted(by_time)]


class Agenda:
    """Making one changes nothing."""

    def __init__(
        self,
        campaign: Campaign,
        needs: Mapping[Entry, Need],
        sources: Mapping[Entry, Mapping[str, Node]],
        folder: RunFolder,
    ) -> None:
        self._folder, self._batch = folder, campaign.batch
        assembly = Assembly(campaign, needs, {})
        self.products = assembly.products(sources)
        written = [p for p in self.products if p.name in campaign.outputs]
        written = [p if p.node.call else assembly.stored_copy(p) for p in written]
        self.outputs = outputs_of(campaign, written)
        folder.refuse_foreign([output.path for output in self.outputs])
        self._nodes = upstream([product.node for product in written], lambda _: False)[::-1]
        self._paths = self._store_paths()
        self._stores, self._parts = stores_in(folder), Parts(folder)
        self.targets: dict[Node, Target] = {}
        self.phases = list(self._phases())

    def due(self) -> dict[Node, np.ndarray]:
        """For every node, the frames that will be computed or, of an input, read."""
        due = {node: np.zeros(node.times.size, bool) for node in self._nodes}
        for node in reversed(self._nodes):
            if node in self.targets:
                due[node] = self.targets[node].due
            for link in node.links:
                first, stop = link.reach(node.schedule, due[node])
                size = link.node.times.size + 1
                open_reaches = np.bincount(first, minlength=size) - np.bincount(
                    stop, minlength=size
                )
                due[link.node] |= open_reaches.cumsum()[:-1] > 0
        return due

    def exports(self) -> list[Output]:
        return [o for o in self.outputs if is_whole_file(o) and not is_current(self._folder, o)]

    def tidy(self) -> None:
        """After a complete run, remove what only reproc could see and no result needs."""
        folder, summaries = (
            self._folder,
            [t for t in self.targets.values() if isinstance(t, Summary)],
        )
        self._parts.keep_only({stamp for target in summaries for stamp in target.stamps()})
        left = folder.owned() - {*self._paths.values(), *(output.path for output in self.outputs)}
        for path in sorted(left):
            if path.startswith(HIDDEN):
                storage.remove(folder.at(path))
            if not storage.exists(folder.at(path)):
                folder.disown(path)
        if others := sorted(left & folder.owned()):
            names = ", ".join(others[:5]) + (", …" if others[5:] else "")
            warn(f"{folder.url} still holds outputs of earlier runs, not of this one: {names}.")

    def _store_paths(self) -> dict[Node, str]:
        series = [node for node in self._nodes if node.stored and not node.summary]
        paths = {
            n: f"{HIDDEN}/{storage.safe_name(n.name)[:40]}-{digest(n.name)[:8]}.zarr"
            for n in series
        }
        shown = [o for o in self.outputs if o.format == "zarr" and not is_whole_file(o)]
        return paths | {output.products[0].node: output.path for output in shown}

    def _phases(self) -> Iterator[Phase]:
        depths: dict[Node, int] = {}
        for node in self._nodes:
            depths[node] = max((depths[k.node] + k.node.stored for k in node.links), default=0)
        odim = [output for output in self.outputs if output.format == "odim"]
        for depth in range(max(depths.values()) + 1):
            nodes = [node for node in self._nodes if node.stored and depths[node] == depth]
            phase = Phase(f"computing {_names(nodes)}", self._batch or span_for(nodes))
            self.targets |= {node: self._target(node, phase.span) for node in nodes}
            phase.targets += [self.targets[node] for node in nodes]
            yield phase
            files = [(o.products[0].node, o.path) for o in odim if o.products[0].node in nodes]
            if files:
                yield Phase(
                    "writing ODIM", phase.span, [OdimFiles(self._folder, *pair) for pair in files]
                )

    def _target(self, node: Node, span: int) -> Target:
        if node.summary:
            return Summary(self._folder, self._parts, node, span, fixed=bool(self._batch))
        claimed = set(self._paths.values())
        spares = [store for path, store in self._stores.items() if path not in claimed]
        path = self._paths[node]
        return StoredSeries(self._folder, node, path, span, self._stores.get(path), spares)


def _names(nodes: list[Node]) -> str:
    """Without swept values and stages."""
    names = list(dict.fromkeys(re.split(r" \(|, stage", node.name)[0] for node in nodes))
    return ", ".join(names[:3]) + (", …" if names[3:] else "")
