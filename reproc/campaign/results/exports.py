"""Outputs that are written whole, from results that are stored: tables, NetCDF, summaries."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from reproc import storage
from reproc.campaign.plan.assembly import Product
from reproc.campaign.plan.batch import load
from reproc.campaign.plan.stamps import digest, stamp_of_all
from reproc.campaign.results.folder import RunFolder, new_path
from reproc.campaign.results.kept import Kept
from reproc.campaign.results.moves import MoveOrder, Moves, moving
from reproc.campaign.results.outputs import Output
from reproc.campaign.results.work import Change
from reproc.checks import listed
from reproc.formats.geotiff import UNDETECT, write_geotiff
from reproc.formats.hdf5_checks import is_uncut
from reproc.formats.netcdf.cf import to_cf
from reproc.formats.netcdf.writing import write_netcdf
from reproc.formats.tables import series_table, to_table, write_csv
from reproc.store.inventory import read_file, sizes_in
from reproc.store.metadata import root_attrs, write_zarr

_ROWS = 500_000  # of a series at stations, that are in memory at once


def is_whole_file(output: Output) -> bool:
    """Other outputs are brought up to date frame by frame."""
    is_summary = output.products[0].node.summary
    return output.format in ("netcdf", "csv") or is_summary


class Export:
    """Making one changes nothing."""

    def __init__(
        self, folder: RunFolder, kept: Kept, output: Output, undetect: float | None
    ) -> None:
        self._undetect = undetect if output.format in ("netcdf", "geotiff") else None
        self.path, self._output, self._folder, self._kept = output.path, output, folder, kept
        self._node, nodes = output.products[0].node, [one.node for one in output.products]
        self._stamp = self._stamp_of([node.stamps for node in nodes])
        self._former = self._stamp_of([n.stamps if n.former is None else n.former for n in nodes])
        if output.format == "zarr":
            root_attrs(folder.at(self.path))  # refuses a newer format
        self._ready = next(filter(self._is_usable, [self.path, *kept.paths_of(self.path)]), None)

    @property
    def is_due(self) -> bool:
        return self._ready is None

    def change(self) -> Change | None:
        old = sizes_in(self._folder.at(self.path))
        if not old or self._folder.exported(self.path) in (self._stamp, self._former):
            return None
        frames, live = self._node.times.size, self._kept.live(self.path)
        before = live.frames if live else frames
        size = sum(old.values()) * (1 if self._node.summary else frames / before) * self.is_due
        dropped = max(0, before - frames) if live and live.spacing == self._node.spacing else 0
        return Change(self.path, before - dropped, dropped, round(size))

    def complete(self) -> None:
        folder = self._folder
        is_on_record = folder.exported(self.path) == self._stamp and self._kept.live(self.path)
        if self._ready == self.path and is_on_record:
            return
        source = self._ready or self._write(new_path(os.path.splitext(self.path)[1]))
        with moving(folder) as moves:
            if source != self.path:
                self._displace(moves)
                if self.is_due:
                    folder.inventory.add(map(read_file, sizes_in(folder.at(source))))
                moves.move(MoveOrder.IN, source, self.path)
                folder.disown(source)
            folder.set_exported(self.path, self._stamp)
            self._kept.set_live(self.path, self._node)

    def _stamp_of(self, stamps: Sequence[np.ndarray]) -> str:
        pairs = zip(self._output.products, stamps, strict=True)
        return digest(
            [(one.sweep, stamp_of_all(own)) for one, own in pairs], *listed(self._undetect)
        )

    def _is_usable(self, path: str) -> bool:
        """Small files of format 1 are written again, as nothing tells whether they are whole."""
        if self._folder.exported(path) not in (self._stamp, self._former):
            return False
        survey = self._folder.inventory.survey(path)
        if self._output.format == "netcdf":
            return survey.is_whole(self._folder.at(path), is_uncut)
        return survey.all_whole()

    def _write(self, path: str) -> str:
        url, output = self._folder.at(path), self._output
        if output.format == "csv":
            write_csv(_tables(output.products), url)
        elif output.format == "netcdf":
            write_netcdf(_data_of(output.products[0]), url, undetect=self._undetect)
        elif output.format == "geotiff":
            undetect = UNDETECT if self._undetect is None else self._undetect
            write_geotiff(_data_of(output.products[0]), url, undetect=undetect)
        else:
            write_zarr(to_cf(_data_of(output.products[0])), url)
        return path

    def _displace(self, moves: Moves) -> None:
        folder, live, node = self._folder, self._kept.live(self.path), self._node
        # A file that has only grown or been mended is written again from frames that are kept.
        grows = live and live.signature == node.signature and live.frames <= node.times.size
        if not storage.exists(folder.at(self.path)) or (grows and self._output.format == "netcdf"):
            folder.inventory.forget(self.path)
            return
        aside = new_path(os.path.splitext(self.path)[1])
        moves.move(MoveOrder.OUT, self.path, aside)
        for table in "stores", "exports":
            folder.execute(f"UPDATE {table} SET path = ? WHERE path = ?", (aside, self.path))
        if folder.exported(aside) in (self._stamp, self._former):  # it is damaged
            folder.disown(aside)
            moves.delete(aside)
        else:
            self._kept.set_aside(aside, self.path, whole=True)


def _data_of(product: Product, part: slice = slice(None)) -> Any:
    return load(product.node, part)


def _tables(products: Sequence[Product]) -> Iterator[pd.DataFrame]:
    """The swept values come first. One that has the name of a column gets `sweep_` before it."""
    if products[0].node.summary:
        tables = [to_table(_data_of(product)) for product in products]
        taken = {column for table in tables for column in table}
        yield pd.concat(map(partial(_swept, taken), products, tables), ignore_index=True)
        return
    for product in products:
        step = max(_ROWS // product.node.sample.sizes["station"], 1)
        for first in range(0, product.node.times.size, step):
            table = series_table(_data_of(product, slice(first, first + step)))
            yield _swept(set(table), product, table)


def _swept(taken: set[str], product: Product, table: pd.DataFrame) -> pd.DataFrame:
    for position, (key, value) in enumerate(product.sweep.items()):
        cells = pd.Series([value] * len(table), dtype=object)
        table.insert(position, f"sweep_{key}" if key in taken else key, cells)
    return table
