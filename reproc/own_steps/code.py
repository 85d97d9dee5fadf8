"""A user's function in a form that travels to workers, and gives the same code there."""

import builtins
import hashlib
import importlib
import inspect
import sys
import threading
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from reproc.errors import ReprocError
from reproc.own_steps.sources import SourceFile

_LOCK = threading.RLock()
_imported_digests: dict[str, str] = {}


@dataclass(frozen=True)
class ShippedCode:
    """Files from beside the campaign. They carry their text, as workers may not see them."""

    sources: Mapping[str, SourceFile]
    module: str
    attribute: str

    @cached_property
    def revision(self) -> str:
        texts = [(name, source.text) for name, source in self.sources.items()]
        return _digest(repr((texts, self.module, self.attribute)).encode())

    @property
    def files(self) -> list[str]:
        return [source.path for source in self.sources.values()]

    def load_module(self) -> ModuleType:
        # Each version has its own package, so neither an edit nor a namesake finds stale modules.
        package = f"_reproc_user_{_digest(repr((self.revision, self.files)).encode())}"
        with _LOCK:
            if package not in sys.modules:
                sys.meta_path.insert(0, _Importer(package, self.sources))
                importlib.import_module(package)
        return importlib.import_module(f"{package}.{self.module}")


@dataclass(frozen=True)
class InstalledCode:
    """A function that each worker imports. `home` is the module that defines it."""

    module: str
    attribute: str
    home: str = ""
    digest: str = ""

    @property
    def revision(self) -> str:
        return _digest(f"{self.module}:{self.attribute}:{self.digest}".encode())

    @property
    def files(self) -> list[str]:
        return [getattr(sys.modules.get(self.home or self.module), "__file__", None) or ""]

    def pinned(self) -> "InstalledCode":
        """With the digest of the file that defines the function now."""
        function = inspect.unwrap(function_of(self))
        home = getattr(function, "__module__", None) or self.module
        home = home if home in sys.modules else self.module
        return InstalledCode(self.module, self.attribute, home, _file_digest(sys.modules[home]))

    def load_module(self) -> ModuleType:
        module = importlib.import_module(self.module)
        with _LOCK:
            if self.home and _imported_digests.get(self.home) != self.digest:
                self._refresh(module)
        return module

    def _refresh(self, module: ModuleType) -> None:
        home = importlib.import_module(self.home)
        if _file_digest(home) != self.digest:
            raise ReprocError(
                f"{home.__file__} is not the version with which the run began. "
                "Install the same version on every machine, and run again."
            )
        if self.home in _imported_digests:  # a long-lived process has an older version in memory
            for stale in dict.fromkeys((home, module)):
                importlib.reload(stale)
        _imported_digests[self.home] = self.digest


UserCode: TypeAlias = ShippedCode | InstalledCode


def function_of(code: UserCode) -> Any:
    return reduce(getattr, code.attribute.split("."), code.load_module())


def describe_failure(error: BaseException, code: UserCode) -> str:
    """The exception, and the last line of the user's code that it passed."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{type(error).__name__}: {error.msg} ({error.filename}, line {error.lineno})"
    what = f"{type(error).__name__}: {error}".removesuffix(": ")
    own = [at for at in traceback.extract_tb(error.__traceback__) if at.filename in code.files]
    if not own:
        return what
    return f"{what} ({own[-1].filename}, line {own[-1].lineno}: {own[-1].line})"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _file_digest(module: ModuleType) -> str:
    path = Path(getattr(module, "__file__", None) or "")
    # Compiled modules differ between machines that have the same release.
    return _digest(path.read_bytes()) if path.suffix == ".py" and path.is_file() else "compiled"


class _Importer(MetaPathFinder, Loader):
    """Imports sources as the modules of `package`, where they find each other by their names."""

    def __init__(self, package: str, sources: Mapping[str, SourceFile]) -> None:
        self.package = package
        self.sources = {f"{package}.{name}": source for name, source in sources.items()}
        self.sources[package] = SourceFile("", b"", True)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not (source := self.sources.get(fullname)):
            return None
        return ModuleSpec(fullname, self, origin=source.path, is_package=source.is_package)

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        module.__file__ = source.path
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))

    def get_source(self, fullname: str) -> str:
        """For tracebacks on machines that lack the file."""
        return decode_source(self.sources[fullname].text)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        top = f"{self.package}.{name.partition('.')[0]}"
        if level or top not in self.sources:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[top]
