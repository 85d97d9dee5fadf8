"""The `sweep` section, and `$name` in the values of inputs and steps."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from reproc.campaign.definition.document import Document
from reproc.campaign.definition.yaml_text import KeyPath, folded
from reproc.errors import suggest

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
