"""Errors and warnings that are meant for users. Each names the cause and the remedy."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class ReprocError(Exception):
    """Work could not go on. The command line prints the message and exits with 1."""


class InputError(ReprocError, ValueError):
    """An argument or a file is wrong. The command line prints the message and exits with 2."""


class ParameterError(InputError):
    """One keyword argument is wrong, so a campaign can point at its line."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class UnusableFileError(InputError):
    """One file cannot be used. An archive skips it and records the reason."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(name, reason)
        self.name = name
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.name}: {self.reason}"


class DamagedError(InputError):
    """A database of reproc's own cannot be read."""


class UnusableRadarError(InputError):
    """A step cannot treat one radar. A campaign leaves that radar out and reports it."""


class ReprocWarning(UserWarning):
    """Input was repaired or left out."""


def warn(message: str) -> None:
    warnings.warn(message, ReprocWarning, stacklevel=3)


def suggest(word: object, choices: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest choice, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(str(word).casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Choose from: {', '.join(by_folded.values())}." if by_folded else "There are none."


def choose(key: str, word: object, choices: Iterable[str]) -> str:
    """The choice that `word` names, in either letter case."""
    choices = list(choices)
    for choice in choices:
        if str(word).strip().casefold() == choice.casefold():
            return choice
    raise ParameterError(key, f"'{word}' is not known. {suggest(word, choices)}")
