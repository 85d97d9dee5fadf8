"""Reading the headers of many files, and keeping them aside until it is known where they go."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import IO

from reproc.archive.listing import Listed
from reproc.archive.scanning import ScannedFile, scan_files
from reproc.progress import Mapper, Progress

_FILES_PER_JOB = 200
_BYTES_PER_JOB = 200_000_000


class Headers(ExitStack):
    """Those that are kept lie in a temporary file, since a moved archive has millions."""

    def __init__(self, mapper: Mapper, progress: Progress) -> None:
        super().__init__()
        self._mapper, self._progress = mapper, progress
        self._kept: dict[Listed, tuple[list[Listed], int]] = {}  # its job, and where the scan lies

    def of(self, files: Sequence[Listed], *, keep: bool = False) -> Iterator[ScannedFile]:
        """In the order of `files`, so that which of two near-equal grids names a track is no luck.

        A scan that was kept is used again if all its files are asked for.
        """
        places = self._places(files)
        jobs = list(_jobs([one for one in files if one not in places]))
        fresh, starts = self._read(jobs), {job[0]: job for job in jobs}
        for one in files:
            if one in starts:
                scan = next(fresh)
                if keep:
                    self._keep(starts[one], scan)
                yield scan
            elif one in places and self._kept[one][0][0] == one:
                self._file.seek(places[one])
                yield pickle.load(self._file)
        next(fresh, None)  # lets the mapper end

    def _places(self, files: Sequence[Listed]) -> dict[Listed, int]:
        asked = set(files) if self._kept else set()
        places: dict[Listed, int] = {}
        for one in asked & self._kept.keys():
            job, place = kept = self._kept[one]
            if job[0] == one and all(o in asked and self._kept[o] is kept for o in job):
                places |= dict.fromkeys(job, place)
        return places

    def _read(self, jobs: list[list[Listed]]) -> Iterator[ScannedFile]:
        if not jobs:
            return
        self._progress.begin("reading headers", sum(map(len, jobs)))
        waiting, turn = {}, 0
        for job, scan in self._mapper(scan_files, jobs):
            waiting[job[0].url] = scan
            while turn < len(jobs) and (due := waiting.pop(jobs[turn][0].url, None)):
                turn += 1
                yield due
                self._progress.advance(len(due.files))

    def _keep(self, job: list[Listed], scan: ScannedFile) -> None:
        self._kept |= dict.fromkeys(job, (job, self._file.seek(0, 2)))
        pickle.dump(scan, self._file)

    @cached_property
    def _file(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile(prefix="reproc-"))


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
