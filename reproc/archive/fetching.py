"""Reading the files behind frames again, on a worker, with as few passes as memory allows."""

from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Sequence

from reproc.archive.catalogue import Origin
from reproc.archive.containers import Content, Member, members
from reproc.archive.scanning import digest_of, unreadable
from reproc.errors import UnusableFileError
from reproc.odim.model import OdimFile
from reproc.odim.reader import read_bytes

# Of members that a container yields before their turn. The rest cost another pass.
MOST_BYTES_AHEAD = 400_000_000

_CHANGED = "changed while it was being indexed. Index again."


class UnavailableError(UnusableFileError):
    """A file that is worth another try."""


class Files:
    """The files of one task, whose `origins` are given in the order of their use."""

    def __init__(self, origins: Sequence[Origin], qualities: bool = True) -> None:
        self._qualities = qualities
        self._needs = Counter(origin.member for origin in origins)
        self._turns = {member: turn for turn, member in enumerate(self._needs)}
        self._unread: dict[str, set[Member]] = defaultdict(set)
        for member in self._needs:
            self._unread[member.url].add(member)
        self._streams: dict[str, Generator[tuple[Member, Content], None, None]] = {}
        self._ahead: dict[Member, Content] = {}
        self._bytes_ahead = 0
        self._changed: set[str] = set()
        self._parsed: dict[Member, OdimFile | UnusableFileError] = {}

    def get(self, origin: Origin) -> OdimFile:
        if origin.member not in self._parsed:
            content = self._content(origin.member)
            self._parsed[origin.member] = _parse(content, origin, self._qualities)
        if isinstance(found := self._parsed[origin.member], UnusableFileError):
            raise found
        return found

    def release(self, origins: Iterable[Origin]) -> None:
        for member, *_ in origins:
            self._needs[member] -= 1
            if not self._needs[member]:
                self._parsed.pop(member, None)
                self._unread[member.url].discard(member)
                self._take(member)

    def close(self) -> None:
        for stream in self._streams.values():
            stream.close()

    def _content(self, member: Member) -> Content:
        try:
            if member not in self._ahead and member.url in self._streams:
                self._advance_to(member)
            if member not in self._ahead:
                self._start_pass(member)
        except OSError as error:
            return UnavailableError(str(member), unreadable(error))
        content = self._take(member)
        return content if isinstance(content, bytes) else UnavailableError(str(member), _CHANGED)

    def _start_pass(self, member: Member) -> None:
        if member.url in self._changed:
            return
        places = {other.place for other in self._unread[member.url]}
        self._streams[member.url] = members(member.url, places)
        self._advance_to(member)
        if member not in self._ahead:
            self._changed.add(member.url)

    def _advance_to(self, member: Member) -> None:
        unread = self._unread[member.url]
        for passed, content in self._streams[member.url]:
            if passed in unread:
                unread.remove(passed)
                self._ahead[passed] = content
                self._bytes_ahead += _size(content)
                self._make_room(member)
            if passed == member:
                if not unread:
                    self._streams.pop(member.url).close()
                return
        del self._streams[member.url]

    def _make_room(self, keep: Member) -> None:
        while self._bytes_ahead > MOST_BYTES_AHEAD and (others := self._ahead.keys() - {keep}):
            latest = max(others, key=self._turns.__getitem__)
            self._take(latest)
            self._unread[latest.url].add(latest)

    def _take(self, member: Member) -> Content | None:
        content = self._ahead.pop(member, None)
        self._bytes_ahead -= _size(content)
        return content


def _size(content: Content | None) -> int:
    return len(content) if isinstance(content, bytes) else 0


def _parse(content: Content, origin: Origin, qualities: bool) -> OdimFile | UnusableFileError:
    if isinstance(content, UnusableFileError):
        return content
    if digest_of(content) != origin.digest:
        return UnavailableError(str(origin.member), _CHANGED)
    try:
        return read_bytes(content, str(origin.member), qualities=qualities)
    except UnusableFileError as error:
        return error
