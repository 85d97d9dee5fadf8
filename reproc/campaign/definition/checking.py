"""Values from YAML against type annotations, forgiving what can mean one thing only."""

import re
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

from reproc.campaign.definition.document import Document
from reproc.campaign.definition.yaml_text import KeyPath, folded, scalar
from reproc.errors import ParameterError, suggest

Model = TypeVar("Model", bound=BaseModel)

# The keys that may be written as a percentage.
SHARES = ("accept", "confidence", "quantiles", "quantile_error")

_KINDS = {"float": "a number", "int": "a whole number", "bool": "true or false", "string": "text"}


def section(document: Document, model: type[Model], value: Any, path: KeyPath) -> Model:
    """A mapping as `model`, or an error with the line of its first fault."""
    given = document.keyed(value, model.model_fields, path)
    values = {key: item for key, item in given.items() if item is not None}
    for key, item in values.items():
        inner = [t for t in types_in(model.model_fields[key].annotation) if _is_model(t)]
        if inner:
            values[key] = section(document, inner[0], item, (*path, key))
    try:
        return model(**values)
    except ValidationError as error:
        first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), ParameterError):
            raise document.error((*path, cause.key), cause.problem) from None
        raise document.error((*path, *map(str, first["loc"][:1])), _problem(error)) from None


def checked(key: str, value: Any, annotation: Any) -> Any:
    """`value` as the annotation's type."""
    types = list(types_in(annotation))
    if Any in types:
        return _plain(value)
    adapter = TypeAdapter(annotation)
    try:
        return adapter.validate_python(_meant(key, value, types))
    except ValidationError as error:
        problem = _problem(error)
    if isinstance(value, str | int | float):  # a list of one, or one without brackets
        items = re.split(r",\s+|,(?=\D)", value) if isinstance(value, str) else [value]
        try:
            return adapter.validate_python(_meant(key, items, types))
        except ValidationError:
            pass
    words = [t for t in types if isinstance(t, str)]
    for item in value if isinstance(value, list) else [value]:
        if words and isinstance(item, str) and folded(item) not in map(folded, words):
            problem = f"'{item}' is not known. {suggest(item, words)}"
    raise ParameterError(key, problem)


def unquoted(value: Any) -> Any:
    """The number that text spells, for a key whose annotation cannot tell."""
    number = scalar(value.strip()) if isinstance(value, str) else None
    return number if isinstance(number, int | float) and not isinstance(number, bool) else value


def types_in(annotation: Any) -> Iterator[Any]:
    """The plain types, and the values of Literals, at any depth."""
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    elif get_args(annotation):
        for argument in get_args(annotation):
            yield from types_in(argument)
    else:
        yield annotation


def _is_model(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return float(value) if isinstance(value, float) else value


def _meant(key: str, value: Any, types: list[Any]) -> Any:
    if isinstance(value, list):
        return [_meant(key, item, types) for item in value]
    if isinstance(value, bool):
        return value if bool in types else str(value).lower()  # lest true pass for 1
    if isinstance(value, int | float) and (timedelta in types or _only_text(types)):
        return str(value)  # lest a window of 1 pass for one second
    if isinstance(value, str):
        words = [word for word in types if isinstance(word, str) and folded(word) == folded(value)]
        return words[0] if words else _number(key, value) if float in types else value
    return _plain(value)


def _only_text(types: list[Any]) -> bool:
    return str in types and not any(kind in types for kind in (int, float))


def _number(key: str, text: str) -> Any:
    """A percentage, or a decimal comma that cannot be grouping thousands."""
    number = re.fullmatch(r"(-?\d+(?:[.,]\d+)?)\s*(%?)", text.strip().replace("−", "-"))
    if not number or re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", number[1]):
        return text
    if number[2] and key not in SHARES:
        return text
    return float(Decimal(number[1].replace(",", ".")) / (100 if number[2] else 1))


def _problem(error: ValidationError) -> str:
    first = error.errors()[0]
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    if first["type"] == "missing":
        return "is missing. Add it."
    kind = _KINDS.get(first["type"].partition("_")[0])
    wanted = f"must be {kind}" if kind else first["msg"].replace("Input should", "must", 1)
    given = "empty" if first["input"] is None else f"{first['input']!r:.60}"
    return f"{wanted}, not {given}."
