"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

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
            kernel._cache = _QuickCache(function)
        return cast(F, kernel)

    return decorate


def inner(**options: Any) -> Callable[[F], F]:
    """For a part of a kernel. It compiles sooner, since Python cannot call it."""
    return cast(Callable[[F], F], numba.njit(no_cpython_wrapper=True, **_SETTINGS, **options))


class _QuickCache(FunctionCache):
    """numba readies its whole compiler before it loads machine code, which takes most of a second.

    Array kernels need only its runtime.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:  # another numba may work otherwise
            found = super().load_overload(sig, target_context)
        # Processes that save at the same moment can leave one signature's code in another's file.
        return found if found and found.signature.args == tuple(sig) else None
