"""The cascade and the continuous scores, on fields that are in memory."""

from functools import partial

import dask
import numpy as np
from scipy import ndimage

import reproc
from tests.benchmarks.harness import Contest, Row
from tests.support.datasets import frames

SHAPE = (1216, 752)  # the Finnish composite, in whole cells of 16 km
SCORES = ("rmse", "mae", "r", "bias")


def rain(workspace, wet, count):
    """Rain rates: the Finnish frames over and over, or made-up showers."""
    if workspace.samples and not wet:
        files = sorted((workspace.samples / "fmi-1km").iterdir())[:12]
        dbz = np.concatenate([reproc.open_odim(file)["DBZH"].values for file in files])
        values = (10 ** (dbz[:, : SHAPE[0], : SHAPE[1]] / 10) / 200) ** (1 / 1.6)
    else:
        noise = np.random.default_rng(0).standard_normal((4, *SHAPE), np.float32)
        values = np.exp(20 * ndimage.gaussian_filter(noise, (0, 6, 6)))
        values = values if wet else np.maximum(values - 1, 0)
    return frames(np.resize(values, (count, *SHAPE)), "RATE")


def cascade(wet, keep, workspace):
    """As in a campaign, each fine frame is used and dropped: here both sides take its maximum.

    With `keep` both return one array instead, and the time goes mostly to getting its memory.
    """
    coarse = reproc.upscale(rain(workspace, wet, 96), factor=16).compute()
    zoom = partial(ndimage.zoom, zoom=16, order=1, mode="nearest", grid_mode=True)

    def ours():
        fine = reproc.downscale(coarse, factor=16)["RATE"]
        return (fine if keep else fine.max(["y", "x"], skipna=False)).values

    def peer():
        return np.array([fine if keep else fine.max() for fine in map(zoom, coarse["RATE"].values)])

    return Contest(ours, peer, agree=None)


def by_pysteps(data, reference):
    from pysteps.verification import detcontscores

    state = detcontscores.det_cont_fct_init()
    for pair in zip(data.values, reference.values, strict=True):
        detcontscores.det_cont_fct_accum(state, *pair)
    names = ["RMSE", "MAE", "corr_p", "ME"]
    return [float(detcontscores.det_cont_fct_compute(state, names)[name]) for name in names]


def by_scores(data, reference):
    from scores import continuous

    correlation = continuous.correlation.pearsonr
    functions = continuous.rmse, continuous.mae, correlation, continuous.additive_bias
    lazy = (function(data, reference) for function in functions)
    return [float(score) for score in dask.compute(*lazy)]


def verification(peer, wet, workspace):
    reference = rain(workspace, wet, 120)
    # Persistence, made 10 % too wet so that the bias is no rounding error. The peers need both
    # fields to lack the same pixels.
    data = reference.copy(data={"RATE": np.roll(reference["RATE"].values, 1, axis=0) * 1.1})
    data, reference = data.where(reference.notnull()), reference.where(data.notnull())

    def ours():
        result = reproc.verify(data, reference=reference, metrics=SCORES).compute()
        return [float(result[name]) for name in SCORES]

    agree = partial(np.testing.assert_allclose, rtol=1e-4)  # the peers add up in float32
    fields = [part["RATE"].reset_coords(drop=True) for part in (data, reference)]
    if peer is by_scores:
        fields = [field.chunk(time=6).persist() for field in fields]
    return Contest(ours, partial(peer, *fields), agree)


ZOOM = "scipy.ndimage.zoom, order 1"
ROWS = [
    Row("cascade x16", ZOOM, 8, partial(cascade, False, False)),
    Row("cascade x16, wet everywhere", ZOOM, 8, partial(cascade, True, False)),
    Row("cascade x16, 350 MB of result kept", ZOOM, None, partial(cascade, False, True)),
    *(
        Row(f"RMSE, MAE, R and bias{note}", name, 20, partial(verification, peer, wet))
        for wet, note in ((False, ""), (True, ", wet everywhere"))
        for name, peer in (("pysteps", by_pysteps), ("scores", by_scores))
    ),
]
