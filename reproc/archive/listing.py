"""The files of an archive: a folder, a file or a glob, on a disk or on object storage."""

import glob
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import filterfalse
from stat import S_ISREG
from typing import Any, NamedTuple

from fsspec.utils import glob_translate

from reproc import storage
from reproc.archive.own_files import (
    CATALOGUE_NAME,
    RECORD_NAME,
    RUN_STATE_NAME,
    STACK_NAME,
    OwnFiles,
    is_own_name,
    written_by_run,
)
from reproc.errors import InputError, warn

_COARSEST_CLOCK = 2  # seconds within which a second change may leave a folder's time as it is


class Listed(NamedTuple):
    url: str
    version: str  # changes when the file does


class Folder(NamedTuple):
    """A local folder that holds nothing but files."""

    prefix: str
    version: str  # changes when a file comes or goes, but not when one is overwritten in place
    size: int


class ListingPart(NamedTuple):
    versions: dict[str, str]  # by URL; empty for a folder that is trusted
    folder: Folder | None = None
    failure: OSError | None = None  # of a folder that cannot be listed


def listings(url: str, trusted: Mapping[str, Folder]) -> Iterator[ListingPart]:
    """The version of every file, whatever its name, about a folder at a time.

    A `trusted` folder is not opened unless it has changed.
    """
    found = (
        [ListingPart(dict(_list_remote(url)))]
        if storage.is_remote(url)
        else _list_local(url, trusted)
    )
    return filter(any, found)


def absence_of(url: str) -> str:
    """An archive without files is an error: it may be an absent mount."""
    problem = "holds no files" if storage.exists(url) else "does not exist or matches no file"
    return f"The archive {url} {problem}. Check the path, and that it is mounted."


def is_absent(url: str) -> bool:
    """Whether an archive has no files, without listing one that has."""
    if not storage.is_remote(url):
        return not any(part.versions or part.failure for part in listings(url, {}))
    try:
        prefix = storage.fixed_prefix(url)
        return not storage.exists(url if prefix == url else prefix.rpartition("/")[0])
    except Exception:  # each store's client has its own kinds, and none says that files are gone
        return False


def report_failure(failure: OSError) -> None:
    """For a folder of which no file is on record. Others' folders, as lost+found, are common."""
    if not isinstance(failure, PermissionError):
        raise failure
    warn(f"{failure.filename} may not be read, so it is passed over. Check its permissions.")


def covering(archives: Iterable[str]) -> Callable[[str], bool]:
    """A test of whether a file would be listed with these archives, if it were there."""
    plain, patterns, own = set(), [], OwnFiles()
    for archive in archives:
        plain.add(archive.rstrip("/"))  # a folder that is gone may have had a bracket in its name
        if (prefix := storage.fixed_prefix(archive)) != archive:
            patterns.append((_expression(archive), len(prefix)))

    def covers(url: str) -> bool:
        if any(match(url) and not own.holds(url, start) for match, start in patterns):
            return True
        end = len(url)
        while end >= 0:
            if url[:end] in plain and not own.holds(url, end + 1):
                return True
            end = url.rfind("/", 0, end)
        return False

    return covers


def _expression(pattern: str) -> Callable[[str], object]:
    """Matches what the glob does, and all below that."""
    tidy = "/".join(p if p == "**" else re.sub(r"\*+", "*", p) for p in pattern.split("/"))
    return re.compile("|".join(glob_translate(tidy + end) for end in ("", "/**"))).match


def _list_local(pattern: str, trusted: Mapping[str, Folder]) -> Iterator[ListingPart]:
    found: dict[str, str] = {}
    seen: set[tuple[int, int]] = set()
    matches = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    own, start = OwnFiles(), len(storage.fixed_prefix(pattern))
    for path in sorted(matches):
        if path != pattern and own.holds(path.rstrip("/"), start):
            continue
        if os.path.isdir(path):
            yield from _walk(path, seen, trusted, named=len(path) <= start)
        else:
            found[path] = _version(path)
    yield ListingPart(found)


def _walk(
    folder: str, seen: set[tuple[int, int]], trusted: Mapping[str, Folder], named: bool = False
) -> Iterator[ListingPart]:
    """The outputs of a run whose folder is `named` outright are the user's choice."""
    prefix = os.path.join(folder, "")
    try:
        status = os.stat(folder)
        if (status.st_dev, status.st_ino) in seen:  # a link that leads back
            return
        seen.add((status.st_dev, status.st_ino))
        version = f"{status.st_ino}:{status.st_ctime_ns}"
        if prefix in trusted and trusted[prefix].version == version:
            yield ListingPart({}, trusted[prefix])
            return
        is_at_rest = time.time() - status.st_ctime > _COARSEST_CLOCK
        files, others = _entries(folder)
    except OSError as error:
        yield ListingPart({}, failure=OSError(error.errno, error.strerror, folder))
        return
    plain = Folder(prefix, version, len(files)) if is_at_rest and files and not others else None
    if not named and (RUN_STATE_NAME in others or prefix + RECORD_NAME in files):
        is_output = written_by_run(folder)
        files = {path: own for path, own in files.items() if not is_output(path[len(prefix) :])}
        others = [name for name in others if not is_output(name)]
    if CATALOGUE_NAME in others:
        others = [name for name in others if name != STACK_NAME]
    yield ListingPart(files, plain)
    for name in sorted(filterfalse(is_own_name, others)):
        if not os.path.exists(prefix + name):  # a dead link gets its reason
            yield ListingPart({prefix + name: ""})
        elif os.path.isdir(prefix + name):
            yield from _walk(prefix + name, seen, trusted)


def _entries(folder: str) -> tuple[dict[str, str], list[str]]:
    """The version of each file by its path, and the names of all else."""
    files, others, prefix = {}, [], os.path.join(folder, "")
    # Asking relative to the open folder spares the system a walk down the path for each file.
    handle = os.open(folder, os.O_RDONLY) if os.stat in os.supports_dir_fd else None
    try:
        for name in os.listdir(folder):
            path = prefix + name if handle is None else name
            if not is_own_name(name) and (version := _version(path, handle)):
                files[prefix + name] = version
            else:
                others.append(name)
    finally:
        if handle is not None:
            os.close(handle)
    return files, others


def _version(path: str, folder: int | None = None) -> str:
    """Empty unless it is a file."""
    try:
        status = os.stat(path, dir_fd=folder)
    except OSError:
        return ""
    # The change time gives away a replacement that kept both size and modification time.
    version = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    return version if S_ISREG(status.st_mode) else ""


def _list_remote(url: str) -> Iterator[Listed]:
    filesystem = storage.filesystem(url)
    try:
        found = _remote_files(filesystem, url)
    except Exception as error:  # each store's client has its own kinds
        raise InputError(f"Cannot list {url}: {error}. Check the URL and credentials.") from error
    for key, info in sorted(found.items()):
        tag = info.get("ETag") or info.get("etag") or info.get("mtime") or info.get("created")
        yield Listed(filesystem.unstrip_protocol(key), f"{info['size']}:{tag}")


def _remote_files(filesystem: Any, url: str) -> dict[str, dict[str, Any]]:
    """One listing of all below the fixed part, which also shows the caches and runs in it."""
    prefix = storage.fixed_prefix(url)
    top = url if prefix == url else prefix.rpartition("/")[0]
    found = filesystem.find(top, detail=True)
    start = len(filesystem._strip_protocol(top))
    mark = re.compile(f"/{re.escape(RUN_STATE_NAME)}/|/{re.escape(RECORD_NAME)}$")
    own = OwnFiles(
        {top + key[start : m.start()] for key in found if (m := mark.search(key, start))}
    )
    matches = _expression(pattern) if (pattern := url[len(top) :]) else None
    return {
        key: info
        for key, info in found.items()
        if info["type"] == "file"
        and not key.endswith("/")
        and not own.holds(top + key[start:], len(top) + 1)
        and (not matches or matches(key[start:]))
    }
