"""The members of a file, in memory: itself, or what a tar, zip or gzip file holds.

Kinds are told by content. A container inside a container is opened too.
"""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from reproc import storage
from reproc.errors import UnusableFileError
from reproc.odim.limits import MAX_FILE_BYTES
from reproc.odim.reader import is_tar

MAX_NESTING = 4
MAX_MEMBERS = 1_000_000

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,  # zipfile: encrypted, or an unknown method
    ValueError,
)


class Member(NamedTuple):
    url: str
    name: str = ""  # inside the container
    place: tuple[int, ...] = ()  # its position at each level of nesting; names can repeat
    sequential: bool = False  # reached only by reading all that lies before it

    def __str__(self) -> str:
        return f"{self.url}::{self.name}" if self.name else self.url


Content = bytes | UnusableFileError


class CorruptError(UnusableFileError):
    """A compressed stream failed its check, so whatever came out of it may be wrong."""


def members(
    url: str, places: Collection[tuple[int, ...]] | None = None
) -> Generator[tuple[Member, Content], None, None]:
    """Each member, or those at `places`, in one pass. Damage costs what cannot be reached."""
    routes = None if places is None else {p[:n] for p in places for n in range(len(p) + 1)}
    with _open(url) as file:
        yield from _unpack(Member(url), lambda: file, routes, 0)


@contextmanager
def _open(url: str) -> Iterator[IO[bytes]]:
    with storage.filesystem(url).open(url) if storage.is_remote(url) else open(url, "rb") as file:
        yield file


def _unpack(
    member: Member, opener: Callable[[], Any], routes: set[tuple[int, ...]] | None, depth: int
) -> Iterator[tuple[Member, Content]]:
    if routes is not None and member.place not in routes:
        return
    try:
        file = opener()
        head = file.read(512)
        inner = _inside(member, file, head)
        if inner is None:
            yield member, _rest(member, file, head)
            return
        for count, (child, open_child) in enumerate(inner):
            if depth >= MAX_NESTING or count >= MAX_MEMBERS:
                raise ValueError(f"over {MAX_NESTING} levels or {MAX_MEMBERS:,} members")
            yield from _unpack(child, open_child, routes, depth + 1)
    except UnusableFileError as error:
        yield member, error
    except (*_DAMAGE, OSError) as error:
        if not isinstance(error, _DAMAGE) and (error.errno or type(error) is not OSError):
            raise  # the fault of the disk or the network, not of the file
        kind = CorruptError if _fails_check(error) else UnusableFileError
        reason = f"cannot be unpacked to its end ({error}). Replace it with a whole copy."
        yield member, kind(str(member), reason)


def _fails_check(error: Exception) -> bool:
    if isinstance(error, gzip.BadGzipFile):
        return not str(error).startswith("Not a gzipped file")  # padding after a sound stream
    return isinstance(error, zlib.error | lzma.LZMAError | OSError)


def _inside(
    member: Member, file: IO[bytes], head: bytes
) -> Iterator[tuple[Member, Callable[[], Any]]] | None:
    """What the file holds, or None if it is no container."""
    if head.startswith(_HDF5):
        return None
    if is_tar(head):
        return _tar_members(member, file, head)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_members(member, file, head)
    for magic, decompress in _COMPRESSORS.items():
        if head.startswith(magic):
            return iter([(member, _later(decompress, _Rewound(head, file)))])
    return None


def _later(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    return lambda: function(*arguments)


def _child(parent: Member, name: str, position: int, sequential: bool) -> Member:
    path = f"{parent.name}::{name}" if parent.name else name
    return Member(parent.url, path, (*parent.place, position), parent.sequential or sequential)


def _tar_members(
    parent: Member, file: IO[bytes], head: bytes
) -> Iterator[tuple[Member, Callable[[], Any]]]:
    # Even a plain tar has no table of contents, so it too is best read through.
    stream: Any = _Rewound(head, file)
    broken = 0

    class Header(tarfile.TarInfo):
        """tarfile passes over a damaged header without a word."""

        @classmethod
        def fromtarfile(cls, tar: tarfile.TarFile) -> Any:
            nonlocal broken
            try:
                return super().fromtarfile(tar)
            except tarfile.HeaderError as error:
                broken += type(error).__name__ not in ("EOFHeaderError", "EmptyHeaderError")
                raise

    # Reading on past the end mark finds appended archives, and the checksum of a compressed one.
    options: Any = {"ignore_zeros": True, "tarinfo": Header, "encoding": "utf-8"}
    with tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 16, **options) as tar:
        for position, entry in enumerate(tar):
            if entry.isfile():
                yield _child(parent, entry.name, position, True), _later(tar.extractfile, entry)
    if broken:
        raise tarfile.ReadError("a member's header is damaged")


def _zip_members(
    parent: Member, file: IO[bytes], head: bytes
) -> Iterator[tuple[Member, Callable[[], Any]]]:
    outermost = not parent.place and not isinstance(
        file, gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile
    )
    with zipfile.ZipFile(file if outermost else io.BytesIO(_rest(parent, file, head))) as bundle:
        for position, entry in enumerate(bundle.infolist()):
            if not entry.is_dir():
                child = _child(parent, entry.filename, position, not outermost)
                yield child, _later(bundle.open, entry)


def _rest(member: Member, file: IO[bytes], head: bytes) -> bytes:
    parts, size = [head], len(head)
    while part := file.read(1 << 23):
        parts.append(part)
        if (size := size + len(part)) > MAX_FILE_BYTES:
            raise UnusableFileError(
                str(member), f"is larger than the limit of {MAX_FILE_BYTES:,} bytes for one file."
            )
    return b"".join(parts)


class _Rewound:
    """A stream whose first bytes were already taken, readable from its start.

    Once it has failed it keeps failing, so that the container learns what a member ran into.
    """

    def __init__(self, head: bytes, file: IO[bytes]) -> None:
        self._head = io.BytesIO(head)
        self._read = getattr(file, "read1", file.read)  # which hands out what precedes damage
        self._failure: Exception | None = None

    def read(self, size: int) -> bytes:
        if self._failure:
            raise self._failure
        try:
            return self._head.read(size) or self._read(size)
        except Exception as error:
            self._failure = error
            raise
