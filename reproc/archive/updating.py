"""Bringing the catalogue up to date with the archive."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from reproc import storage
from reproc.archive.catalogue import Catalogue
from reproc.archive.listing import Listed, fixed_prefix, list_archive
from reproc.archive.scanning import scan_files
from reproc.progress import Mapper, Progress

_FILES_PER_JOB = 200
_BYTES_PER_JOB = 200_000_000


@dataclass(frozen=True)
class Changes:
    archives: list[str]
    unread: list[Listed]  # new or changed
    gone: list[str]


def find_changes(catalogue: Catalogue, archives: Sequence[str], *, only: bool) -> Changes:
    """Compare without opening a file. With `only`, files of other archives count as gone."""
    listed = {url: version for archive in archives for url, version in list_archive(archive)}
    prefixes = tuple(
        prefix if (prefix := fixed_prefix(archive)) != archive else f"{archive.rstrip('/')}/"
        for archive in archives
    )
    gone = []
    for url, version in catalogue.versions():
        if url not in listed:
            if only or (f"{url}/".startswith(prefixes) and not storage.exists(url)):
                gone.append(url)
        elif version and listed[url] == version:
            del listed[url]
    unread = [Listed(*pair) for pair in sorted(listed.items())]
    return Changes([*archives, *([] if only else catalogue.archives())], unread, gone)


def apply_changes(
    catalogue: Catalogue, changes: Changes, mapper: Mapper, progress: Progress
) -> None:
    with catalogue.database.transaction():
        catalogue.set_archives(changes.archives)
        for url in changes.gone:
            catalogue.forget(url)
    if not changes.unread:
        return
    progress.begin("reading headers", len(changes.unread))
    # Recorded in listing order, so that which of two near-equal grids names a track is not luck.
    waiting, turn = {}, 0
    for job, scan in mapper(scan_files, _jobs(changes.unread)):
        waiting[job[0].url] = scan
        while turn < len(changes.unread) and (due := waiting.pop(changes.unread[turn].url, None)):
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
