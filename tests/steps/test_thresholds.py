"""A value that meets a threshold in the data's own steps counts, and one step less does not."""

import numpy as np
import pytest

import reproc
from reproc.algorithms.columns import Columns, Layers, add_sweep
from tests.support.datasets import frames
from tests.support.volumes import opened

LIMITS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 200, 2500]
PIXELS = 400
SINGLE = float(np.float32(0.01))  # the gain of a producer who works in single precision


def hour_of(short=0, quantity="ACRR", gain=0.01):
    """Each row makes its limit within the hour, less `short` steps, in twelve random parts."""
    random, per_mm = np.random.default_rng(0), 100 if quantity == "ACRR" else 1200
    shares = random.dirichlet(np.full(12, 0.3), PIXELS)
    codes = np.array([random.multinomial(round(mm * per_mm) - short, shares) for mm in LIMITS])
    return reproc.accumulate(frames(np.moveaxis(codes, -1, 0) * gain, quantity)).compute()


def counts_at_own_limit(sums):
    found = reproc.climatology(sums, statistics="count", thresholds=LIMITS)["count"]
    return np.diag(found.sum("x")).tolist()


@pytest.mark.parametrize("gain", [0.01, SINGLE])
def test_sums_at_a_threshold_count_and_one_step_less_does_not(gain):
    exact = hour_of(gain=gain)
    assert (exact["ACRR"][0, 0] < np.float32(0.1)).any()
    assert counts_at_own_limit(exact) == [PIXELS] * len(LIMITS)
    assert counts_at_own_limit(hour_of(1, gain=gain)) == [0] * len(LIMITS)


def test_the_finer_steps_of_rates_are_kept_apart_too():
    assert counts_at_own_limit(hour_of(0, "RATE")) == [PIXELS] * len(LIMITS)
    assert counts_at_own_limit(hour_of(1, "RATE"))[:-1] == [0] * (len(LIMITS) - 1)


@pytest.mark.parametrize("by", [None, "pixel"])
@pytest.mark.parametrize(("short", "score"), [(0, 1), (1, 0)])
def test_scores_see_the_same_events(by, short, score):
    sums = hour_of(short).isel(y=[0, 0]).assign_coords(y=[-500.0, -1500.0])
    exact = sums.assign(ACRR=sums["ACRR"].copy(data=np.full(sums["ACRR"].shape, 0.1, "f4")))
    options = {"thresholds": [0.1], "scales": [3], "by": by}
    for data, reference, name in (sums, exact, "pod"), (exact, sums, "csi"):
        scores = reproc.verify(data, reference=reference, **options).compute(scheduler="sync")
        assert (scores[name] == score).all()
        assert (scores["fss"] == score).all()


def test_reflectivity_meets_thresholds_whatever_its_offset():
    codes = np.array([[[32768, 32767, 33168, 33167]]])  # 0, −0.01, 4 and 3.99 dBZ
    data = frames(codes * SINGLE - 327.68)
    assert data["DBZH"][0, 0, 0] < 0
    found = reproc.climatology(data, statistics="count", thresholds=[0, 4], accept=0)["count"]
    assert found.squeeze().values.tolist() == [[1, 0, 1, 1], [0, 0, 1, 0]]
    truth = frames(np.full(codes.shape, 10))
    scores = reproc.verify(data, reference=truth, metrics=["pod"], thresholds=[0, 4])
    assert scores["pod"].values.tolist() == [0.75, 0.25]


def test_an_echo_at_the_threshold_has_a_top():
    dbz, columns = np.float32(np.array([[3600, 3599]]) * SINGLE - 32), Columns.unseen((1, 2))
    assert dbz[0, 0] < 4
    height, whole = np.full_like(dbz, 2), (slice(None), slice(None))
    add_sweep(columns, whole, dbz, height, np.ones_like(dbz), Layers(0, 15, 4, 20, 0, 15))
    assert columns.top.tolist() == [[2, 0]]


def test_an_echo_at_the_threshold_attenuates():
    sweeps = [np.tile(np.uint16([3600, 3599]), (2, 1)).T.repeat(2, axis=0)]
    volume = opened(sweeps, elevations=[0.5], rscale=1000.0, gain=SINGLE, offset=-32.0)
    result = reproc.correct_attenuation(volume, ATT_a=100, ATT_b=1)  # the cap of 1 dB a gate
    np.testing.assert_allclose(result["sweep_0"]["DBZH"][0, 1:3], [[5, 6], [3.99] * 2], atol=1e-4)


def test_an_echo_at_the_threshold_is_convective():
    for code, wanted in (36268, 2), (36267, 1):
        dbz, top, vil = (np.full((1, 5, 5), value) for value in (code * SINGLE - 327.68, 6, 1))
        data = frames(dbz, HGHT=top, VIL=vil)
        assert data["DBZH"].max() < 35
        assert reproc.classify_convection(data, ThresholdConv=35)["CLASS"][0, 2, 2] == wanted


def test_what_an_offset_leaves_of_zero_is_dry():
    left = [10 * SINGLE - 0.1, 3 * 0.1 - 0.3, 0, 0.0001]
    assert left[0] < 0 < left[1]
    data = frames(np.reshape(left, (4, 1, 1)), "ACRR")
    result = reproc.climatology(data, quantiles=[0, 0.75]).squeeze()
    assert result["wet_fraction"] == 0.25
    assert result["quantiles"].values.tolist() == [0, 0]


def test_quantiles_at_the_edge_of_a_bin_and_of_a_share():
    values = np.r_[np.full(999, np.nextafter(np.float32(0.01), np.float32(0))), 50]
    share = 99.9 / 100
    assert share > 999 / 1000
    found = reproc.climatology(frames(values.reshape(-1, 1, 1), "ACRR"), quantiles=share)
    assert found["quantiles"].values.item() == pytest.approx(0.01, rel=0.02 + 1e-6)
