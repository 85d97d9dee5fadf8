import inspect
from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
import scores
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import reproc
from reproc.algorithms.score_sums import SumColumns, frame_sums, merged
from reproc.algorithms.scores import METRICS
from reproc.errors import InputError, ReprocWarning
from reproc.formats.tables import to_table
from reproc.geometry.grid import Grid
from reproc.steps.verify import STEP
from tests.support.datasets import LAEA, frames, nothing_computes

EVERYTHING = {"thresholds": [0.5, 2.0], "scales": [1, 4, 9]}


def hourly(values, **options):
    return frames(values, "ACRR", **{"first": "2023-12-31T22:00", "cadence": 3600, **options})


def noisy_pair(count=6, shape=(14, 17), gaps=0.1):
    random = np.random.default_rng(0)
    truth = random.gamma(0.5, 2, (count, *shape))
    both = truth * random.lognormal(0.1, 0.5, truth.shape), truth
    return [hourly(np.where(random.random(truth.shape) < gaps, np.nan, part)) for part in both]


def verified(data, reference, **options):
    return reproc.verify(data, reference=reference, **options).compute(scheduler="sync")


def by_the_scores_package(data, reference, keep=None):
    ours, theirs = (
        part["ACRR"].where((data + reference)["ACRR"].notnull()).astype(float)
        for part in (data, reference)
    )
    table = scores.categorical.ThresholdEventOperator(default_event_threshold=2.0)
    table = table.make_contingency_manager(ours, theirs).transform(preserve_dims=keep)
    return {
        "n": ours.count([dim for dim in ours.dims if dim not in (keep or ())]),
        "rmse": scores.continuous.rmse(ours, theirs, preserve_dims=keep),
        "mae": scores.continuous.mae(ours, theirs, preserve_dims=keep),
        "r": scores.continuous.correlation.pearsonr(ours, theirs, preserve_dims=keep),
        "bias": scores.continuous.additive_bias(ours, theirs, preserve_dims=keep),
        "pod": table.probability_of_detection(),
        "far": table.false_alarm_ratio(),
        "csi": table.critical_success_index(),
        "ets": table.equitable_threat_score(),
        "frequency_bias": table.frequency_bias().where(np.isfinite),
    }


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("by", "keep"), [(None, None), ("time", ["time"]), ("pixel", ["y", "x"])])
def test_scores_agree_with_the_scores_package(by, keep):
    data, reference = noisy_pair(12)
    result = verified(data.chunk(time=5, x=9), reference, thresholds=[2.0], by=by)
    for name, expected in by_the_scores_package(data, reference, keep).items():
        tolerance = {"rtol": 1e-6, "atol": 1e-7} if by == "pixel" else {"rtol": 1e-11}
        np.testing.assert_allclose(result[name].squeeze(), expected, err_msg=name, **tolerance)


def test_fss_agrees_with_pysteps():
    from pysteps.verification import spatialscores

    data, reference = noisy_pair(gaps=0)
    result = verified(data.chunk(y=5, x=3), reference, **EVERYTHING)["fss"]
    for (row, column), ours in np.ndenumerate(result):
        state = spatialscores.fss_init(result.threshold.item(row), result.scale.item(column))
        for pair in zip(data["ACRR"].values, reference["ACRR"].values, strict=True):
            spatialscores.fss_accum(state, *pair)
        assert ours == pytest.approx(spatialscores.fss_compute(state), rel=1e-12)


def test_fss_ignores_what_the_other_field_did_not_see():
    data, reference = hourly([[[1, 0, 1, 0]]]), hourly([[[0, 1, np.nan, 0]]])
    options = {"thresholds": [1], "scales": [3]}
    # Events per window: 1, 1, -, 0 in both fields. The third pixel's event would spoil that.
    assert verified(data, reference, **options)["fss"].item() == 1
    maps = verified(data, reference, by="pixel", **options)["fss"]
    np.testing.assert_array_equal(maps.squeeze(), [1, 1, np.nan, np.nan])


def test_undefined_scores_are_nan():
    dry, steady = hourly(np.zeros((3, 4, 4))), hourly(np.full((3, 4, 4), 0.1))
    result = verified(steady.chunk(time=1, x=3), dry, **EVERYTHING)
    assert result["rmse"] == pytest.approx(0.1)
    assert all(result[name].isnull().all() for name in set(METRICS) - {"rmse", "mae", "bias"})
    unseen = verified(dry * np.nan, dry, **EVERYTHING)
    assert unseen["n"] == 0
    assert all(unseen[name].isnull().all() for name in METRICS)


def test_a_value_at_the_threshold_is_an_event():
    data = hourly([[[0.7, 0.1]]])
    assert verified(data, data, metrics=["pod"], thresholds=[0.7])["pod"].item() == 1


def test_r_stays_accurate_over_a_trillion_pixels_far_from_zero():
    random = np.random.default_rng(0)
    steps = random.integers(0, 9, (2, 1000, 1000))
    steps[1] += steps[0]
    fields = (steps + 2**23).astype(np.float32)
    rows = np.array(
        [frame_sums(a[None], b[None], SumColumns()) for a, b in zip(*fields, strict=True)]
    )
    million = merged(rows, np.zeros(1000), 1)
    trillion = merged(million.repeat(10**6, axis=0), np.zeros(10**6), 1)[0]
    a, b = steps.reshape(2, -1)

    def moment(u, v):
        return Fraction(int(u @ v) * u.size - int(u.sum()) * int(v.sum()))

    exact = float(moment(a, b) ** 2 / moment(a, a) / moment(b, b)) ** 0.5
    assert trillion[0] == 10**12
    assert METRICS["r"].formula(trillion, SumColumns()) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("by", "labels", "first_frames"),
    [
        ("hour", [0, 1, 2, 21, 22, 23], [3]),
        ("month", [1, 12], [3, 4, 5]),
        ("year", [2023, 2024], [0, 1, 2]),
        ("season", ["DJF"], slice(None)),
    ],
)
def test_groups_are_scored_like_their_frames_alone(by, labels, first_frames):
    data, reference = noisy_pair()
    result = verified(data.chunk(time=2), reference, by=by)
    assert result[by].values.tolist() == labels
    alone = verified(data.isel(time=first_frames), reference)
    xr.testing.assert_allclose(result.isel({by: 0}, drop=True), alone, rtol=1e-12)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.tuples(st.integers(1, 6), st.integers(4, 14), st.integers(5, 17)))
def test_chunking_changes_nothing(chunks):
    data, reference = noisy_pair()
    ours, theirs = (
        part.copy(data={"ACRR": da.from_array(part["ACRR"].values, sizes)})
        for part, sizes in ((data, chunks), (reference, (4, 14, 8)))
    )
    with nothing_computes():
        lazy = reproc.verify(ours, reference=theirs, **EVERYTHING)
    xr.testing.assert_allclose(lazy, verified(data, reference, **EVERYTHING), rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"by": "time"},
        {"by": ["month", "pixel"]},
        {"confidence": 0.9, "block": "2h", "resamples": 100},
    ],
)
def test_batches_stored_and_merged_give_the_same(tmp_path, options):
    data, reference = noisy_pair(30, (6, 7))
    reference = reference.drop_isel(time=[5, 10, 11, 12])
    options = {"metrics": ["r", "fss"], **EVERYTHING, **options}
    defaults = {k: p.default for k, p in inspect.signature(reproc.verify).parameters.items()}
    reduction = STEP.reducer(STEP.read({**defaults, **options}))
    states = []
    for n, batch in enumerate([slice(0, 10), slice(10, 13), slice(13, 30)]):
        part = data.isel(time=batch)
        others = reference.sel(time=slice(part.time[0], part.time[-1]))
        reduction.partial(part, reference=others).to_zarr(tmp_path / f"{n}", consolidated=False)
        states.append(xr.open_zarr(tmp_path / f"{n}", consolidated=False))
    with nothing_computes():
        result = reduction.finish(reduction.merge([reduction.merge(states[:2]), states[2]]))
    xr.testing.assert_allclose(result, verified(data, reference, **options), rtol=1e-11)


def test_intervals_match_theory_and_respect_blocks():
    daily_errors = np.random.default_rng(3).normal(0, 1, 200)
    errors = daily_errors.repeat(24)[:, None, None]
    data, zero = (hourly(part, first="2024-01-01T01:00") for part in (errors, errors * 0))
    options = {"metrics": ["bias"], "confidence": 0.95}
    result = verified(data, zero, **options)
    half = 1.96 * daily_errors.std() / np.sqrt(200)
    assert result["bias_high"] - result["bias"] == pytest.approx(half, rel=0.15)
    assert result["bias"] - result["bias_low"] == pytest.approx(half, rel=0.15)
    xr.testing.assert_identical(result, verified(data, zero, **options))
    assert verified(data, zero, seed=1, **options)["bias_low"] != result["bias_low"]


def test_a_paired_difference_shows_what_separate_intervals_hide():
    errors = np.random.default_rng(0).gamma(1, 1, (50, 1, 2))
    data, baseline, zero = hourly(errors), hourly(errors + 0.01), hourly(errors * 0)
    baseline["ACRR"][:, :, 1] = np.nan
    options = {"metrics": ["mae"], "confidence": 0.95, "block": "1h"}
    row = to_table(verified(data, zero, baseline=baseline, **options)).iloc[0]
    assert (row["n"], row["mae"]) == (50, pytest.approx(errors[..., 0].mean()))
    assert row["mae_high"] > row["mae_baseline_low"]
    for name in ("mae_difference", "mae_difference_low", "mae_difference_high"):
        assert row[name] == pytest.approx(-0.01, rel=1e-4)


def test_one_block_gives_no_interval():
    data, reference = noisy_pair(2)
    with pytest.warns(ReprocWarning, match="1 block of 1d"):
        assert verified(data, reference, confidence=0.95)["rmse_low"].isnull()


def test_the_common_part_of_aligned_grids_is_compared():
    data, _ = noisy_pair(gaps=0)
    result = verified(data.isel(x=slice(3, None)), data.isel(x=slice(10), y=slice(2, None)))
    assert (result["n"], result["rmse"]) == (6 * 12 * 7, 0)


def test_reflectivity_needs_a_floor_for_errors_only():
    data, reference = frames([[[-np.inf, 30, np.nan]]]), frames([[[4, 27, 50]]])
    with pytest.raises(InputError, match="floor"):
        verified(data, reference)
    assert verified(data, reference, floor=0)["mae"] == 3.5
    result = verified(data, reference, metrics=["pod"], thresholds=[0])
    assert (result["n"], result["pod"].item()) == (2, 0.5)


ONES = np.ones((2, 4, 4))


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (hourly(ONES, grid=Grid(LAEA, 500.0, 0.0, 1000.0, 1000.0, 4, 4)), "grids differ.*regrid"),
        (hourly(ONES, grid=Grid(LAEA, 0.0, 0.0, 2000.0, 2000.0, 4, 4)), "grids differ"),
        (hourly(ONES, grid=Grid(LAEA, 9000.0, 0.0, 1000.0, 1000.0, 4, 4)), "do not overlap"),
        (frames(ONES, "RATE"), "units differ.*RATE in mm h-1"),
        (hourly(ONES, cadence=900), "input covers 1h, the reference covers 15min"),
        (hourly(ONES, first="2020-01-01"), "no time in common"),
    ],
)
def test_unlike_fields_are_never_compared(reference, message):
    with pytest.raises(InputError, match=message):
        verified(hourly(ONES), reference)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metrics": ["rsme"]}, "Did you mean 'rmse'"),
        ({"metrics": ["fss"], "thresholds": [1]}, "needs `scales`"),
        ({"metrics": ["rmse"], "thresholds": [1]}, "no metric uses"),
        ({"thresholds": [1], "scales": [0]}, "whole number"),
        ({"thresholds": [np.nan]}, "a number"),
        ({"by": ["time", "month"]}, "keeps all frames apart"),
        ({"by": ["season", "month"]}, "Choose either"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"confidence": 0.9, "by": "pixel"}, "no intervals"),
    ],
)
def test_mistaken_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        verified(hourly(ONES), hourly(ONES), **options)
