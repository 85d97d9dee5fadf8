"""Makes quirks-format-1.tar.xz: files that format 1 refused or misread, and its cache of them.

Run it with the reproc of format 1: python -m tests.archive.record_quirks
"""

import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import reproc
from tests.support.odim_files import write_comp

RECORD = Path(__file__).with_name("quirks-format-1.tar.xz")
_ONES = np.ones((4, 6), np.uint8)
_UPPER_LEFT = {"where/UL_lon": 10.09, "where/UL_lat": 54.96}  # about where LR is
SOUND = {
    "plain": {},
    "fraction": {"qind": 20 * _ONES, "qind_gain": 0.01},
    "floats": {"qind": 0.2 * _ONES, "raw": 110.0 * _ONES, "nodata": np.nan, "undetect": -np.inf},
}
QUIRKS = {
    "italian": {"qind": 50 * _ONES, "qind_gain": 0.393701},
    "percent": {"qind": 20.0 * _ONES},
    "collision": {"raw": 255 * _ONES, "undetect": -1},
    "danish": {"attrs": {"dataset1/data1/what/quantity": None, "dataset1/data1/quantity": "DBZH"}},
    "exchanged": {"attrs": _UPPER_LEFT},
    "below": {"source": None, "attrs": {"dataset1/what/source": "NOD:below"}},
    "british": {
        "projdef": "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 "
        "+ellps=airy +towgs84=446.448,-125.157,542.06,0.15,0.247,0.842,-20.489",
        "origin": (400_000, 300_000),
        "attrs": {"where/projdef": "EPSG:27700"},
    },
}


def write_inputs(folder):
    for name, options in (SOUND | QUIRKS).items():
        for time in "00:30", "01:00":
            own = {"source": f"NOD:{name}", "time": f"2024-06-01T{time}", **options}
            write_comp(folder / f"{name}/{time[:2]}.h5", **own)


def _anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    home = Path(tempfile.gettempdir()) / "reproc-quirks"
    home.mkdir()
    try:
        write_inputs(home / "odim")
        reproc.index(home / "odim", cache=home / "cache")
        with tarfile.open(RECORD, "w:xz") as tar:
            tar.add(home, ".", filter=_anonymous)
    finally:
        shutil.rmtree(home)
