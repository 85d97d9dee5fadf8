"""Bringing the catalogue up to date with the archive."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from reproc import storage
from reproc.archive.aliases import join_aliases
from reproc.archive.catalogue import Catalogue
from reproc.archive.listing import UNCHECKED, Listed, fixed_prefix, list_archive, listings
from reproc.archive.scanning import scan_files
from reproc.progress import Mapper, Progress

_FILES_PER_COMPARISON = 1000
_FILES_PER_JOB = 200
_BYTES_PER_JOB = 200_000_000


@dataclass(frozen=True)
class Changes:
    archives: list[str]
    unread: list[Listed]  # new or changed
    gone: list[str]


def find_changes(
    catalogue: Catalogue, archives: Sequence[str], *, only: bool, trust_before: float = 0
) -> Changes:
    """Compare without opening a file. With `only`, files of other archives count as gone.

    In folders that last changed before `trust_before`, a file that was edited in place is missed.
    """
    parts = (part for archive in archives for part in listings(archive, trust_before))
    listed, settled = _in_doubt(catalogue, parts)
    prefixes = tuple(
        prefix if (prefix := fixed_prefix(archive)) != archive else f"{archive.rstrip('/')}/"
        for archive in archives
    )
    gone = [
        url
        for url in catalogue.urls_outside(settled)
        if url not in listed
        and (only or (f"{url}/".startswith(prefixes) and not storage.exists(url)))
    ]
    unread = [
        list_archive(url)[0] if version == UNCHECKED else Listed(url, version)
        for url, version in sorted(listed.items())
        if not _is_known(catalogue, [url], [version])
    ]
    return Changes([*archives, *([] if only else catalogue.archives())], unread, gone)


def _in_doubt(
    catalogue: Catalogue, parts: Iterable[dict[str, str]]
) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """The files that need a closer look, and the spans of URLs in which nothing has changed."""
    doubtful: dict[str, str] = {}
    settled = []
    for part in parts:
        ordered = sorted(part)
        for start in range(0, len(ordered), _FILES_PER_COMPARISON):
            urls = ordered[start : start + _FILES_PER_COMPARISON]
            versions = [part[url] for url in urls]
            if _is_known(catalogue, urls, versions):
                settled.append((urls[0], urls[-1]))
            else:
                doubtful.update(zip(urls, versions, strict=True))
    return doubtful, settled


def _is_known(catalogue: Catalogue, urls: Sequence[str], versions: Sequence[str]) -> bool:
    """A file without a version is tried again each time."""
    checked = None if versions[0] == UNCHECKED else versions
    return all(versions) and catalogue.holds_exactly(urls, checked)


def apply_changes(
    catalogue: Catalogue, changes: Changes, mapper: Mapper, progress: Progress
) -> None:
    with catalogue.database.transaction():
        catalogue.set_archives(changes.archives)
        for url in changes.gone:
            catalogue.forget(url)
    if changes.unread:
        _read_headers(catalogue, changes.unread, mapper, progress)
    with catalogue.database.transaction():
        join_aliases(catalogue)


def _read_headers(
    catalogue: Catalogue, files: Sequence[Listed], mapper: Mapper, progress: Progress
) -> None:
    progress.begin("reading headers", len(files))
    # Recorded in listing order, so that which of two near-equal grids names a track is not luck.
    waiting, turn = {}, 0
    for job, scan in mapper(scan_files, _jobs(files)):
        waiting[job[0].url] = scan
        while turn < len(files) and (due := waiting.pop(files[turn].url, None)):
            with catalogue.database.transaction():
                catalogue.record(due)
            turn += len(due.files)
            progress.advance(len(due.files))


def _jobs(files: Sequence[Listed]) -> Iterator[list[Listed]]:
    most = min(_FILES_PER_JOB, max(4, len(files) // 16))
    job: list[Listed] = []
    size = 0
    for listed in files:
        job.append(listed)
        size += int(listed.version.partition(":")[0] or 0)
        if len(job) >= most or size >= _BYTES_PER_JOB:
            yield job
            job, size = [], 0
    if job:
        yield job
