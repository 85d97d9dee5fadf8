"""ATT, gridding and CONVECTION. Both sides start from decoded arrays in memory.

In ATT and gridding both drop each result once it is made, as a campaign does. Keeping them all
would time the operating system's supply of fresh pages.
"""

import warnings
from collections import deque
from functools import partial

import dask
import numpy as np
import xarray as xr

import reproc
from reproc.conventions.polar import sweeps_of, volume
from reproc.conventions.timeline import time_coords
from tests.benchmarks.harness import Contest, Row
from tests.support.convection_reference import classify_with_scipy
from tests.support.odim_files import write_pvol


def volumes(workspace):
    if workspace.samples:
        paths = sorted((workspace.samples / "volumes-belgium").iterdir())
    else:
        from scipy.ndimage import gaussian_filter

        noise = gaussian_filter(np.random.default_rng(0).normal(size=(360, 800)), (4, 16))
        elevations = np.geomspace(0.3, 25, 11)
        dbz = [10 + 15 * noise / noise.std() - angle * np.arange(800) / 200 for angle in elevations]
        raw = [np.where(z > 0, 2 * z + 64, 0).astype(np.uint8) for z in dbz]
        paths = [write_pvol(workspace.folder / "v.h5", raw, elevations=elevations, rscale=250.0)]
    return [reproc.open_odim(path) for path in paths]


def repeated(data, count):
    """A series of `count` copies, five minutes apart."""
    if isinstance(data, xr.DataTree):
        return volume([repeated(sweep, count) for sweep in sweeps_of(data)], data.attrs)
    times = time_coords(300 * np.arange(count), cadence=300)
    return data.isel(time=[0] * count).assign_coords(times)


def last_frame(datasets):
    """Compute every block of every field, and keep the first field's last frame."""
    fields = [data.variables[name].data for data in datasets for name in data.data_vars]
    return dask.compute(fields[0][-1], [field[:, -1, -1] for field in fields])[0]


def attenuation(workspace, together):
    """wradlib loops over the gates in Python, so it gains from several times `together`."""
    from wradlib.atten import correct_attenuation_hb

    series = [repeated(tree, 48 if together == 1 else 24) for tree in volumes(workspace)]
    # k = a Z^b, one way: the C-band law that ATT uses.
    law = {"a": 0.0044 / 2 / 200 ** (1.17 / 1.6), "b": 1.17 / 1.6}

    def ours():
        for tree in series:
            last_frame(sweeps_of(reproc.correct_attenuation(tree)))

    def corrected(sweep):
        dbz, gate = sweep.DBZH.values, sweep.range.meters_between_gates / 1000
        pia = partial(correct_attenuation_hb, coefficients={**law, "gate_length": gate}, mode="nan")
        return deque((part + pia(part) for part in np.split(dbz, len(dbz) // together)), maxlen=1)

    def peer():
        with warnings.catch_warnings(action="ignore"):
            for tree in series:
                deque(map(corrected, sweeps_of(tree)), maxlen=1)

    return Contest(ours, peer, None)


def nearest(workspace):
    import wradlib as wrl

    sweep = repeated(sweeps_of(volumes(workspace)[0])[0], 864)
    first = reproc.ppi(sweep.isel(time=[0]))
    site = (float(sweep.longitude), float(sweep.latitude), float(sweep.altitude))
    gates = wrl.georef.spherical_to_xyz(
        sweep.range.values, sweep.azimuth.values, float(sweep.sweep_fixed_angle), site, squeeze=True
    )[0]
    pixels = np.stack(np.meshgrid(first.x, first.y), axis=-1).reshape(-1, 2)
    interpolator = wrl.ipol.Nearest(gates[..., :2].reshape(-1, 2), pixels)

    def ours():
        return last_frame([reproc.ppi(sweep, method="nearest")])

    def peer():
        frames = (interpolator(frame.ravel(), maxdist=2000) for frame in sweep.DBZH.values)
        return deque(frames, maxlen=1)[0]

    def agree(mine, theirs):
        mine = mine.ravel()
        covered = ~np.isnan(mine)
        # The gate that holds a pixel's centre and the closest gate centre differ on gate borders.
        assert np.mean(mine[covered] == theirs[covered]) > 0.97
        assert covered.sum() > 0.97 * np.count_nonzero(~np.isnan(theirs))

    return Contest(ours, peer, agree)


def convection(workspace):
    images = repeated(reproc.column_products(volumes(workspace)[0]).compute(), 12)

    def ours():
        return reproc.classify_convection(images).persist()

    def peer():
        frames = zip(images.DBZH.values, images.HGHT.values, images.VIL.values, strict=True)
        return [classify_with_scipy(*frame) for frame in frames]

    def agree(mine, theirs):
        np.testing.assert_array_equal(mine.CLASS[-1], theirs[-1][0])
        np.testing.assert_allclose(mine.QIND[-1] ** 2, theirs[-1][1] ** 2, atol=1e-4)

    return Contest(ours, peer, agree)


HB = "wradlib `correct_attenuation_hb`"
ROWS = [
    Row("ATT, volumes-belgium", f"{HB}, sweep by sweep", 15, partial(attenuation, together=1)),
    Row("ATT, batched peer", f"{HB}, 12 times a call", None, partial(attenuation, together=12)),
    Row("sweep → PPI by `nearest`, geometry reused", "wradlib `Nearest`, reused", 2, nearest),
    Row("CONVECTION from three images", "the same rules with `scipy.ndimage`", 5, convection),
]
