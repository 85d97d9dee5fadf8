"""The demo's folder. Nothing that is already there is replaced."""

import os
from importlib.resources import files
from pathlib import Path

from reproc import storage
from reproc.demo.archive import archive_files
from reproc.errors import InputError
from reproc.formats.odim_xarray.writing import write_odim
from reproc.progress import Progress

ARCHIVE, CAMPAIGN, OUT = "synthetic-archive", "demo.yaml", "out"

_NOTICE = b"`reproc demo` made these files up. No radar observed them.\n"


def prepare(folder: Path, progress: Progress) -> None:
    """Write what is missing of the archive and the campaign."""
    _claim(folder)
    campaign, example = folder / CAMPAIGN, files(__package__).joinpath(CAMPAIGN).read_bytes()
    if not os.path.lexists(campaign):
        storage.write_bytes(str(campaign), example)
    elif storage.read_bytes(str(campaign)) != example:
        progress.note(f"Running {campaign} as you edited it. Delete it to get the original.")
    contents = archive_files(folder / ARCHIVE)
    if missing := [path for path in contents if not os.path.lexists(path)]:
        progress.begin("writing the synthetic archive", len(missing))
    for path in missing:
        write_odim(contents[path](), path)
        progress.advance()


def _claim(folder: Path) -> None:
    """The notice is written first, so that it also marks a demo that was cut short."""
    notice = folder / ARCHIVE / "SYNTHETIC.txt"
    if notice.is_file():
        return
    remedy = "Name another folder: reproc demo DIR."
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. {remedy}")
    for name in (ARCHIVE, CAMPAIGN, OUT):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists, and the demo did not write it. {remedy}")
    storage.write_bytes(str(notice), _NOTICE)
