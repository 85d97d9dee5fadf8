"""Reprocess archives of ODIM_H5 weather-radar files on dask.distributed.

The names in ``__all__`` are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from reproc.errors import InputError, ReprocError, ReprocWarning
from reproc.version import __version__

if TYPE_CHECKING:
    from reproc.campaign.run.runner import run
    from reproc.formats.datasets.opening import open_dataset
    from reproc.formats.netcdf.writing import write_netcdf
    from reproc.formats.odim_xarray.opening import open_odim
    from reproc.formats.odim_xarray.writing import write_odim
    from reproc.stack.indexing import index
    from reproc.stack.opening import open_stack
    from reproc.steps.accumulate import accumulate
    from reproc.steps.classify_convection import classify_convection
    from reproc.steps.climatology import climatology
    from reproc.steps.column_products import column_products
    from reproc.steps.composite import composite
    from reproc.steps.correct_attenuation import correct_attenuation
    from reproc.steps.downscale import downscale
    from reproc.steps.join import join
    from reproc.steps.ppi import ppi
    from reproc.steps.rain_rate import rain_rate
    from reproc.steps.regrid import regrid
    from reproc.steps.upscale import upscale
    from reproc.steps.verify import verify

__all__ = [
    "InputError",
    "ReprocError",
    "ReprocWarning",
    "__version__",
    "accumulate",
    "classify_convection",
    "climatology",
    "column_products",
    "composite",
    "correct_attenuation",
    "downscale",
    "index",
    "join",
    "open_dataset",
    "open_odim",
    "open_stack",
    "ppi",
    "rain_rate",
    "regrid",
    "run",
    "upscale",
    "verify",
    "write_netcdf",
    "write_odim",
]

# Everything else in __all__ is a step. Importing on first use keeps the command line quick.
_HOMES = {
    "index": "stack.indexing",
    "run": "campaign.run.runner",
    "open_dataset": "formats.datasets.opening",
    "open_odim": "formats.odim_xarray.opening",
    "write_odim": "formats.odim_xarray.writing",
    "write_netcdf": "formats.netcdf.writing",
    "open_stack": "stack.opening",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'reproc' has no attribute {name!r}")
    return getattr(import_module(f"reproc.{_HOMES.get(name, f'steps.{name}')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
