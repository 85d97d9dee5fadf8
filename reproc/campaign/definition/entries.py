"""Inputs and steps as a graph, with an entry for each combination of the values they depend on."""

from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

from reproc.campaign.definition.document import Document
from reproc.campaign.definition.inputs import InputSettings, read_input
from reproc.campaign.definition.steps import StepReader, StepSettings
from reproc.campaign.definition.sweeps import ParameterSweep
from reproc.campaign.definition.yaml_text import KeyPath, folded
from reproc.errors import suggest, warn


@dataclass(eq=False)
class Entry:
    path: KeyPath  # ("inputs", name) or ("steps", name)
    settings: InputSettings | StepSettings
    sweep: dict[str, Any]
    inputs: dict[str, list["Entry"]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.path[1]

    @property
    def title(self) -> str:
        return title_of(self.name, self.sweep)


def title_of(name: str, sweep: dict[str, Any]) -> str:
    values = ", ".join(f"{key} {value}" for key, value in sweep.items())
    return f"{name} ({values})" if values else name


@dataclass
class _Variant:
    """An input or step with its own `$names` filled in."""

    choice: dict[str, int]
    settings: InputSettings | StepSettings
    inputs: dict[str, list[str]]


class EntryGraph:
    def __init__(self, document: Document, top: dict[str, Any], sweep: ParameterSweep) -> None:
        self._document, self._sweep, self._steps = document, sweep, StepReader(document)
        self._labels = {name: list(values) for name, values in sweep.values.items()}
        self._paths: dict[str, KeyPath] = {}
        bodies = {
            self._register((part, name)): body
            for part in ("inputs", "steps")
            for name, body in document.mapping(top.get(part), (part,)).items()
        }
        self._variants = {path: self._read(path, body) for path, body in bodies.items()}

    def find(self, name: str, path: KeyPath) -> KeyPath:
        """The input or step that the key at `path` names."""
        if folded(name) not in self._paths:
            hint = suggest(name, [known[1] for known in self._paths.values()])
            raise self._document.error(path, f"there is no input or step '{name}'. {hint}")
        return self._paths[folded(name)]

    def entries(self) -> list[Entry]:
        """Each after those that it takes data from."""
        depends: dict[KeyPath, set[str]] = {}
        made: dict[KeyPath, dict[frozenset[Any], Entry]] = {}
        for path in self._ordered():
            variants = {frozenset(one.choice.items()): one for one in self._variants[path]}
            own = set(self._variants[path][0].choice)
            depends[path] = own.union(*(depends[source] for source in self._sources(path)))
            made[path] = {}
            for choice in self._sweep.choices(depends[path]):
                variant = variants[_restricted(choice, own)]
                labels = {name: self._labels[name][at] for name, at in choice.items()}
                entry = made[path][frozenset(choice.items())] = Entry(
                    path, variant.settings, labels
                )
                for role, names in variant.inputs.items():
                    sources = [self.find(name, path) for name in names]
                    entry.inputs[role] = [made[s][_restricted(choice, depends[s])] for s in sources]
        for name in self._sweep.values.keys() - set().union(*depends.values()):
            warn(f"{self._document.name}: no step uses the sweep's '{name}'. Write ${name} in one.")
        return [entry for entries in made.values() for entry in entries.values()]

    def _register(self, path: KeyPath) -> KeyPath:
        if folded(path[1]) in self._paths:
            other = ".".join(self._paths[folded(path[1])])
            raise self._document.error(path, f"{other} has this name too. Rename one of the two.")
        self._paths[folded(path[1])] = path
        return path

    def _read(self, path: KeyPath, body: Any) -> list[_Variant]:
        variants = []
        for choice in self._sweep.choices(self._sweep.names_in(body, path)):
            filled = self._sweep.filled(body, choice)
            if path[0] == "inputs":
                variants.append(_Variant(choice, read_input(self._document, filled, path), {}))
                continue
            settings = self._steps.read(filled, path)
            self._label(body, choice, settings.parameters)
            variants.append(_Variant(choice, settings, settings.inputs))
        return variants

    def _label(self, body: Any, choice: dict[str, int], parameters: dict[str, Any]) -> None:
        """Swept values are shown as the step reads them: 95% as 0.95, and Linear as linear."""
        read = {folded(key): value for key, value in parameters.items()}
        for key, typed in body.items():
            name, value = self._sweep.name_in(typed), read.get(folded(key))
            if name and isinstance(typed := self._sweep.values[name][choice[name]], str):
                is_word = isinstance(value, str) and folded(value) == folded(typed)
                if is_word or isinstance(value, float):
                    self._labels[name][choice[name]] = value

    def _sources(self, path: KeyPath) -> list[KeyPath]:
        return [
            self.find(name, (*path, role))
            for variant in self._variants[path]
            for role, names in variant.inputs.items()
            for name in names
        ]

    def _ordered(self) -> list[KeyPath]:
        graph = {path: self._sources(path) for path in self._variants}
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = error.args[1]
            names = " → ".join(path[1] for path in circle)
            problem = f"the steps feed each other in a circle: {names}. Change one's input."
            raise self._document.error(circle[0], problem) from None


def _restricted(choice: dict[str, int], names: set[str]) -> frozenset[Any]:
    return frozenset((name, choice[name]) for name in names)
