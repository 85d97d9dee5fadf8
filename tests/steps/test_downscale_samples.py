"""What the manual claims of `spline` and of QIND, on real hourly sums."""

import numpy as np
import pytest

import reproc

FACTORS = (2, 4, 8, 16, 32)


@pytest.fixture(scope="module", params=["fmi-1km", "opera-cirrus"])
def case(request, samples, tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    reproc.index(samples / request.param, cache=cache, quality=False)
    hourly = reproc.accumulate(reproc.open_stack(cache, quantity="DBZH"), window="1h")
    return request.param, hourly[["ACRR"]].isel(time=slice(1, None)).compute()


def restored(hourly, factor, method):
    fine = reproc.downscale(reproc.upscale(hourly, factor=factor), factor=factor, method=method)
    return fine.isel(y=slice(hourly.sizes["y"]), x=slice(hourly.sizes["x"]))


def errors(hourly, factor, method):
    scores = reproc.verify(restored(hourly, factor, method), reference=hourly).compute()
    return np.array([scores["rmse"], scores["mae"]])


def test_spline_beats_the_cascade_at_every_factor(case):
    name, hourly = case
    gains = np.array(
        [1 - errors(hourly, f, "spline") / errors(hourly, f, "dynamic") for f in FACTORS]
    )
    assert (gains > 0).all(), gains
    if name == "fmi-1km":
        assert (gains.mean(0) >= [0.06, 0.10]).all(), gains


@pytest.mark.parametrize("factor", [2, 8, 32])
def test_lower_quality_goes_with_larger_error(case, factor):
    _, hourly = case
    fine = restored(hourly, factor, "dynamic").compute()
    rain, quality = fine["ACRR"].values, fine["QIND"].values
    error = abs(rain - hourly["ACRR"].values)
    # Among like amounts too, so that the quality is no mere proxy of the rain.
    for pixels in rain > 0, (rain >= 0.5) & (rain < 1):
        borders = np.quantile(quality[pixels], [0.2, 0.4, 0.6, 0.8])
        fifths = np.searchsorted(borders, quality[pixels])
        mae = np.bincount(fifths, error[pixels]) / np.bincount(fifths)
        assert (np.diff(mae) < 0).all(), mae
        assert mae[0] > 2 * mae[-1]
