"""A whole campaign file."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from reproc import extras, storage
from reproc.campaign.definition.checking import section
from reproc.campaign.definition.document import Document
from reproc.campaign.definition.entries import Entry, EntryGraph, ParameterSweep
from reproc.campaign.definition.steps import StepSettings, built_in_names
from reproc.campaign.definition.yaml_text import KeyPath
from reproc.checks import listed, number
from reproc.errors import InputError, choose, warn
from reproc.execution.settings import ClusterSettings
from reproc.formats.shapes import TABLES
from reproc.odim.source import check_source
from reproc.times import format_instant, parse_duration, parse_instant

KEYS = (
    *("name", "inputs", "period", "sweep", "steps", "outputs"),
    *("odim", "undetect", "overlay", "batch", "cluster"),
)
FORMATS = ("zarr", "odim", "netcdf", "csv", "geotiff")


@dataclass(frozen=True)
class Campaign:
    document: Document
    name: str
    start: int | None
    end: int | None
    batch: int | None
    cluster: ClusterSettings | None
    entries: list[Entry]  # those that lead to an output, each after its inputs
    outputs: dict[str, tuple[str, ...]]  # by name; without formats, whichever suits the result
    odim_source: str | None = None  # what/source of the ODIM outputs
    undetect: float | None = None  # dBZ, in NetCDF and GeoTIFF outputs
    overlay: tuple[str, ...] = ()  # files of lines and points for the report's maps

    @property
    def runs_own_code(self) -> bool:
        uses = {e.settings.use for e in self.entries if isinstance(e.settings, StepSettings)}
        return not uses.issubset(built_in_names())


def read_campaign(path: storage.Location, changes: Mapping[str, Any] | None = None) -> Campaign:
    document = Document(path)
    for dotted, value in (changes or {}).items():
        document.change(dotted, value)
    top = document.keyed(document.data, KEYS, ())
    if not top.get("inputs"):
        raise document.error(("inputs",), "is missing. Add one, such as radar: {archive: FOLDER}.")
    if not (top.get("steps") or top.get("outputs")):
        raise document.error(("steps",), "is missing. Add one: hourly: {use: accumulate, ...}.")
    graph = EntryGraph(document, top, ParameterSweep(document, top.get("sweep")))
    entries = graph.entries()
    outputs = _outputs(document, graph, top.get("outputs")) or _last_steps(entries)
    with document.blaming(("batch",)):
        batch = None if top.get("batch") is None else parse_duration(top["batch"], "batch")
    with document.blaming(("undetect",)):
        undetect = None if top.get("undetect") is None else number("undetect", top["undetect"])
    name = top.get("name")
    return Campaign(
        document,
        os.path.splitext(os.path.basename(document.name))[0] if name is None else str(name),
        *_period(document, top.get("period")),
        batch=batch,
        cluster=_cluster(document, top.get("cluster")),
        entries=_needed(document, entries, outputs),
        outputs=outputs,
        odim_source=_odim_source(document, top.get("odim")),
        undetect=undetect,
        overlay=_overlay(document, top.get("overlay")),
    )


def read_profile(path: storage.Location) -> ClusterSettings:
    """A file that holds only a `cluster:` section."""
    document = Document(path)
    top = document.keyed(document.data, ["cluster"], ())
    return _cluster(document, top.get("cluster")) or ClusterSettings()


def _cluster(document: Document, value: Any) -> ClusterSettings | None:
    if value is None:
        return None
    return section(document, ClusterSettings, value, ("cluster",)).relative_to(document.folder)


def _odim_source(document: Document, value: Any) -> str | None:
    source = document.keyed(value, ("source",), ("odim",)).get("source")
    if source is not None:
        with document.blaming(("odim",)):
            check_source(source)
    return source


def _overlay(document: Document, value: Any) -> tuple[str, ...]:
    urls = tuple(document.locate(str(path), ("overlay",)) for path in listed(value))
    with document.blaming(("overlay",)):
        for url in urls:
            if not storage.exists(url):
                raise InputError(f"{url} does not exist. Check the path.")
            if not url.lower().endswith(TABLES):
                extras.require("catchments")
    return urls


def _period(document: Document, value: Any) -> tuple[int | None, int | None]:
    given = document.keyed(value, ("start", "end"), ("period",))
    with document.blaming(("period",)):
        start, end = (
            None if given.get(key) is None else parse_instant(given[key], key)
            for key in ("start", "end")
        )
    if start is not None and end is not None and end <= start:
        raise document.error(
            ("period", "end"),
            f"{format_instant(end)} is not after the start, {format_instant(start)}. "
            "A date alone is 00:00 UTC, so a day ends at the next date.",
        )
    return start, end


def _outputs(document: Document, graph: EntryGraph, value: Any) -> dict[str, tuple[str, ...]]:
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        value = dict.fromkeys(value)
    outputs = {}
    for typed, formats in document.mapping(value, ("outputs",)).items():
        path = ("outputs", typed)
        if (name := graph.find(typed, path)[1]) in outputs:
            raise document.error(path, f"'{name}' is repeated. Keep one of the two.")
        outputs[name] = _formats(document, formats, path)
    return outputs


def _formats(document: Document, value: Any, path: KeyPath) -> tuple[str, ...]:
    words = value if isinstance(value, list) else re.findall(r"[^,\s]+", str(value or ""))
    with document.blaming(path):
        formats = tuple(dict.fromkeys(choose(path[-1], word, FORMATS) for word in words))
        if "geotiff" in formats:
            extras.require("geotiff")
    return formats


def _last_steps(entries: list[Entry]) -> dict[str, tuple[str, ...]]:
    used = {source.name for entry in entries for own in entry.inputs.values() for source in own}
    return {entry.name: () for entry in entries if entry.inputs and entry.name not in used}


def _needed(document: Document, entries: list[Entry], outputs: Mapping[str, Any]) -> list[Entry]:
    needed = {entry for entry in entries if entry.name in outputs}
    for entry in reversed(entries):
        if entry in needed:
            needed.update(source for own in entry.inputs.values() for source in own)
    for name in sorted({entry.name for entry in entries} - {entry.name for entry in needed}):
        warn(f"{document.name}: '{name}' leads to no output and is left out. Add it to `outputs`.")
    return [entry for entry in entries if entry in needed]
