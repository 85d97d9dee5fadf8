"""Small archives whose every frame is different, and ways to index and watch them."""

import io
import tarfile
import warnings
import zipfile
from collections import Counter
from functools import lru_cache

import numpy as np

import reproc
from reproc.archive import containers
from reproc.archive.listing import Listed, listings
from tests.support.odim_files import comp_bytes

MIDNIGHT = 1_717_200_000  # 2024-06-01


def raw_at(minute):
    """Codes with all three states."""
    raw = np.random.default_rng(minute % 2**32).integers(60, 160, (4, 6), np.uint8)
    raw[0, 0], raw[1, minute // 5 % 6] = 255, 0
    return raw


def dbz(raw):
    return np.select([raw == 255, raw == 0], [np.nan, -np.inf], raw * 0.5 - 32).astype("f4")


@lru_cache
def frame(minute):
    return comp_bytes(raw_at(minute), time=MIDNIGHT + 60 * minute)


def named(minutes):
    return {f"{minute}.h5": frame(minute) for minute in minutes}


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def tar_bytes(files, compression="", **options):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=f"w:{compression}", **options) as tar:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def zip_bytes(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, content in files.items():
            bundle.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def index(archive, cache, **options):
    """Without the warning about skipped files."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", reproc.ReprocWarning)
        return reproc.index(archive, cache=cache, **options)


def reasons(summary):
    return {one["file"].rpartition("/")[2]: one["reason"] for one in summary["skipped"]}


def minutes_of(data):
    return ((data["time"].values.astype("datetime64[s]").astype(int) - MIDNIGHT) / 60).tolist()


def assert_holds(cache, minutes, other=None):
    """The stack has these frames, or the values in `other`, and nodata at all other times."""
    data = reproc.open_stack(cache)
    expected = {minute: dbz(raw_at(minute)) for minute in minutes} | (other or {})
    assert minutes_of(data.isel(time=data["present"].values)) == sorted(expected)
    nodata = np.full((4, 6), np.nan)
    frames = [expected.get(minute, nodata) for minute in minutes_of(data)]
    np.testing.assert_array_equal(data["DBZH"].values, frames)
    return data


def count_openings(monkeypatch):
    """How often this process opens each file of an archive from now on, by name."""
    opened, real = Counter(), containers._open

    def counting(url):
        opened[url.rpartition("/")[2]] += 1
        return real(url)

    monkeypatch.setattr(containers, "_open", counting)
    return opened


def list_archive(url):
    found = {name: version for part in listings(url, {}) for name, version in part.versions.items()}
    return [Listed(*pair) for pair in sorted(found.items())]
