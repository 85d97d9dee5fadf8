"""A YAML file with the changes of `--set`, able to say where any key came from."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from glob import glob
from typing import Any

from reproc import storage
from reproc.campaign.definition.joining import lines_that_join
from reproc.campaign.definition.yaml_text import MAX_BYTES, KeyPath, decode, folded, parse, scalar
from reproc.errors import InputError, ParameterError, suggest
from reproc.stack.selection import GridChange


class Document:
    def __init__(self, path: storage.Location) -> None:
        self.name, url = os.fspath(path), storage.locate(path)
        self.folder = url.rpartition("/")[0] or "/"
        self._changed: list[KeyPath] = []
        try:
            content = storage.read_bytes(url, 0, MAX_BYTES + 1)
            self.data, self._lines = parse(decode(content, self.name))
        except OSError as error:
            cause = error.strerror or "not found"
            raise InputError(f"{self.name} cannot be read ({cause}). Check the path.") from None
        except InputError as error:
            mark = ", " if str(error).startswith("line") else ": "
            raise InputError(f"{self.name}{mark}{error}") from None
        if not isinstance(self.data, dict):
            raise InputError(
                f"{self.name}, line 1: it holds no keys, such as `inputs:`. "
                "`reproc init` writes examples to start from."
            )

    def change(self, dotted: str, value: Any) -> None:
        """Set the key `a.b.c`, making what is missing on the way."""
        path = tuple(dotted.strip().split("."))
        self._changed.append(tuple(map(folded, path)))
        holder = self.data
        for depth, key in enumerate(path):
            if not isinstance(holder, dict) or not key:
                raise self.error(path, f"{'.'.join(path[:depth]) or 'this'} has no such key.")
            known = key if key in holder else _spelling(key, holder) or key
            if depth == len(path) - 1:
                holder[known] = _as_yaml_gives(value)
            elif holder.get(known) is None and depth == 1 and folded(path[0]) != "cluster":
                raise self.error(path, f"there is no '{key}'. {suggest(key, holder)}")
            else:
                holder[known] = deepcopy(holder.get(known) or {})  # an alias may share it
                holder = holder[known]

    def error(self, path: KeyPath, problem: str) -> InputError:
        key = f"{'.'.join(path)}: " if path else ""
        if self._is_changed(path):
            return InputError(f"{self.name}, --set {key}{problem}")
        wanted = tuple(map(folded, path))
        nearest = (wanted[:n] for n in range(len(wanted), -1, -1))
        line = next(self._lines[known] for known in nearest if known in self._lines)
        return InputError(f"{self.name}, line {line}: {key}{problem}")

    @contextmanager
    def blaming(self, path: KeyPath) -> Iterator[None]:
        """Give what goes wrong inside the line of `path`."""
        try:
            yield
        except ParameterError as error:
            within = path if path[-1:] == (error.key,) else (*path, error.key)
            raise self.error(within, error.problem) from None
        except GridChange as error:
            raise self.error(path, self._with_remedy(error, path)) from None
        except InputError as error:
            raise self.error(path, str(error)) from None

    def _with_remedy(self, change: GridChange, path: KeyPath) -> str:
        """In place of the remedy for Python."""
        parts = {folded(key): value or {} for key, value in self.data.items()}
        keys = dict(parts["inputs"][path[1]])
        for key, value in keys.items():  # what --set gave may be relative to another folder
            if folded(key) in ("archive", "cache") and self._is_changed(own := (*path, key)):
                urls = [self.locate(str(one), own) for one in _listed(value)]
                keys[key] = urls if urls[1:] else urls[0]
        taken = [*parts["inputs"], *parts.get("steps", ())]
        cause = str(change).partition(" Open each")[0]
        return f"{cause}\n{lines_that_join(change, path[1], keys, taken)}"

    def mapping(self, value: Any, path: KeyPath) -> dict[str, Any]:
        if value is None:
            return {}
        if not isinstance(value, dict):
            raise self.error(path, f"must hold keys with values (`key: value`), not {value!r:.60}.")
        return value

    def keyed(
        self, value: Any, known: Iterable[str], path: KeyPath, *, others: bool = False
    ) -> dict[str, Any]:
        """The mapping with its keys spelt as in `known`. With `others`, more may be there."""
        known, found = list(known), {}
        for typed, item in self.mapping(value, path).items():
            key = typed if typed in known else _spelling(typed, known) or (others and typed)
            if not key:
                raise self.error((*path, typed), f"this key is not known. {_hint(typed, known)}")
            if key in found:
                raise self.error((*path, typed), f"'{key}' is repeated. Keep one of the two.")
            found[key] = item
        return found

    def locate(self, typed: str, path: KeyPath) -> str:
        """Relative to the file; but what `--set` gave, first to the current folder."""
        bases = [os.getcwd(), self.folder] if self._is_changed(path) else [self.folder]
        forms = [typed, *(unicodedata.normalize(form, typed) for form in ("NFC", "NFD"))]
        forms.append(typed.replace("\\", "/"))
        urls = list(dict.fromkeys(_below(base, form) for base in bases for form in forms))
        found = (url for url in urls if storage.is_remote(url) or os.path.exists(url) or glob(url))
        return next(found, urls[0]) if urls[1:] else urls[0]

    def _is_changed(self, path: KeyPath) -> bool:
        wanted = tuple(map(folded, path))
        return any(
            wanted[: len(change)] == change
            or (wanted not in self._lines and change[: len(wanted)] == wanted)
            for change in self._changed
        )


def typed_value(text: str) -> Any:
    """What follows the = of `--set`. Only lists, mappings and quoted text are read as YAML."""
    return parse(text)[0] if text.startswith(tuple("[{'\"")) else scalar(text.strip())


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _below(base: str, typed: str) -> str:
    if storage.is_remote(base) and not (storage.is_remote(typed) or typed.startswith(("/", "~"))):
        return storage.join(base, typed)
    return storage.locate(typed, base)


def _spelling(typed: str, known: Iterable[str]) -> str | None:
    return next((key for key in known if folded(key) == folded(typed)), None)


def _hint(typed: str, known: list[str]) -> str:
    if ":" in typed or "=" in typed:
        return "Write `key: value`, with a space after the colon."
    if re.match(r"(19|20)\d\d\b", typed):
        return "Between braces, put a date that has a comma in quotes."
    if typed.rstrip("%").isdigit():
        return "Write numbers with a decimal point, and lists in [brackets]."
    return suggest(typed, known)


def _as_yaml_gives(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_yaml_gives(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_yaml_gives(item) for item in value]
    if isinstance(value, bool | int | float | None):
        return value
    if hasattr(value, "total_seconds"):
        return f"{value.total_seconds():f}s"
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
