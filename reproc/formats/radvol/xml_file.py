"""RADVOL-QC's XML file: a group of parameters for each radar, and a default one."""

import codecs
import math
import os
import re
from collections.abc import Iterator
from typing import TypeAlias
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from reproc import storage
from reproc.algorithms.attenuation import Settings
from reproc.errors import InputError, suggest

Groups: TypeAlias = dict[str, dict[str, float]]  # by the group's name in lower case

MAX_BYTES = 2**20
NAMES = {name.casefold(): name for name in Settings._fields}

_ROOT = "radvol-options"
_SWITCHES = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_groups(path: storage.Location) -> Groups:
    """The ATT parameters of every group. Other algorithms' keys are passed over."""
    try:
        return _groups(_parse(_decode(_load(path))))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def parse_number(name: str, typed: object) -> float:
    """A number as people type it, with a decimal comma unless that could group thousands."""
    text = str(typed).strip().strip("'\"").strip().replace("−", "-")
    if name.endswith("On") and text.casefold() in _SWITCHES:
        return _SWITCHES[text.casefold()]
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{name} is '{text}', whose comma could mean two things. Use a point.")
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text) and math.isfinite(
        number := float(text.replace(",", "."))
    ):
        return number
    raise InputError(f"{name} is '{text[:40]}'. Write a plain number without a unit, such as 4.5.")


def _load(path: storage.Location) -> bytes:
    try:
        content = storage.read_bytes(storage.locate(path), 0, MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"it cannot be read ({error.strerror or error}). Check the path."
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError("it is over the limit of 1 MiB. Check that it is the RADVOL XML file.")
    return content


def _decode(content: bytes) -> str:
    """Editors leave the declaration as it was, so the bytes decide.

    Names and numbers are ASCII. Which code page the comments are in therefore changes nothing.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _parse(text: str) -> Element:
    text = text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a\0")
    if not text.strip():
        raise InputError(f"it is empty. RADVOL parameters stand in <{_ROOT}>.")
    text = re.sub(r"(?i)\A\s*<\?xml[^>]*>", lambda head: "\n" * head[0].count("\n"), text)
    # People mix letter case between a start tag and its end tag, which XML tells apart.
    text = re.sub(r"</?[A-Za-z_][\w.-]*(?=[\s/>])", lambda tag: tag[0].lower(), text)
    try:
        return fromstring(text)
    except DefusedXmlException:
        raise InputError(
            "it declares XML entities, which are not read. Write values out."
        ) from None
    except ParseError as error:
        raise InputError(f"it is not well-formed XML ({error}). Correct it there.") from None


def _groups(root: Element) -> Groups:
    if _name(root).replace("_", "-") != _ROOT:
        raise InputError(f"its root is <{_name(root)}>. RADVOL parameters stand in <{_ROOT}>.")
    groups = {}
    for name, group in _members(root):
        if name.startswith("att_"):
            raise InputError(f"<{name}> is in no group. Put it in <default> or in a radar's group.")
        try:
            groups[name] = dict(_parameters(group))
        except InputError as error:
            raise InputError(f"in <{name}>, {error}") from None
    return groups


def _parameters(group: Element) -> Iterator[tuple[str, float]]:
    for key, element in _members(group):
        if len(element):
            raise InputError(f"<{key}> holds further elements. Check the end tags around it.")
        if key in NAMES:
            yield NAMES[key], parse_number(NAMES[key], element.text or "")
        elif key.startswith("att_") and key != "att_task":
            raise InputError(f"<{key}> is no parameter of ATT. {suggest(key, NAMES.values())}")


def _members(parent: Element) -> Iterator[tuple[str, Element]]:
    seen = set()
    for element in parent:
        if (name := _name(element)) in seen:
            raise InputError(f"<{NAMES.get(name, name)}> is repeated. Keep one of the two.")
        if any(key.casefold() in NAMES for key in element.attrib):
            raise InputError(f"<{name}> has parameters as attributes. Make each an element.")
        seen.add(name)
        yield name, element


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2].casefold()
