"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[F], F]:
    """Compile for one thread, without the GIL, and keep the machine code between runs.

    Dask supplies the parallelism. The cache notices edits to a kernel's own file only, so a
    kernel calls no compiled function of another file.
    """

    def decorate(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # neither the installation nor the user's cache is writable
            return cast(F, numba.njit(**settings)(function))

    return decorate
