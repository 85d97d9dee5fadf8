"""How kernels are compiled."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from reproc import storage

F = TypeVar("F", bound=Callable[..., Any])

_SETTINGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(**options: Any) -> Callable[[F], F]:
    """Compile for one thread, without the GIL, and keep the machine code between runs.

    Dask supplies the parallelism. The cache notices edits to a kernel's own file only, so a
    kernel calls no compiled function of another file.
    """

    def decorate(function: F) -> F:
        kernel = numba.njit(**_SETTINGS, **options)(function)
        with suppress(RuntimeError):  # neither the installation nor the user's cache is writable
            kernel._cache = _SharedCache(function)
        return cast(F, kernel)

    return decorate


def inner(**options: Any) -> Callable[[F], F]:
    """For a part of a kernel. It compiles sooner, since Python cannot call it."""
    return cast(Callable[[F], F], numba.njit(no_cpython_wrapper=True, **_SETTINGS, **options))


class _SharedCache(FunctionCache):
    """A cache that many machines may use at once. Whatever is wrong with it costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = storage.join(self.cache_path, self._impl.filename_base)
        self._cache_file = _CodeFiles(stem, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first ready its whole compiler, which takes most of a second.
        # Array kernels need only its runtime.
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # another numba may work otherwise
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # such as a full quota
            super().save_overload(sig, data)


class _CodeFiles:
    """One file for each signature and type of CPU, named after them, and no index.

    numba numbers its files, so two machines that save at once take the same number, and one's
    index entry then leads to the other's instructions.
    """

    def __init__(self, stem: str, source_stamp: object) -> None:
        self._stem, self._source_stamp = stem, source_stamp

    def load(self, key: object) -> Any:
        try:
            checksum, _, code = storage.read_bytes(self._path(key)).partition(b"\n")
        except OSError:
            return None
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def save(self, key: object, data: object) -> None:
        code = dumps(data)
        storage.write_bytes(self._path(key), self._checksum(key, code), b"\n", code)

    def flush(self) -> None:
        """numba's call to forget all code. A changed source fails the checksum anyway."""

    def _path(self, key: object) -> str:
        name = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()
        return f"{self._stem}.{name[:20]}.nbc"

    def _checksum(self, key: object, code: bytes) -> bytes:
        made_for = repr((numba.__version__, key, self._source_stamp)).encode()
        return hashlib.sha256(made_for + code).hexdigest().encode()
