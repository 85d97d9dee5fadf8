"""How long work tells its caller where it is."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

# Runs a function on each job, somewhere, and yields (job, result) as they finish.
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[tuple[Any, Any]]]


class Progress:
    """Says nothing. The command line overrides it."""

    def begin(self, phase: str, total: int) -> None:
        """A phase of `total` units starts, and the one before it is over."""

    def advance(self, units: int = 1) -> None:
        """More units of the phase are done."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    def warn(self, text: str) -> None:
        """Input was repaired or left out."""
