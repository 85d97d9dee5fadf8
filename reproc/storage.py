"""Local paths and object-store URLs, treated alike, with writes that are whole or absent."""

import errno
import glob
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

from reproc.errors import InputError

Location: TypeAlias = str | os.PathLike[str]

PARTIAL_SUFFIX = ".reproc-partial"

_S3 = ("s3", "s3a")


def is_remote(url: str) -> bool:
    return bool(re.match(r"[A-Za-z][A-Za-z0-9+]+://", url))


def locate(location: Location, base: str | None = None) -> str:
    """An absolute path or a URL, with `~` expanded and relative paths taken from `base`."""
    text = os.fspath(location).removeprefix("file://")
    if is_remote(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.join(base or "", os.path.expanduser(text)))


def join(url: str, *names: str) -> str:
    return "/".join((url.rstrip("/"), *names))


def filesystem(url: str) -> Any:
    """The fsspec filesystem of `url`. Its methods take the URL as it is."""
    import fsspec

    protocol = url.split("://")[0] if is_remote(url) else "file"
    try:
        # Other processes write here too, so a remembered listing would mislead.
        if protocol in _S3:
            return import_module("reproc.s3").S3(use_listings_cache=False)
        return fsspec.filesystem(protocol, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        remedy = "Install reproc with its s3 extra." if protocol in _S3 else "Check the URL."
        raise InputError(f"{url}: cannot open {protocol}:// ({error}). {remedy}") from None


def exists(url: str) -> bool:
    return bool(filesystem(url).exists(url)) if is_remote(url) else os.path.exists(url)


def names_in(url: str) -> list[str]:
    """What lies directly in a folder, if that is there."""
    with suppress(FileNotFoundError):
        if is_remote(url):
            return [path.rpartition("/")[2] for path in filesystem(url).ls(url, detail=False)]
        return os.listdir(url)
    return []


def folders_in(url: str) -> list[str]:
    system = filesystem(url)
    entries = system.ls(url, detail=True) if system.isdir(url) else []
    names = [entry["name"].rstrip("/") for entry in entries if entry["type"] == "directory"]
    return [join(url, name.rpartition("/")[2]) for name in sorted(names)]


def read_bytes(url: str, start: int | None = None, end: int | None = None) -> bytes:
    """The file, or its bytes from `start` to `end`. A negative start counts from the end."""
    if is_remote(url):
        return filesystem(url).cat_file(url, start=start, end=end)
    with open(url, "rb") as file:
        if start:
            file.seek(start, os.SEEK_END if start < 0 else os.SEEK_SET)
        return file.read(-1 if end is None else end - (start or 0))


@contextmanager
def atomic_file(url: str) -> Iterator[Path]:
    """A local path to write to. It gets the name `url` only when the block has succeeded."""
    folder = Path(tempfile.gettempdir()) if is_remote(url) else Path(url).parent
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}"
    try:
        yield draft
        if is_remote(url):
            filesystem(url).put_file(str(draft), url)
        else:
            flush(str(draft))  # or a power failure could leave the name with no content
            draft.replace(url)
    finally:
        draft.unlink(missing_ok=True)


def flush(url: str) -> None:
    """Return once a file's content, or a folder's names, are on the disk itself."""
    if not is_remote(url):
        handle = os.open(url, os.O_RDONLY)
        try:
            os.fsync(handle)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some cannot flush a folder
                raise
        finally:
            os.close(handle)


def write_bytes(url: str, *parts: bytes) -> None:
    with atomic_file(url) as draft, draft.open("wb") as file:
        file.writelines(parts)


def remove(url: str) -> None:
    """Delete a file or a tree that reproc wrote, if it is there. The name is no pattern."""
    with suppress(FileNotFoundError):
        if is_remote(url):
            _remove_remote(url)
        elif os.path.isdir(url):
            shutil.rmtree(url)
        else:
            os.unlink(url)


def _remove_remote(url: str) -> None:
    system = filesystem(url)
    if url.partition("://")[0] in _S3:
        system.remove_files(system.find(url))
    else:
        for path in system.find(url):
            system.rm_file(path)


def files_in(url: str) -> set[str]:
    """Every file below a folder, as a path relative to it."""
    if is_remote(url):
        start = len(url.partition("://")[2]) + 1
        return {key[start:] for key in filesystem(url).find(url) if key[-1] != "/"} - {""}
    return {f"{top}/{name}"[len(url) + 1 :] for top, _, names in os.walk(url) for name in names}


def move(url: str, to: str) -> None:
    """Rename a file or a folder, if it is there. Files of the same name are replaced.

    Called again, it completes a move that was cut off.
    """
    if url == to:
        return
    if is_remote(url):
        system = filesystem(url)
        if names := sorted(files_in(url)):
            # Two lists are taken as they are, and not as patterns.
            system.copy([join(url, n) for n in names], [join(to, n) for n in names])
        elif system.isfile(url):
            system.cp_file(url, to)
        remove(url)
    elif os.path.lexists(url):
        os.makedirs(os.path.dirname(to), exist_ok=True)
        try:
            os.replace(url, to)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST, errno.EXDEV):
                raise
            _move_piecemeal(url, to)


def _move_piecemeal(path: str, to: str) -> None:
    """Into a folder that holds files already, or to another disk."""
    if os.path.islink(path):
        shutil.move(path, to)
    elif os.path.isdir(path):
        os.makedirs(to, exist_ok=True)
        for name in os.listdir(path):
            move(join(path, name), join(to, name))
        os.rmdir(path)
    else:
        with atomic_file(to) as draft:
            shutil.copy2(path, draft)
        flush(os.path.dirname(to))
        os.unlink(path)


def remove_drafts(folder: str) -> None:
    """Delete what killed writers left in a folder. No writer may be at work there."""
    if not is_remote(folder):
        for draft in Path(folder).rglob(f".*{PARTIAL_SUFFIX}"):
            draft.unlink(missing_ok=True)


def safe_name(text: object) -> str:
    """`text` as one harmless path component."""
    return re.sub(r"[^\w.+-]+", "_", str(text)).strip("._")[:80] or "_"


def fixed_prefix(url: str) -> str:
    """What the URL of every file of this archive starts with."""
    if not glob.has_magic(url) or exists(url):
        return url
    return url[: min(url.find(mark) for mark in "*?[" if mark in url)]
