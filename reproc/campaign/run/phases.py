"""What a run has to do, phase by phase, given what its folder already holds."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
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
from reproc.campaign.results.exports import Export, is_whole_file
from reproc.campaign.results.folder import STORES, RunFolder, is_hidden
from reproc.campaign.results.frame_files import FrameFiles, frame_format
from reproc.campaign.results.kept import Kept
from reproc.campaign.results.measures import area_of
from reproc.campaign.results.outputs import outputs_of
from reproc.campaign.results.parts import Parts
from reproc.campaign.results.series import StoredSeries, UnclaimedStores
from reproc.campaign.results.store import stores_in
from reproc.campaign.results.summaries import StoredSummary
from reproc.campaign.results.work import Change, Target, Unit
from reproc.errors import warn

_FRAME_FORMATS = {"odim": "ODIM", "geotiff": "GeoTIFF"}
_BATCHES_PER_THREAD = 8  # so that all end at about the same time
_CHEAP_BATCHES = 64  # each costs the client a graph, so beyond these a thread gets only two
_MOST_CUTS = 24  # of one batch; a shorter piece is not worth its own graph


@dataclass
class Phase:
    """Targets that need only what earlier phases have stored."""

    title: str
    span: int
    targets: list[Target] = field(default_factory=list)
    is_fixed: bool = False  # the user has chosen the span

    def batches(self) -> list[list[Unit]]:
        by_time = defaultdict(list)
        for target in self.targets:
            for unit in target.units(self.span):
                by_time[unit.time // self.span].append(unit)
        return [by_time[number] for number in sorted(by_time)]

    def shared_out(self, batches: list[list[Unit]], threads: int) -> list[list[Unit]]:
        """Few batches are cut into shorter ones, at times that no unit lies across."""
        wanted = max(min(_BATCHES_PER_THREAD * threads, _CHEAP_BATCHES), 2 * threads)
        if self.is_fixed or threads == 1 or len(batches) >= wanted:
            return batches
        shortest = self.span * max(len(batches) / wanted, 1 / _MOST_CUTS)
        pieces: list[list[Unit]] = []
        for units in batches:
            start = end = -math.inf
            for unit in sorted(units, key=lambda unit: unit.first):
                if unit.first > end and unit.first - start >= shortest:
                    start = unit.first
                    pieces.append([])
                pieces[-1].append(unit)
                end = max(end, unit.last)
        return pieces


class RunPlan:
    """Making one changes nothing."""

    def __init__(
        self,
        campaign: Campaign,
        needs: Mapping[Entry, Need],
        sources: Mapping[Entry, Mapping[str, Node]],
        folder: RunFolder,
        kept: Kept,
        failed: Mapping[str, Collection[int]],
    ) -> None:
        self._folder, self._kept, self._batch = folder, kept, campaign.batch
        self.campaign = campaign
        assembly = Assembly(campaign, needs, failed, folder.signatures())
        self.products = assembly.products(sources)
        written = [p for p in self.products if p.name in campaign.outputs]
        written = [p if p.node.call else assembly.stored_copy(p) for p in written]
        self.outputs = outputs_of(campaign, written)
        folder.refuse_foreign([output.path for output in self.outputs])
        self._nodes = upstream([product.node for product in written], lambda _: False)[::-1]
        self._paths = self._store_paths()
        self._stores, self._parts = stores_in(folder), Parts(folder)
        claimed = set(self._paths.values())
        self._unclaimed = UnclaimedStores(
            [s for path, s in self._stores.items() if path not in claimed]
        )
        self.targets: dict[Node, Target] = {}
        self.phases = list(self._phases())
        self.exports = [
            Export(folder, kept, o, campaign.undetect) for o in self.outputs if is_whole_file(o)
        ]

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

    def area_of(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the maximum of each stored frame of rain."""
        return area_of(self._folder, node)

    def changes(self) -> list[Change]:
        """What will be replaced or dropped."""
        targets = [target for phase in self.phases for target in phase.targets]
        changes = [target.change() for target in targets] + [e.change() for e in self.exports]
        return list(filter(None, changes))

    def claim(self) -> None:
        """Before anything is written."""
        with self._folder.transaction(durable=True):
            self._folder.inventory.adopt_vetted()
            self._folder.claim(self._own_paths())

    def tidy(self) -> None:
        """After a complete run."""
        folder, own = self._folder, self._own_paths()
        self._kept.settle(
            own | {t.home for t in self.targets.values() if isinstance(t, StoredSummary)}
        )
        left = [path for path in folder.owned() - own if not is_hidden(path)]
        with folder.transaction():
            for path in left:
                if not storage.exists(folder.at(path)):
                    folder.disown(path)
        if others := sorted(folder.owned().intersection(left)):
            names = ", ".join(others[:5]) + (", …" if others[5:] else "")
            warn(f"{folder.url} still holds outputs of earlier runs, not of this one: {names}.")

    def _own_paths(self) -> set[str]:
        return {*self._paths.values(), *(output.path for output in self.outputs)}

    def _store_paths(self) -> dict[Node, str]:
        series = [node for node in self._nodes if node.stored and not node.summary]
        paths = {
            n: f"{STORES}/{storage.safe_name(n.name)[:40]}-{digest(n.name)[:8]}.zarr"
            for n in series
        }
        shown = [o for o in self.outputs if o.format == "zarr" and not is_whole_file(o)]
        return paths | {output.products[0].node: output.path for output in shown}

    def _phases(self) -> Iterator[Phase]:
        depths: dict[Node, int] = {}
        for node in self._nodes:
            depths[node] = max((depths[k.node] + k.node.stored for k in node.links), default=0)
        fixed = bool(self._batch)
        for depth in range(max(depths.values()) + 1):
            nodes = [node for node in self._nodes if node.stored and depths[node] == depth]
            phase = Phase(f"computing {_names(nodes)}", self._batch or span_for(nodes), [], fixed)
            self.targets |= {node: self._target(node, phase.span) for node in nodes}
            phase.targets += [self.targets[node] for node in nodes]
            yield phase
            for form, title in _FRAME_FORMATS.items():
                if files := self._frame_files(form, phase):
                    yield Phase(f"writing {title}", phase.span, files, fixed)

    def _frame_files(self, form: str, phase: Phase) -> list[Target]:
        how = frame_format(form, self.campaign)
        return [
            FrameFiles(self._folder, self._kept, series, output.path, how)
            for output in self.outputs
            for series in phase.targets
            if output.format == form and output.products[0].node is series.node
            if isinstance(series, StoredSeries)
        ]

    def _target(self, node: Node, span: int) -> Target:
        folder, kept = self._folder, self._kept
        if node.summary:
            return StoredSummary(folder, kept, self._parts, node, span, fixed=bool(self._batch))
        path = self._paths[node]
        return StoredSeries(folder, kept, node, path, span, self._stores.get(path), self._unclaimed)


def _names(nodes: list[Node]) -> str:
    """Without swept values and stages."""
    names = list(dict.fromkeys(re.split(r" \(|, stage", node.name)[0] for node in nodes))
    return ", ".join(names[:3]) + (", …" if names[3:] else "")
