"""One ODIM_H5 file to an OdimFile. Whatever goes wrong is an UnusableFileError."""

import gzip
import io
import os
import re
import tarfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from reproc import storage
from reproc.errors import UnusableFileError
from reproc.geometry.grid import Grid
from reproc.odim import guard, limits
from reproc.odim.fields import FieldReader, Node, with_stray_attributes
from reproc.odim.guard_verdicts import may_pass
from reproc.odim.model import Field, OdimFile
from reproc.odim.periods import stamp
from reproc.odim.scope import RefusalError, Scope
from reproc.odim.source import format_source, identify, parse_source
from reproc.odim.units import declares_si_units

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_AT_START = re.compile(rb"[\x01\r\n -~]{0,200}" + re.escape(_SIGNATURE))
_GZIP = b"\x1f\x8b"
_OTHER_OBJECTS = {
    "VP": "a vertical profile",
    "XSEC": "a cross section",
    "ELEV": "a range-height scan",
    "RHI": "a range-height scan",
    "RAY": "a single ray",
    "PIC": "a picture",
}
_TOO_LARGE = f"it is over the limit of {limits.MAX_FILE_BYTES >> 20:,} MiB. Split it."


def read_file(path: storage.Location, *, need_time: bool = True) -> OdimFile:
    """Read a local file or a URL, gzipped or not."""
    return read_bytes(load(path), os.fspath(path), need_time=need_time)


def load(path: storage.Location) -> bytes:
    """The content of a file, inflated if it is gzipped."""
    name, url = os.fspath(path), storage.locate(path)
    try:
        size = storage.filesystem(url).size(url) if storage.is_remote(url) else os.path.getsize(url)
        if size > limits.MAX_FILE_BYTES:
            raise UnusableFileError(name, _TOO_LARGE)
        if os.path.isdir(url):
            raise UnusableFileError(name, "it is a folder. Name one file, or index the folder.")
        return _gunzip(storage.read_bytes(url, 0, size) if size else b"", name)
    except FileNotFoundError:
        raise UnusableFileError(name, "there is no such file. Check the path.") from None
    except OSError as error:
        reason = f"it cannot be read ({error.strerror or error}). Check the path and its rights."
        raise UnusableFileError(name, reason) from None


def read_bytes(
    content: bytes, name: str, *, need_time: bool = True, qualities: bool = True
) -> OdimFile:
    """`name` is for messages. Without `need_time`, a field that has no time gets 0.

    Without `qualities`, their groups are passed over: finding their scale may inflate them.
    """
    content = _hdf5_part(_gunzip(content, name), name)
    tree = guard.describe(content, name)
    if not qualities:
        for dataset, node in _data_groups(tree):
            dataset["quality"] = node["quality"] = []
    try:
        return _interpret(tree, content, name, need_time)
    except RefusalError as refusal:
        raise UnusableFileError(name, str(refusal)) from None


def _signature_offset(content: bytes) -> int | None:
    """HDF5 starts at 0, after a bulletin header, or after a user block at 512, 1024, 2048, ..."""
    if match := _AT_START.match(content):
        return match.end() - len(_SIGNATURE)
    if _is_bundle(content):  # whose first member lies just where a user block would end
        return None
    offsets = (2**power for power in range(9, len(content).bit_length()))
    return next((at for at in offsets if content[at : at + 8] == _SIGNATURE), None)


def is_tar(content: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(bytes(content[:512]), "latin-1", "strict")
    except tarfile.HeaderError:
        return content[257:262] == b"ustar"
    return True


def _is_bundle(content: bytes) -> bool:
    return is_tar(content) or content[:4] == b"PK\x03\x04"


def _hdf5_part(content: bytes, name: str) -> bytes:
    if not content:
        raise UnusableFileError(name, "it is empty. Fetch it again.")
    if len(content) > limits.MAX_FILE_BYTES:
        raise UnusableFileError(name, _TOO_LARGE)
    if (offset := _signature_offset(content)) is not None:
        return bytes(content[offset:])
    if _is_bundle(content):
        raise UnusableFileError(name, "it is a tar or zip archive. Index it, or take a file out.")
    raise UnusableFileError(name, "it is not an HDF5 file. Convert it to ODIM_H5 first.")


def _gunzip(content: bytes, name: str) -> bytes:
    if content[:2] != _GZIP:
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            if len(content) * 1032 > limits.MAX_FILE_BYTES:  # deflate's highest ratio
                if file.seek(limits.MAX_FILE_BYTES + 1) > limits.MAX_FILE_BYTES:
                    raise UnusableFileError(name, _TOO_LARGE)
                file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error):
        reason = "its gzip stream is damaged or cut short. Fetch it again."
        raise UnusableFileError(name, reason) from None


def _interpret(tree: Node, content: bytes, name: str, need_time: bool) -> OdimFile:
    root = Scope().enter(tree)
    pairs = parse_source(root.text("what/source")) or _source_below(tree)
    kind = _object(root, tree)
    si_units = declares_si_units(tree.get("conventions"), root)
    if not pairs:
        root.note("what/source is missing; the source is listed as unknown")
    first_start = _first_start(root, tree) if kind in ("PVOL", "SCAN") else None
    reader = FieldReader(name, content, kind, si_units, need_time, first_start)
    fields = _number_variants(_attach_quality(_read_fields(reader, root, tree)), root)
    source, source_id = format_source(pairs), identify(pairs, kind == "COMP")
    return OdimFile(
        name, kind, source, source_id, tuple(fields), tuple(dict.fromkeys(root.repairs))
    )


def _source_below(tree: Node) -> list[tuple[str, str]]:
    """All that the datasets and data groups say of their source."""
    nodes = [node for dataset in tree["dataset"] for node in (dataset, *dataset["data"])]
    texts = (Scope(node["what"]).text("what/source") for node in nodes)
    return list(dict.fromkeys(pair for text in texts for pair in parse_source(text)))


def _object(root: Scope, tree: Node) -> str:
    stated = root.text("what/object").upper()
    if stated in _OTHER_OBJECTS:
        raise RefusalError(
            f"it holds {_OTHER_OBJECTS[stated]} (object {stated}). "
            "Use images, composites, scans or volumes."
        )
    if not tree["dataset"]:
        if stated:
            raise RefusalError("it holds no dataset. Ask its producer for a file with data.")
        raise RefusalError("it is HDF5, but not ODIM_H5: it has no dataset1. Convert it first.")
    if stated in ("COMP", "IMAGE", "PVOL", "SCAN"):
        return stated
    root.note("what/object is missing or not a usual one; the geometry tells the kind of file")
    nodes = [tree, *tree["dataset"], *(data for d in tree["dataset"] for data in d["data"])]
    if any("elangle" in node["where"] and "projdef" not in node["where"] for node in nodes):
        return "PVOL" if len(tree["dataset"]) > 1 else "SCAN"
    return "IMAGE" if stated == "CVOL" else "COMP"


def _first_start(root: Scope, tree: Node) -> int | None:
    """What keeps a volume's sweeps together if it has no nominal time."""
    if stamp(root, "") is not None:
        return None
    starts = (stamp(Scope(root.what | node["what"]), "start") for node in tree["dataset"])
    return min((start for start in starts if start is not None), default=None)


def _read_fields(reader: FieldReader, root: Scope, tree: Node) -> list[Field]:
    """All that can be read. The first refusal stands for the file only if none can."""
    fields, refusals = [], []
    for dataset, node in _data_groups(tree):
        try:
            scope = _scope(root, dataset, node)
            qualities = node["quality"] + (dataset["quality"] if node is not dataset else [])
            fields.append(reader.read(scope, node, qualities))
            root.repairs.extend(scope.repairs)
        except RefusalError as refusal:
            refusals.append(str(refusal))
        except UnusableFileError as error:
            if may_pass(error.reason):  # a file is tried again, and a field left out is not
                raise
            refusals.append(error.reason)
    if not fields or (refusals and all(field.quantity == "QIND" for field in fields)):
        raise RefusalError(refusals[0])
    root.repairs.extend(f"a field is left out: {refusal}" for refusal in refusals)
    return fields


def _scope(root: Scope, dataset: Node, node: Node) -> Scope:
    outer = replace(root, repairs=[]).enter(dataset)
    node = with_stray_attributes(outer, node)
    if node["what"].get("quantity") == "QIND" and len(dataset["data"]) > 1:
        what = {key: value for key, value in outer.what.items() if key not in ("gain", "offset")}
        outer = replace(outer, what=what)  # the dataset's scaling is that of its other fields
    return outer.enter(node)


def _data_groups(tree: Node) -> Iterator[tuple[Node, Node]]:
    for dataset in tree["dataset"]:
        for node in dataset["data"] or [dataset]:
            yield dataset, node


def _attach_quality(fields: list[Field]) -> list[Field]:
    """Make each QIND field the companion of the fields that it describes."""
    indices = [field for field in fields if field.quantity == "QIND" and not field.unusable]
    if not indices:
        return fields
    attached, used = [], set()
    for field in fields:
        if field.quantity != "QIND" and (index := _quality_for(field, indices, fields)):
            used.add(index.data.path)
            field = replace(field, companions={"QIND": index.data, **field.companions})
        attached.append(field)
    return [field for field in attached if field.data.path not in used]


def _quality_for(field: Field, indices: list[Field], fields: list[Field]) -> Field | None:
    """One in the field's own dataset, else the next dataset that holds nothing but quality."""
    taken = {_dataset(other) for other in fields if other.quantity != "QIND"} - {_dataset(field)}
    fitting = [q for q in indices if _dataset(q) not in taken and q.geometry == field.geometry]
    here = _dataset(field)
    return min(fitting, key=lambda q: (_dataset(q) < here, _dataset(q)), default=None)


def _dataset(field: Field) -> tuple[int, str]:
    name = field.data.path.partition("/")[0]
    return len(name), name


def _number_variants(fields: list[Field], root: Scope) -> list[Field]:
    """Observations are counted first, so that a broken twin never hides one."""
    earlier: dict[tuple[Any, ...], list[Field]] = {}
    variants: dict[str, int] = {}
    for field in sorted(fields, key=lambda field: bool(field.unusable)):
        is_image = isinstance(field.geometry, Grid)
        alike = earlier.setdefault((field.quantity, field.product, field.prodpar, field.time), [])
        twins = (one for one in reversed(alike) if is_image or field.geometry.same_as(one.geometry))
        twin = next(twins, None)
        variants[field.data.path] = variants[twin.data.path] + 1 if twin else 1
        alike.append(field)
        if twin and not field.unusable:
            what = "fields have the same description" if is_image else "sweeps have one elevation"
            root.note(f"several {what}; the first is used, and `variant` chooses another")
    return [
        replace(field, variant=variant) if (variant := variants[field.data.path]) > 1 else field
        for field in fields
    ]
