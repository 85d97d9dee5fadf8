"""YAML as people save it, to plain values and the line of each key."""

import codecs
import re
import warnings
from typing import Any, TypeAlias

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from reproc.errors import InputError, warn

KeyPath: TypeAlias = tuple[str, ...]

MAX_BYTES = 2**20
MAX_VALUES = 100_000  # after aliases are expanded
MAX_DEPTH = 32

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STANDARD = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|timestamp|map|seq|merge|value)")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_TOO_DEEP = f"it is nested over {MAX_DEPTH} deep, or an alias contains itself. Flatten it."
_HINTS = {
    "'\\t'": "Indent with spaces, not tabs.",
    "escape": "Write the text in single quotes, or use / in paths.",
    "alias": "Put text that starts with * in quotes.",
}


class TypedFloat(float):
    """A number that still knows its spelling, in case it is a name: the folder 2016.10."""

    text = ""

    def __str__(self) -> str:
        return self.text


def folded(name: object) -> str:
    """A key or name without the differences that people do not mean."""
    return str(name).strip().casefold().replace("-", "_")


def decode(content: bytes, name: str) -> str:
    if len(content) > MAX_BYTES:
        raise InputError(f"it is over the limit of {MAX_BYTES:,} bytes. Is it the right file?")
    marked = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    if not marked and b"\0" in content[:2]:
        marked = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    try:
        return _tidied(content.decode(marked[0]) if marked else _unmarked(content, name))
    except UnicodeError:
        raise InputError("its UTF-16 text is cut short. Save it again as UTF-8.") from None


def _unmarked(content: bytes, name: str) -> str:
    """UTF-8, and Windows-1252 for each byte that is not. No file says which code page it means."""
    text = content.decode("utf-8", "surrogateescape")
    if b"\0" not in content and re.search("(?m)^[^#\n]*[\udc80-\udcff]", text):
        warn(f"{name} is not UTF-8, and is read as Windows-1252. If that is wrong, convert it.")
    return re.sub("[\udc80-\udcff]", lambda byte: _western(ord(byte[0]) - 0xDC00), text)


def _western(byte: int) -> str:
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)


def _tidied(text: str) -> str:
    """Without what editors and web pages add unseen."""
    text = re.sub(r"\r+\n?", "\n", re.sub("[\ufeff\u200b]", "", text)).rstrip("\x1a\0")
    text = re.sub(r"(?m)(^|[:,-])[ \xa0]+", lambda spaces: spaces[0].replace("\xa0", " "), text)
    text = re.sub(r"(?<=\S)([ \t]*\t[ \t]*)", " ", text)
    return re.sub(r"(?m)^[ \t]+(?=#|$)|[ \xa0]+$", "", text)


def parse(text: str) -> tuple[Any, dict[KeyPath, int]]:
    """The value, and the lines by folded path. Errors begin with the line."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an anchor that is used twice is valid
            roots = list(YAML(typ="safe", pure=True).compose_all(text))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except YAMLError as error:
        raise InputError(_syntax_problem(error)) from None
    roots = [root for root in roots if root.value]
    if len(roots) > 1:
        raise _at(roots[1], "a second document starts here. Keep one campaign in a file.")
    reader = _Reader()
    return (reader.value(roots[0], ()) if roots else None), reader.lines


def _syntax_problem(error: YAMLError) -> str:
    if not isinstance(error, MarkedYAMLError) or not error.problem_mark:
        return "it holds characters that are no text. Is it the right file?"
    problem = " ".join(filter(None, (error.context, error.problem)))
    hint = next((hint for sign, hint in _HINTS.items() if sign in problem), "")
    line = error.problem_mark.line + 1
    begun = error.context_mark.line + 1 if error.context_mark else line
    since = f" from line {begun}" if begun != line else ""
    return f"line {line}: this is not valid YAML ({problem}). " + (
        hint or f"Check the indentation, quotes and brackets{since}."
    )


def _at(node: Node, problem: str) -> InputError:
    return InputError(f"line {node.start_mark.line + 1}: {problem}")


def scalar(text: str) -> Any:
    """The value of unquoted text. Dates, times and numbers such as 06410 stay text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,30})", text, re.ASCII):
        return int(text)
    if re.fullmatch(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", text, re.ASCII):
        number = TypedFloat(text)
        number.text = text
        return number
    curly = re.fullmatch("[“„‘](.*)[”“’]", text)
    return curly[1] if curly else text


class _Reader:
    def __init__(self) -> None:
        self.lines: dict[KeyPath, int] = {}
        self._count = 0

    def value(self, node: Node, path: KeyPath, depth: int = 0) -> Any:
        self._count += 1
        self.lines.setdefault(path, node.start_mark.line + 1)
        if depth > MAX_DEPTH:
            raise _at(node, _TOO_DEEP)
        if self._count > MAX_VALUES:
            raise _at(node, f"it expands to over {MAX_VALUES:,} values. Use fewer aliases.")
        if not _STANDARD.fullmatch(str(node.tag)):
            raise _at(node, f"the tag {node.tag} is not supported. Remove it.")
        if isinstance(node, ScalarNode):
            is_text = node.style or (str(node.tag).endswith(":str") and node.value.isascii())
            return node.value if is_text else scalar(node.value)
        if isinstance(node, MappingNode):
            return self._mapping(node, path, depth + 1)
        return [self.value(item, (*path, str(n)), depth + 1) for n, item in enumerate(node.value)]

    def _mapping(self, node: MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        keys: dict[str, Node] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise _at(key, "a key must be a name. Look for a bracket too many.")
            if (first := keys.get(key.value)) is not None:
                line = first.start_mark.line + 1
                raise _at(key, f"'{key.value}' is repeated from line {line}. Keep one of the two.")
            keys[key.value], inner = key, (*path, folded(key.value))
            self.lines[inner] = key.start_mark.line + 1
            own[key.value] = self.value(value, inner, depth)
        return _with_merged(own, keys["<<"]) if "<<" in own else own


def _with_merged(own: dict[str, Any], key: Node) -> dict[str, Any]:
    merged = own.pop("<<")
    for defaults in merged if isinstance(merged, list) else [merged]:
        if not isinstance(defaults, dict):
            raise _at(key, "<< takes a mapping, or a list of them.")
        taken = set(map(folded, own))
        own |= {name: value for name, value in defaults.items() if folded(name) not in taken}
    return own
