"""Several products, lists of groups, and the blocks that count for an interval."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reproc
from reproc.errors import InputError, ReprocWarning
from reproc.formats.tables import to_table
from tests.support.datasets import frames, nothing_computes


def sums(values, first="2023-11-20T12:00", hours=12):
    return frames(values, "ACRR", first, hours * 3600)


def noise(seed, count=120, gaps=0.1):
    random = np.random.default_rng(seed)
    values = np.float32(random.gamma(1, 2, (count, 3, 4)))
    return np.where(random.random(values.shape) < gaps, np.nan, values)


def verified(data, reference, **options):
    with nothing_computes():
        lazy = reproc.verify(data, reference=reference, **options)
    return lazy.compute(scheduler="sync")


def test_products_are_scored_where_all_have_data():
    a, b, old, truth = map(noise, range(4))
    products = {"b": sums(b).isel(time=slice(7, None)), "reference": sums(a).isel(x=slice(3))}
    result = verified(products, sums(truth), baseline=sums(old), thresholds=[2])
    shared = np.isfinite(a + b + old + truth)
    shared[:7] = shared[..., 3] = False
    table = to_table(result)
    assert list(table)[:3] == ["product", "threshold", "n"]
    assert table["product"].tolist() == ["b", "reference"]
    assert table["n"].tolist() == [shared.sum()] * 2
    mae = np.array([abs(own - truth)[shared].mean(dtype=float) for own in (b, a, old)])
    np.testing.assert_allclose(table["mae"], mae[:2], rtol=1e-6)
    np.testing.assert_allclose(table["mae_baseline"], mae[[2, 2]], rtol=1e-6)
    np.testing.assert_allclose(table["mae_difference"], mae[:2] - mae[2], atol=1e-6)
    pod = [(own[shared & (truth >= 2)] >= 2).mean() for own in (b, a)]
    np.testing.assert_allclose(table["pod"], pod)


@pytest.mark.parametrize(
    "options", [{"confidence": 0.9, "resamples": 100}, {"by": ["year", "month", "pixel"]}], ids=str
)
def test_each_of_a_list_gets_what_it_would_get_alone(options):
    a, b, truth = (sums(noise(seed, gaps=0)) for seed in range(3))
    options = {"metrics": ["rmse", "fss"], "thresholds": [1, 2], "scales": [3], **options}
    both = verified([a, b], truth, **options)
    xr.testing.assert_allclose(both.sel(product="2", drop=True), verified(b, truth, **options))


def test_the_product_that_does_not_fit_is_named():
    data = sums(noise(0))
    with pytest.raises(InputError, match="input 'fast' is RATE"):
        verified({"slow": data, "fast": frames(noise(0), "RATE")}, data)
    with pytest.raises(InputError, match="no product"):
        verified([], data)


@pytest.mark.parametrize("confidence", [None, 0.9])
@pytest.mark.parametrize("by", [["month", "year"], ["hour", "season", "year"]], ids=str)
def test_lists_of_groups_equal_pandas(by, confidence):
    data, truth = noise(0), noise(1)
    options = {"metrics": ["bias"], "confidence": confidence, "resamples": 100}
    result = verified(sums(data).chunk(time=50), sums(truth), by=by, **options)
    assert result["bias"].dims == tuple(reversed(by))
    middles = pd.date_range("2023-11-20T06:00", periods=120, freq="12h").repeat(12)
    rows = pd.DataFrame({"error": np.ravel(data.astype(float) - truth), "hour": middles.hour})
    rows["month"], rows["season"] = middles.month, np.where(middles.month == 11, "SON", "DJF")
    rows["year"] = middles.year + ((middles.month == 12) & ("season" in by))
    wanted = rows.groupby(by)["error"].agg(["count", "mean"])
    table = to_table(result).set_index(by)
    assert table.loc[wanted.index, "n"].tolist() == wanted["count"].tolist()
    np.testing.assert_allclose(table.loc[wanted.index, "bias"], wanted["mean"], rtol=1e-9)
    empty = table.drop(wanted.index)
    assert len(empty) >= 3
    assert (empty.pop("n") == 0).all()
    assert empty.isna().all(axis=None)


def test_only_blocks_with_data_count_for_an_interval():
    data, truth = noise(0, 60, gaps=0), noise(1, 60, gaps=0)
    options = {"metrics": ["rmse"], "confidence": 0.95}

    def valid_for(days):
        part = np.where(np.arange(60)[:, None, None] < days, truth, np.nan)
        return verified(sums(data, hours=24), sums(part, hours=24), **options)

    with pytest.warns(ReprocWarning, match="in 3 blocks of 1d"):
        among_sixty = valid_for(3)
    with pytest.warns(ReprocWarning, match="3 blocks of 1d"):
        alone = verified(sums(data[:3], hours=24), sums(truth[:3], hours=24), **options)
    xr.testing.assert_identical(among_sixty, alone)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReprocWarning)
        valid_for(10)
