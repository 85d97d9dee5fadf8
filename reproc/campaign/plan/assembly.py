"""A campaign's entries as products: one for each combination of swept values, and each radar."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import xarray as xr

from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.definition.document import Document
from reproc.campaign.definition.entries import Entry, title_of
from reproc.campaign.definition.steps import StepSettings
from reproc.campaign.definition.yaml_text import KeyPath
from reproc.campaign.plan.batch import without
from reproc.campaign.plan.deriving import derive, in_stages
from reproc.campaign.plan.growth import Network, adopt_former, as_it_was, earlier_network
from reproc.campaign.plan.needs import Need
from reproc.campaign.plan.nodes import Call, Link, Node
from reproc.campaign.plan.stamps import stamp_of_all
from reproc.conventions.cartesian import grid_coords
from reproc.errors import InputError, UnusableRadarError, warn
from reproc.gridding.map_grid import network_grid
from reproc.kinds.step import FrameStep, Step, no_parameters
from reproc.times import MINUTE

Sources = Mapping[Entry, Mapping[str, Node]]

_UNCHANGED = FrameStep(lambda data: data, no_parameters)  # stamps hold its name, "<lambda>"


@dataclass(eq=False)
class Product:
    entry: Entry
    sweep: dict[str, Any]
    node: Node
    inputs: dict[str, "Product"] = field(default_factory=dict)  # the first of each role

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def title(self) -> str:
        return title_of(self.name, self.sweep)


class Assembly:
    """Products are keyed by radar, or by "" where there are not several."""

    def __init__(
        self,
        campaign: Campaign,
        needs: Mapping[Entry, Need],
        failed: Mapping[str, Collection[int]],
        stored: Collection[str] = (),
    ) -> None:
        """`failed` has the times to leave out, by the product's title.

        `stored` are the signatures of the results that the run's folder holds.
        """
        self._campaign, self._needs, self._failed, self._stored = campaign, needs, failed, stored
        self._made: dict[Entry, dict[str, Product]] = {}
        self._shared: dict[str, Node] = {}
        self._copies: dict[Product, Product] = {}

    def products(self, sources: Sources) -> list[Product]:
        products = self._products(sources)
        results = self._results(products)
        if network := earlier_network(results, self._stored):
            adopt_former(results, self._results_for(network, sources))
        return products

    def _results(self, products: list[Product]) -> list[Node]:
        written = (product for product in products if product.name in self._campaign.outputs)
        return [(p if p.node.call else self.stored_copy(p)).node for p in written]

    def _results_for(self, network: Network, sources: Sources) -> list[Node]:
        then = {
            entry: {key: old for key, node in own.items() if (old := as_it_was(node, network))}
            for entry, own in sources.items()
        }
        earlier = Assembly(self._campaign, self._needs, {})
        with warnings.catch_warnings(), suppress(InputError):  # no run was made of such a plan
            warnings.simplefilter("ignore")
            return earlier._results(earlier._products(then))
        return []

    def _products(self, sources: Sources) -> list[Product]:
        for entry in self._campaign.entries:
            if isinstance(entry.settings, StepSettings):
                self._made[entry] = self._step(entry, entry.settings)
            else:
                self._made[entry] = {
                    radar: Product(entry, _labels(entry, radar), node)
                    for radar, node in sources[entry].items()
                }
        return [product for products in self._made.values() for product in products.values()]

    def stored_copy(self, source: Product) -> Product:
        """An input that is an output too."""
        if source not in self._copies:
            call = Call(_UNCHANGED, None, {}, (Link("input", source.node),))
            node = derive(source.title, call, (self._campaign.start, self._campaign.end))
            node.stored = True
            self._copies[source] = Product(source.entry, source.sweep, node)
        return self._copies[source]

    def _step(self, entry: Entry, settings: StepSettings) -> dict[str, Product]:
        products, refusals = {}, []
        for radar in self._radars(entry, settings.step):
            inputs, labels = self._inputs(entry, settings.step, radar), _labels(entry, radar)
            call = _call(settings, inputs, partial(_blaming, self._campaign.document, entry.path))
            try:
                node = self._node(entry, title_of(entry.name, labels), call)
            except UnusableRadarError as error:
                refusals.append(str(error))
                continue
            firsts = {role: own[0] for role, own in inputs.items()}
            products[radar] = Product(entry, labels, node, firsts)
        if not products:
            problem = refusals[0] if refusals else "its inputs have no radar in common."
            raise self._campaign.document.error(entry.path, problem)
        for refusal in refusals:
            warn(f"A radar is left out of '{entry.name}' and what follows from it: {refusal}")
        return products

    def _radars(self, entry: Entry, step: Step) -> list[str]:
        each = [
            set(self._made[source])
            for role, sources in entry.inputs.items()
            for source in sources
            if "" not in self._made[source] and not self._takes_all(step, role, source)
        ]
        if each and step.several == "parts":  # a radar need not be in all parts of the record
            sources = entry.inputs["input"]
            return sorted({_radar_of(*item) for one in sources for item in self._made[one].items()})
        return sorted(set.intersection(*each)) if each else [""]

    def _inputs(self, entry: Entry, step: Step, radar: str) -> dict[str, list[Product]]:
        by_radar = step.several == "parts" and radar
        return {
            role: [
                product
                for source in sources
                for key, product in self._made[source].items()
                if (_radar_of(key, product) if by_radar else key) in ("", radar)
                or self._takes_all(step, role, source)
            ]
            for role, sources in entry.inputs.items()
        }

    def _takes_all(self, step: Step, role: str, source: Entry) -> bool:
        """Whether a step gets all radars at once: to gather them, or for a grid around them."""
        if role in step.grids:
            return all(isinstance(p.node.sample, xr.DataTree) for p in self._made[source].values())
        return step.several == "radars" and role == "input"

    def _node(self, entry: Entry, title: str, call: Call) -> Node:
        campaign = self._campaign
        bounds = self._needs[entry].bounds(campaign)
        node = in_stages(derive(title, call, bounds), bounds, campaign.batch, self._shared)
        node = without(node, self._failed.get(title, ()))
        if entry.name in campaign.outputs:
            node.stored = True
            return node
        return self._shared.setdefault(stamp_of_all(node.stamps), node)


@contextmanager
def _blaming(document: Document, path: KeyPath) -> Iterator[None]:
    """As the document does, but a radar that cannot be used is no fault of the campaign."""
    refusal = None
    with document.blaming(path):
        try:
            yield
        except UnusableRadarError as error:
            refusal = error
    if refusal:
        raise refusal


def _radar_of(key: str, product: Product) -> str:
    return key or str(product.node.sample.attrs.get("source_id", ""))


def _labels(entry: Entry, radar: str) -> dict[str, Any]:
    key = "radar_id" if "radar" in entry.sweep else "radar"
    return {**entry.sweep, **({key: radar} if radar else {})}


def _on_their_grid(samples: list[Any]) -> Any:
    if isinstance(samples[0], xr.DataTree):
        return xr.Dataset(coords=grid_coords(network_grid(samples)))
    return samples[0]


def _call(settings: StepSettings, inputs: Mapping[str, list[Product]], blaming: Any) -> Call:
    step, parameters = settings.step, settings.checked
    keywords = {key: value for key, value in settings.parameters.items() if key not in inputs}
    # Other sources stamp their frames some seconds off the radar's.
    slack = (step.lookback(parameters) + MINUTE, MINUTE) if step.lookback else (0, 0)
    links = []
    for role, products in inputs.items():
        if role in step.grids:
            with blaming():
                keywords[role] = _on_their_grid([product.node.sample for product in products])
        else:
            older, newer = (0, 0) if role == "input" else slack
            links += [Link(role, p.node, older, newer, p.name) for p in products]
    return Call(step, parameters, keywords, tuple(links), blaming)
