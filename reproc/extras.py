"""Libraries that only some users need."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from reproc.errors import InputError

_MODULES = {
    "advection": ("cv2",),
    "catchments": ("pyogrio", "shapely", "exactextract"),
    "geotiff": ("rasterio",),
}


def require(extra: str) -> None:
    """Say before any work starts that an extra is missing. Nothing is imported."""
    for module in _MODULES[extra]:
        if find_spec(module) is None:
            library(module, extra)


def library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"it needs {module} ({error}). In reproc's source folder, run: "
            f'pip install ".[{extra}]"'
        ) from None
