"""Options of the form NAME=VALUE, for algorithms with many parameters."""

from collections.abc import Iterable

from reproc.errors import InputError, suggest


def assignments(option: str, typed: Iterable[str] | None, names: Iterable[str]) -> dict[str, str]:
    """The values by name, which may be typed in either letter case."""
    known, values = {name.casefold(): name for name in names}, {}
    for text in typed or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"{option} {text}: there is no value. Write NAME=VALUE.")
        if (name := known.get(key.casefold())) is None:
            raise InputError(f"{option}: '{key}' is not known. {suggest(key, known.values())}")
        if name in values:
            raise InputError(f"{option}: {name} is given twice. Keep one of the two.")
        values[name] = value
    return values
