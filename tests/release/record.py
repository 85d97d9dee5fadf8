"""Records what a release stores and offers. Run it once, in a checkout of that release:

python -m tests.release.record tests/release/format-N
"""

import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import reproc
from tests.release.interface import interface
from tests.support.odim_files import write_comp, write_pvol

START = 1_717_275_600  # 2024-06-01 21:00, so that the images cross midnight
MISSING = 9  # the image that the archive lacks

IMAGES = """\
name: images
inputs:
  radar: {archive: images, cache: cache, quantity: DBZH}
  reference: {archive: reference, quantity: ACRR}
batch: 3h
sweep:
  method: [linear, spline]
steps:
  hourly: {use: accumulate, input: radar, window: 1h, accept: 0.75}
  total: {use: accumulate, input: hourly, window: 3h}
  coarse: {use: upscale, input: hourly, factor: 2}
  fine: {use: downscale, input: coarse, factor: 2, method: $method}
  scores: {use: verify, input: fine, reference: reference, metrics: [rmse, mae, r, bias]}
  maps: {use: verify, input: hourly, reference: reference, metrics: [mae], by: pixel}
  climate: {use: climatology, input: hourly, statistics: [mean, maximum], accept: 0.5}
  halved: {use: "own.py:halve", input: total}
outputs:
  hourly: [zarr, odim, netcdf]
  scores: [csv, netcdf]
  maps: [zarr]
  climate: [zarr, netcdf]
  halved: [zarr]
"""
VOLUMES = """\
name: volumes
inputs:
  radar: {archive: volumes, quantity: DBZH}
steps:
  corrected: {use: correct_attenuation, input: radar}
  lowest: {use: ppi, input: corrected, grid: radar}
  mosaic: {use: composite, input: lowest, method: nearest}
  hourly: {use: accumulate, input: mosaic, window: 1h, accept: 0.75}
  columns: {use: column_products, input: corrected, grid: lowest}
  all_columns: {use: composite, input: columns, method: maximum}
  classes: {use: classify_convection, input: all_columns}
outputs:
  corrected: [zarr, odim, netcdf]
  mosaic: [zarr]
  hourly: [zarr, odim]
  classes: [zarr]
"""


def codes(seed, shape):
    raw = np.random.default_rng(seed).integers(70, 160, shape, np.uint8)
    raw[0, 0], raw[1, 1] = 255, 0
    return raw


def write_inputs(folder):
    for n in sorted(set(range(1, 25)) - {MISSING}):
        extras = {"qind": codes(100 + n, (4, 6)) % 100, "qind_gain": 0.01}
        write_comp(folder / f"images/{n:02}.h5", codes(n, (4, 6)), time=START + 900 * n, **extras)
    for n in range(1, 7):
        period = {"time": START + 3600 * n, "start": START + 3600 * (n - 1)}
        sums = {"quantity": "ACRR", "product": "RR", "gain": 0.125, "offset": 0.0}
        write_comp(folder / f"reference/{n}.h5", codes(200 + n, (4, 6)), **period, **sums)
    for radar, lon in ("west", 10.0), ("east", 10.1):
        for n in range(1, 9):
            if (radar, n) != ("east", 3):
                sweeps = [codes([n, k, ord(radar[0])], (12, 6)) for k in range(2)]
                site = {"source": f"NOD:{radar}", "lon": lon, "elevations": (0.5, 4.0)}
                write_pvol(folder / f"volumes/{radar}{n}.h5", sweeps, time=START + 900 * n, **site)
    (folder / "images.yaml").write_text(IMAGES)
    (folder / "volumes.yaml").write_text(VOLUMES)
    (folder / "own.py").write_text("def halve(frame):\n    return frame / 2\n")


def _anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main(target):
    folder = Path(tempfile.gettempdir()) / "reproc-release"
    folder.mkdir()
    try:
        write_inputs(folder)
        reproc.index(folder / "images", cache=folder / "cache")
        for name in "images", "volumes":
            reproc.run(folder / f"{name}.yaml", out=folder / f"out-{name}", workers=1)
        with tarfile.open(target / "stores.tar.xz", "w:xz") as tar:
            tar.add(folder, ".", filter=_anonymous)
    finally:
        shutil.rmtree(folder)
    (target / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
