"""Inputs and steps as a graph, with an entry for each combination of the values they depend on."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any

from reproc.campaign.definition.document import Document
from reproc.campaign.definition.inputs import InputSettings, read_input
from reproc.campaign.definition.steps import StepReader, StepSettings
from reproc.campaign.definition.yaml_text import KeyPath, folded
from reproc.errors import suggest, warn

MAX_COMBINATIONS = 10_000

_REFERENCE = re.compile(r"\$([^\W\d][\w-]*)|\$\{([\w-]+)\}")


class ParameterSweep:
    """A choice is the position of a value for each of some names."""

    def __init__(self, document: Document, value: Any) -> None:
        self._document = document
        given = document.mapping(value, ("sweep",))
        self.values = {name: v if isinstance(v, list) else [v] for name, v in given.items()}
        self._names = {folded(name): name for name in self.values}
        for name, values in self.values.items():
            self._check(name, values)
        if (count := math.prod(map(len, self.values.values()))) > MAX_COMBINATIONS:
            raise document.error(
                ("sweep",),
                f"{count:,} combinations are over the limit of {MAX_COMBINATIONS:,}. "
                "Sweep fewer values, or split the campaign.",
            )

    def _check(self, name: str, values: list[Any]) -> None:
        if self._names[folded(name)] != name:
            raise self._document.error(("sweep", name), "is repeated. Keep one of the two.")
        if values in ([], [None]):
            raise self._document.error(("sweep", name), "has no values. List some: [2, 4].")
        if len({json.dumps(value, sort_keys=True) for value in values}) < len(values):
            raise self._document.error(("sweep", name), "lists a value twice. Keep one.")

    def name_in(self, value: Any) -> str | None:
        """The swept name that `value` stands for, if it is a `$name`."""
        match = _REFERENCE.fullmatch(value.strip()) if isinstance(value, str) else None
        return self._names.get(folded(match[1] or match[2])) if match else None

    def names_in(self, value: Any, path: KeyPath) -> set[str]:
        if isinstance(value, dict | list):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            return {name for key, item in items for name in self.names_in(item, (*path, str(key)))}
        if name := self.name_in(value):
            return {name}
        if isinstance(value, str) and _REFERENCE.fullmatch(value.strip()):
            hint = suggest(value.strip("${ }"), self.values)
            raise self._document.error(path, f"{value} is not under `sweep`. {hint}")
        return set()

    def choices(self, names: set[str]) -> Iterator[dict[str, int]]:
        ordered = [name for name in self.values if name in names]
        for positions in product(*(range(len(self.values[name])) for name in ordered)):
            yield dict(zip(ordered, positions, strict=True))

    def filled(self, value: Any, choice: Mapping[str, int]) -> Any:
        if isinstance(value, dict):
            return {key: self.filled(item, choice) for key, item in value.items()}
        if isinstance(value, list):
            return [self.filled(item, choice) for item in value]
        name = self.name_in(value)
        return self.values[name][choice[name]] if name else value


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
        self._document, self._sweep = document, sweep
        self._labels = {name: list(values) for name, values in sweep.values.items()}
        self._paths: dict[str, KeyPath] = {}
        bodies = {
            self._register((part, name)): body
            for part in ("inputs", "steps")
            for name, body in document.mapping(top.get(part), (part,)).items()
        }
        self._steps = StepReader(document, self._paths)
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
