"""Outputs that are written whole, from results that are stored: tables, NetCDF, summaries."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from reproc import storage
from reproc.campaign.plan.assembly import Product
from reproc.campaign.plan.frames import load
from reproc.campaign.plan.stamps import digest, stamp_of_all
from reproc.campaign.results.folder import RunFolder
from reproc.campaign.results.outputs import Output
from reproc.formats.cf_output import to_cf
from reproc.formats.netcdf import write_netcdf
from reproc.formats.tables import to_table, write_csv
from reproc.formats.zarr_store import root_attrs, write_zarr


def is_whole_file(output: Output) -> bool:
    """Other outputs are brought up to date frame by frame."""
    is_summary = output.products[0].node.summary
    return output.format in ("netcdf", "csv") or (output.format == "zarr" and is_summary)


def is_current(folder: RunFolder, output: Output) -> bool:
    url = folder.at(output.path)
    if output.format == "zarr" and root_attrs(url).get("reproc_status") != "complete":
        return False
    return folder.exported(output.path) == _stamp(output) and storage.exists(url)


def export(folder: RunFolder, output: Output) -> None:
    url = folder.at(output.path)
    folder.set_exported(output.path, "")
    if output.format == "csv":
        write_csv(_table(output.products), url)
    elif output.format == "netcdf":
        write_netcdf(_whole(output.products[0]), url)
    else:
        write_zarr(to_cf(_whole(output.products[0])), url)
    folder.set_exported(output.path, _stamp(output))


def _stamp(output: Output) -> str:
    return digest([(one.sweep, stamp_of_all(one.node.stamps)) for one in output.products])


def _whole(product: Product) -> Any:
    return load(product.node, slice(None))


def _table(products: Sequence[Product]) -> pd.DataFrame:
    """The swept values come first. One that has the name of a column gets `sweep_` before it."""
    tables = [to_table(_whole(product)) for product in products]
    taken = {column for table in tables for column in table}
    for product, table in zip(products, tables, strict=True):
        for position, (key, value) in enumerate(product.sweep.items()):
            cells = pd.Series([value] * len(table), dtype=object)
            table.insert(position, f"sweep_{key}" if key in taken else key, cells)
    return pd.concat(tables, ignore_index=True)
