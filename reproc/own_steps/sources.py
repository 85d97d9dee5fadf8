"""Collect the Python files beside a campaign that one of them needs, by reading their imports."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple


class SourceFile(NamedTuple):
    path: str
    text: bytes
    is_package: bool


def read_source(path: Path) -> SourceFile:
    return SourceFile(str(path), path.read_bytes(), path.name == "__init__.py")


def local_source(folder: Path, module: str) -> SourceFile | None:
    """The module of this dotted name in `folder`, found as Python would find it."""
    place = folder.joinpath(*module.split("."))
    if module.partition(".")[0] == "reproc":
        return None
    for path in (place / "__init__.py", place.with_name(f"{place.name}.py")):
        if path.is_file():
            return read_source(path)
    # A plain folder yields to an installed package of its name.
    if place.is_dir() and ("." in module or not _is_installed(module)):
        return SourceFile(str(place), b"", True)
    return None


def _is_installed(name: str) -> bool:
    with suppress(ImportError, ValueError):
        return (spec := find_spec(name)) is not None and spec.origin is not None
    return False


def gather_sources(
    folder: Path, module: str, source: SourceFile | None = None
) -> dict[str, SourceFile]:
    """`module`, its packages, and all that they import from `folder`, by dotted name."""
    found = {module: source} if source else {}
    wanted = list(_imports(module, source)) if source else [module]
    while wanted:
        parts = wanted.pop().split(".")
        for name in (".".join(parts[: n + 1]) for n in range(len(parts))):
            if name not in found:
                if not (held := local_source(folder, name)):
                    break
                found[name] = held
                wanted += _imports(name, held)
    return dict(sorted(found.items()))


def _imports(module: str, source: SourceFile) -> Iterator[str]:
    """The absolute names of what may be modules, in every import statement."""
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):  # importing it will say so
        return
    package = module.split(".") if source.is_package else module.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base = [*base, *filter(None, [node.module])]
            yield from (".".join([*base, alias.name]) for alias in node.names)
