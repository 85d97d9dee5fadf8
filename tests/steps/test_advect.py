"""advect."""

import numpy as np
import pytest
import xarray as xr

import reproc
from tests.support.datasets import frames, nothing_computes

pytest.importorskip("cv2")


def shower(count=13, speed=3):
    """Every 5 minutes from midnight, `speed` pixels further east each time."""
    time, y, x = np.ogrid[:count, :96, :128]
    rain = 20 * np.exp(-((x - 30 - speed * time) ** 2 + (y - 48) ** 2) / 72)
    return frames(np.where(rain > 0.01, rain, 0), "RATE", "2024-06-01T00:00")


def every_third(data):
    return frames(data["RATE"][::3], "RATE", "2024-06-01T00:00", 900)


@pytest.mark.parametrize("thinned", [every_third, lambda data: data.isel(time=slice(0, None, 3))])
def test_a_shower_is_found_on_its_way(thinned):
    truth = shower()
    with nothing_computes():
        rebuilt = reproc.advect(thinned(truth).chunk(time=2, x=50), cadence="5min")
    xr.testing.assert_equal(rebuilt.coords.to_dataset(), truth.coords.to_dataset())
    np.testing.assert_array_equal(rebuilt["RATE"][::3], truth["RATE"][::3])
    blended = (2 * truth["RATE"].values[0] + truth["RATE"].values[3]) / 3
    assert abs(rebuilt["RATE"] - truth["RATE"]).max() < abs(blended - truth["RATE"][1]).max() / 5


def test_dry_frames_small_grids_and_reflectivity():
    dbz = np.full((3, 4, 5), -np.inf)
    dbz[2] = 10 * np.log10(200 * 3**1.6)
    rebuilt = reproc.advect(frames(dbz, first="2024-06-01T00:00", cadence=900))
    np.testing.assert_allclose(rebuilt["RATE"][:, 2, 2], [0, 0, 0, 0, 1, 2, 3], rtol=1e-5)


def test_nodata_neither_spreads_nor_fills():
    data = every_third(shower())
    data["RATE"][:, :, 45:50] = np.nan
    data["RATE"][2, :, 100:] = np.nan
    rebuilt = reproc.advect(data)["RATE"]
    owners = data["RATE"].values[-(-np.arange(13) // 3)]
    assert np.array_equal(np.isnan(rebuilt), np.isnan(owners))
    assert rebuilt.max() <= 20


@pytest.mark.parametrize("dropped", [False, True], ids=["absent", "not on the axis"])
def test_an_hour_with_a_missed_scan_stays_incomplete(dropped):
    data = every_third(shower())
    data["present"].values[2], data["RATE"][2] = False, np.nan
    data = data.drop_isel(time=2) if dropped else data
    rebuilt = reproc.advect(data)
    assert np.flatnonzero(~rebuilt["present"]).tolist() == [4, 5, 6]
    hour = reproc.accumulate(rebuilt).isel(time=1)
    assert (hour["image_count"], hour["ACRR"].count()) == (9, 0)
    short = reproc.advect(data, max_gap="20min")
    assert np.flatnonzero(~short["present"]).tolist() == [4, 5, 6, 7, 8]
    assert np.isnan(short["RATE"][4:9]).all()


def test_what_cannot_be_advected():
    for data, options, cause in (
        (frames(np.ones((2, 3, 3)), "ACRR"), {}, "not sums"),
        (shower(3), {"cadence": "15min"}, "cadence: the snapshots come every 5min"),
        (frames(np.ones((2, 3, 3)), cadence=3600), {}, "max_gap: "),
    ):
        with pytest.raises(reproc.InputError, match=cause):
            reproc.advect(data, **options)


def test_finlands_hours_from_every_third_frame(samples, tmp_path):
    reproc.index(samples / "fmi-1km", cache=tmp_path)
    data = reproc.open_stack(tmp_path)
    rebuilt = reproc.advect(data.isel(time=slice(0, None, 3)))
    ours, whole = (reproc.accumulate(own)["ACRR"].values[1:] for own in (rebuilt, data))
    valid = ~np.isnan(ours + whole)
    assert valid.sum() == 2_114_748
    assert np.sqrt(np.mean((ours - whole)[valid] ** 2)) <= 0.081
    assert ours[valid].sum() == pytest.approx(whole[valid].sum(), rel=0.005)
