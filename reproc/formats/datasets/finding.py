"""The files and stores that paths and patterns name, each with a version."""

import glob
import os
from collections.abc import Sequence
from typing import NamedTuple

from reproc.errors import InputError
from reproc.storage import PARTIAL_SUFFIX, Location, exists, filesystem, is_remote, locate

# What other programs leave beside the data, and `*` matches too.
_SIDE_FILES = (".idx", ".aux.xml", ".ovr", PARTIAL_SUFFIX)


class Found(NamedTuple):
    url: str
    parts: list[tuple[str, str]]  # URL and version of the file, or of each file of a store


def find(path: Location | Sequence[Location]) -> list[Found]:
    """In the order given, and by name within a pattern. One that is named twice counts once."""
    patterns = [path] if isinstance(path, str | os.PathLike) else path
    if not patterns:
        raise InputError("The list of datasets is empty. Name a NetCDF file or a zarr store.")
    found: dict[str, Found] = {}
    for pattern in map(locate, patterns):
        if not (matches := _remote(pattern) if is_remote(pattern) else _local(pattern)):
            raise InputError(
                f"{pattern}: there is no such file or store. Check the path, and that it is "
                "mounted."
            )
        found |= {one.url: one for one in matches}
    return list(found.values())


def with_side_files(url: str) -> list[tuple[str, str]]:
    """URL and version of a file, of a pattern's files, or of all the parts of a shapefile."""
    stem, suffix = os.path.splitext(url)
    endings = (".dbf", ".prj", ".DBF", ".PRJ") if suffix.lower() == ".shp" else ()
    urls = [url, *filter(exists, (stem + ending for ending in endings))]
    return [part for one in find(urls) for part in one.parts]


def _local(pattern: str) -> list[Found]:
    if os.path.exists(pattern):
        return [_with_versions(pattern)]
    matches = sorted(glob.glob(pattern, recursive=True))
    return [_with_versions(url) for url in matches if not url.endswith(_SIDE_FILES)]


def _with_versions(url: str) -> Found:
    inner = [os.path.join(top, name) for top, _, names in os.walk(url) for name in names]
    return Found(url, [(path, _version(path)) for path in sorted(inner) or [url]])


def _version(path: str) -> str:
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the link.") from None
    # The change time gives away a replacement that kept both size and modification time.
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def _remote(pattern: str) -> list[Found]:
    system = filesystem(pattern)
    if glob.has_magic(pattern) and not exists(pattern):
        matches = system.glob(pattern, detail=True)
    else:
        matches = {pattern: system.info(pattern)} if exists(pattern) else {}
    found = []
    for key, info in sorted(matches.items()):
        inner = system.find(key, detail=True) if info["type"] == "directory" else {key: info}
        parts = [(system.unstrip_protocol(name), _tag(inner[name])) for name in sorted(inner)]
        if not key.endswith(_SIDE_FILES):
            found.append(Found(system.unstrip_protocol(key).rstrip("/"), parts))
    return found


def _tag(info: dict) -> str:
    tag = info.get("ETag") or info.get("etag") or info.get("mtime") or info.get("created")
    return f"{info['size']}:{tag}"
