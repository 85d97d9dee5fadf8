"""Reprocess archives of ODIM_H5 weather-radar files on dask.distributed.

The names in ``__all__`` are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from reproc.errors import InputError, ReprocError, ReprocWarning
from reproc.version import __version__

if TYPE_CHECKING:
    from reproc.campaign.run.runner import run as run
    from reproc.formats.datasets.opening import open_dataset as open_dataset
    from reproc.formats.geotiff import write_geotiff as write_geotiff
    from reproc.formats.netcdf.writing import write_netcdf as write_netcdf
    from reproc.formats.odim_xarray.opening import open_odim as open_odim
    from reproc.formats.odim_xarray.writing import write_odim as write_odim
    from reproc.formats.stations.opening import open_stations as open_stations
    from reproc.report.plotting import plot as plot
    from reproc.stack.indexing import index as index
    from reproc.stack.opening import open_stack as open_stack
    from reproc.steps.accumulate import accumulate as accumulate
    from reproc.steps.adjust import adjust as adjust
    from reproc.steps.advect import advect as advect
    from reproc.steps.classify_convection import classify_convection as classify_convection
    from reproc.steps.climatology import climatology as climatology
    from reproc.steps.clutter_mask import clutter_mask as clutter_mask
    from reproc.steps.column_products import column_products as column_products
    from reproc.steps.composite import composite as composite
    from reproc.steps.correct_attenuation import correct_attenuation as correct_attenuation
    from reproc.steps.correct_blockage import correct_blockage as correct_blockage
    from reproc.steps.cross_validate import cross_validate as cross_validate
    from reproc.steps.downscale import downscale as downscale
    from reproc.steps.extract import extract as extract
    from reproc.steps.join import join as join
    from reproc.steps.ppi import ppi as ppi
    from reproc.steps.rain_rate import rain_rate as rain_rate
    from reproc.steps.regrid import regrid as regrid
    from reproc.steps.remove_clutter import remove_clutter as remove_clutter
    from reproc.steps.return_levels import return_levels as return_levels
    from reproc.steps.upscale import upscale as upscale
    from reproc.steps.verify import verify as verify

# Importing on first use keeps the command line quick.
_HOMES = {
    "index": "stack.indexing",
    "run": "campaign.run.runner",
    "open_dataset": "formats.datasets.opening",
    "open_stations": "formats.stations.opening",
    "plot": "report.plotting",
    "open_odim": "formats.odim_xarray.opening",
    "write_odim": "formats.odim_xarray.writing",
    "write_geotiff": "formats.geotiff",
    "write_netcdf": "formats.netcdf.writing",
    "open_stack": "stack.opening",
}
_STEPS = (
    *("accumulate", "climatology", "join", "rain_rate", "verify"),
    *("classify_convection", "column_products", "composite", "correct_attenuation", "ppi"),
    *("downscale", "regrid", "upscale"),
    *("adjust", "cross_validate", "extract"),
    *("advect", "clutter_mask", "correct_blockage", "remove_clutter", "return_levels"),
)
__all__ = ["InputError", "ReprocError", "ReprocWarning", "__version__", *_HOMES, *_STEPS]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'reproc' has no attribute {name!r}")
    return getattr(import_module(f"reproc.{_HOMES.get(name, f'steps.{name}')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
