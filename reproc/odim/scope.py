"""Attributes as one group sees them: each is looked up on its own, the most local level first."""

import math
from dataclasses import dataclass, field
from typing import Any

ASK_PRODUCER = "Correct the attribute, or ask the file's producer."


class RefusalError(Exception):
    """A field cannot be used. The message gives the cause and the remedy."""


@dataclass(frozen=True)
class Scope:
    """Keys of `what` and `where` are in lower case. `repairs` collects what was put right."""

    what: dict[str, Any] = field(default_factory=dict)
    where: dict[str, Any] = field(default_factory=dict)
    how: dict[str, Any] = field(default_factory=dict)
    repairs: list[str] = field(default_factory=list)

    def enter(self, node: dict[str, Any]) -> "Scope":
        if "problem" in node:
            raise RefusalError(node["problem"])
        what, where, how = (
            getattr(self, group) | {key: value for key, value in node[group].items() if value != ""}
            for group in ("what", "where", "how")
        )
        return Scope(what, where, how, self.repairs)

    def note(self, repair: str) -> None:
        self.repairs.append(repair)

    def text(self, path: str) -> str:
        """The attribute at a path such as what/product, or "" if it is absent."""
        return as_text(self._get(path, None))

    def number(self, path: str) -> float | None:
        """None if the attribute is absent. One that is there must be a number."""
        value = self._get(path, "")
        if value == "":
            return None
        if (number := as_number(value)) is None:
            raise RefusalError(f"{path} is not a number. {ASK_PRODUCER}")
        return number

    def finite(self, path: str, default: float | None = None) -> float:
        number = self.number(path)
        if number is None and default is not None:
            return default
        if number is None or not math.isfinite(number):
            state = "missing" if number is None else number
            raise RefusalError(f"{path} is {state}. {ASK_PRODUCER}")
        return number

    def hint(self, path: str) -> float | None:
        """A finite number that can be done without, so anything else counts as absent."""
        number = as_number(self._get(path, None))
        return number if number is not None and math.isfinite(number) else None

    def flag(self, path: str) -> bool:
        return self.text(path).lower() in ("true", "t", "yes", "y", "1")

    def _get(self, path: str, default: Any) -> Any:
        group, _, key = path.partition("/")
        return getattr(self, group).get(key if group == "how" else key.lower(), default)


def as_text(value: Any) -> str:
    """Numbers in their shortest form, and lists with commas."""
    if isinstance(value, tuple):
        return ",".join(map(as_text, value))
    if isinstance(value, float):
        return f"{value + 0.0:.15g}"
    return "" if value is None or isinstance(value, bytes) else str(value)


def as_number(value: Any) -> float | None:
    try:
        return float(value) if isinstance(value, int | float | str) else None
    except ValueError:
        return None


def plain_scalars(attributes: dict[str, Any]) -> dict[str, Any]:
    """Those that JSON can hold. Lists of texts are joined, as ODIM writes its sequences."""
    plain: dict[str, Any] = {}
    for key, value in attributes.items():
        if isinstance(value, bool) or (isinstance(value, tuple) and isinstance(value[0], str)):
            plain[key] = as_text(value)
        elif isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
            plain[key] = value
    return plain
