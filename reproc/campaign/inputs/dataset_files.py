"""The files of `dataset` inputs, which a run remembers: to open each once, and to miss them."""

import json
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from pydantic import TypeAdapter

from reproc import storage
from reproc.archive.listing import RUN_STATE_NAME
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.plan.datasets import DatasetFiles, version_of
from reproc.campaign.plan.stamps import digest
from reproc.errors import InputError, warn
from reproc.formats.datasets.describing import describe
from reproc.formats.datasets.finding import find
from reproc.formats.datasets.header import Header
from reproc.formats.datasets.keys import Keys
from reproc.progress import Mapper, Progress
from reproc.version import __version__

_FILES_PER_TASK = 50
_FEW_FILES = 5

Known = dict[str, tuple[str, Header]]  # by URL: what the header was made from, and the header
_KNOWN = TypeAdapter(Known)


@dataclass(frozen=True)
class HeaderReader:
    out: str
    mapper: Mapper
    progress: Progress
    dry: bool = False
    accept_loss: bool = False

    def survey(self, name: str, settings: InputSettings) -> DatasetFiles:
        """Raises, with nothing changed, if many files are gone and that is not accepted."""
        keys, files = settings.dataset_keys(), find(settings.dataset)
        url = storage.join(self.out, RUN_STATE_NAME, "datasets", digest(name, settings.dataset))
        before = _recalled(url)
        reading = repr(replace(keys, bbox=None, label=None, sum_over=None))
        versions = {one.url: digest(version_of(one), reading, __version__) for one in files}
        known = {path: one for path, one in before.items() if one[0] == versions.get(path)}
        for header in self._described([path for path in versions if path not in known], keys):
            known[header.url] = versions[header.url], header
        self._check_losses(before, known)
        if known != before and not self.dry:
            storage.write_bytes(url, zlib.compress(json.dumps(known).encode()))
        return DatasetFiles(files, [known[one.url][1] for one in files])

    def _described(self, urls: Sequence[str], keys: Keys) -> list[Header]:
        if len(urls) <= _FILES_PER_TASK:
            return _headers(keys, urls)
        jobs = [tuple(urls[n : n + _FILES_PER_TASK]) for n in range(0, len(urls), _FILES_PER_TASK)]
        self.progress.begin("Reading the datasets' headers", len(urls))
        headers = []
        for job, found in self.mapper(partial(_headers, keys), jobs):
            headers += found
            self.progress.advance(len(job))
        return headers

    def _check_losses(self, before: Known, now: Known) -> None:
        """A file is not lost if others hold its times, as after renaming or merging."""
        if not (gone := [header for url, (_, header) in before.items() if url not in now]):
            return
        held = {time for _, header in now.values() for time in _stamps(header)}
        lost = sorted(one.url for one in gone if not held.issuperset(_stamps(one)))
        vet_losses(lost, len(before), "dataset's", self.accept_loss)


def vet_losses(lost: Sequence[str], before: int, whose: str, accept_loss: bool) -> None:
    if not lost:
        return
    problem = f"{len(lost)} of the {whose} {before} files are gone, such as {lost[0]}."
    is_few = len(lost) == 1 or (len(lost) <= _FEW_FILES and 2 * len(lost) < before)
    if not (is_few or accept_loss):
        raise InputError(
            f"{problem} Nothing was changed. Check that all is mounted. If they were removed "
            "on purpose, run again with --accept-loss (in Python, accept_loss=True)."
        )
    warn(f"{problem} Their times count as missing.")


def _headers(keys: Keys, urls: Sequence[str]) -> list[Header]:
    return [describe(url, keys) for url in urls]


def _stamps(header: Header) -> list[int]:
    return header.times.stamps if header.times else []


def _recalled(url: str) -> Known:
    """What cannot be read only costs the time to open the files again."""
    with suppress(FileNotFoundError, zlib.error, ValueError):
        return _KNOWN.validate_python(json.loads(zlib.decompress(storage.read_bytes(url))))
    return {}
