"""The outputs of a campaign: their formats and their names.

A new format gets its name in `FORMATS` of definition/campaign, and its suffix here. Its writer is
called from `exports` if it makes one file, and from `frame_files` if it makes one for each frame.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from reproc.campaign.definition.campaign import Campaign
from reproc.campaign.plan.assembly import Product
from reproc.campaign.plan.stamps import digest
from reproc.campaign.results.folder import CACHE_NAME, RECORD_NAME, REPORT_NAME
from reproc.conventions.stations import has_stations
from reproc.formats.geotiff import refuse_unfit
from reproc.storage import safe_name

_SUFFIXES = {"zarr": ".zarr", "odim": "", "netcdf": ".nc", "csv": ".csv", "geotiff": ".tif"}
_LONGEST_STEM = 150  # bytes


class Output(NamedTuple):
    format: str
    path: str  # below the run's folder
    products: list[Product]  # one, except in a table


def outputs_of(campaign: Campaign, products: Sequence[Product]) -> list[Output]:
    found: list[Output] = []
    for name, formats in campaign.outputs.items():
        own = [product for product in products if product.name == name]
        for form in formats or (["csv"] if _is_table(own[0]) else ["zarr"]):
            for product in own:
                _check(campaign, form, product)
            found += _outputs(form, own)
    return _distinct(found)


def _is_table(product: Product) -> bool:
    sample = product.node.sample
    return has_stations(sample) or (product.node.summary and "x" not in sample.coords)


def _check(campaign: Campaign, form: str, product: Product) -> None:
    problem = ""
    if form == "csv" and not _is_table(product):
        problem = "csv cannot hold maps or sweeps. Choose zarr or netcdf."
    elif form == "odim" and product.node.summary:
        problem = "odim cannot hold a result over all times. Choose zarr, netcdf or csv."
    elif form in ("odim", "geotiff") and has_stations(product.node.sample):
        problem = f"{form} cannot hold stations. Choose csv, netcdf or zarr."
    elif form == "geotiff":
        with campaign.document.blaming(("outputs", product.name)):
            refuse_unfit(product.node.sample)
    if problem:
        raise campaign.document.error(("outputs", product.name), problem)


def _outputs(form: str, products: list[Product]) -> Iterator[Output]:
    if form == "csv":
        yield Output(form, _stem(products[0].name, {}) + _SUFFIXES[form], products)
        return
    for product in products:
        yield Output(form, _stem(product.name, product.sweep) + _suffix(form, product), [product])


def _suffix(form: str, product: Product) -> str:
    """A series as GeoTIFF is a folder, with a file for each frame."""
    return "-geotiff" if form == "geotiff" and not product.node.summary else _SUFFIXES[form]


def _stem(name: str, sweep: dict[str, Any]) -> str:
    stem = "_".join(map(safe_name, [name, *(f"{key}-{_word(v)}" for key, v in sweep.items())]))
    if len(encoded := stem.encode()) <= _LONGEST_STEM:
        return stem
    return f"{encoded[:_LONGEST_STEM].decode(errors='ignore')}_{digest(name, sweep)[:8]}"


def _word(value: Any) -> str:
    if isinstance(value, dict | list):
        return "-".join(map(_word, value.values() if isinstance(value, dict) else value))
    return repr(float(value)) if isinstance(value, float) else str(value)


def _distinct(outputs: list[Output]) -> list[Output]:
    """Names that differ only in what a path cannot hold, or in letter case, get a mark."""
    taken = [CACHE_NAME, RECORD_NAME, REPORT_NAME, *(output.path for output in outputs)]
    counts = Counter(path.casefold() for path in taken)
    return [_marked(one) if counts[one.path.casefold()] > 1 else one for one in outputs]


def _marked(output: Output) -> Output:
    suffix, mark = _suffix(output.format, output.products[0]), digest(output.products[0].title)[:8]
    return output._replace(path=f"{output.path.removesuffix(suffix)}_{mark}{suffix}")
