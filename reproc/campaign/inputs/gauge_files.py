"""The files of `stations` inputs. A run keeps the table that it made of them, until they change."""

import json
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from reproc import storage
from reproc.archive.listing import RUN_STATE_NAME
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.inputs.dataset_files import vet_losses
from reproc.campaign.plan.nodes import Node, frame_by_frame
from reproc.campaign.plan.stamps import digest, stamps_of
from reproc.errors import warn
from reproc.formats.datasets.finding import find, with_side_files
from reproc.formats.stations.table import FORMAT, StationTable, write_table
from reproc.version import __version__


def gauge_table(
    name: str, settings: InputSettings, out: str, dry: bool, accept_loss: bool
) -> tuple[StationTable, int]:
    """And the number of its files. Raises, with nothing changed, if many of them are gone."""
    keys, files = settings.station_keys(), find(settings.stations)
    home = storage.join(out, RUN_STATE_NAME, "stations", digest(name, settings.stations))
    urls, before = [one.url for one in files], _recalled(f"{home}.json")
    vet_losses(sorted(set(before) - set(urls)), len(before), "gauges'", accept_loss)
    positions = with_side_files(keys.positions) if isinstance(keys.positions, str) else []
    version = digest(files, positions, keys, FORMAT, __version__)
    table, scratch = None, None
    with suppress(OSError, ValueError, LookupError):  # it is only made again
        table = StationTable(Path(home, version))
    if table is None:
        if dry or storage.is_remote(out):
            scratch = tempfile.TemporaryDirectory(prefix="reproc-stations-")
        else:
            storage.remove(home)
        write_table(urls, keys, folder := Path(scratch.name if scratch else home, version))
        table = StationTable(folder, scratch)
    if urls != before and not dry:
        storage.write_bytes(f"{home}.json", json.dumps(urls).encode())
    for remark in table.remarks:
        warn(f"The input '{name}': {remark}")
    return table, len(urls)


def gauge_node(name: str, table: StationTable) -> Node:
    """A time's stamp covers the gauges that have a value then, so that others may come and go."""
    marks = [digest(*own) for own in zip(table.names, table.places.tolist(), strict=True)]
    numbers = np.array([int(mark[:16], 16) for mark in marks], np.uint64)
    contents = []
    for block in table.blocks():
        each = stamps_of(digest("gauge"), (numbers + block.view(np.uint32)).ravel())
        contents.append((each.reshape(block.shape) * ~np.isnan(block)).sum(axis=1))
    stamps = stamps_of(digest("gauges"), table.starts, table.ends, np.concatenate(contents))
    recipe, sample = {"form": digest(marks)}, table.dataset(slice(0, 1))
    node = Node(name, recipe, frame_by_frame(table.ends), stamps, table.present, sample)
    node.read, node.lineage = table.dataset, digest("gauges")
    node.cadences = table.ends - table.starts
    return node


def _recalled(url: str) -> list[str]:
    with suppress(FileNotFoundError, ValueError):
        return list(json.loads(storage.read_bytes(url)))
    return []
