import numpy as np
import pytest
import xarray as xr

import reproc
from reproc.errors import InputError
from tests.support.command import reproc_command
from tests.support.in_process import invoke
from tests.support.odim_files import TIME, write_comp, write_pvol

FLOAT = {"gain": 1.0, "offset": 0.0}


def three_images(folder, **etop_options):
    def image(quantity, value, **options):
        raw = np.full((4, 6), value, np.float32)
        return write_comp(folder / f"{quantity}.h5", raw, quantity=quantity, **FLOAT, **options)

    return image("DBZH", 30), image("VIL", 0.5), image("HGHT", 4, **etop_options)


def test_three_images_give_the_worked_value(tmp_path):
    done = reproc_command("convection", *three_images(tmp_path), "-o", tmp_path / "out.h5")
    assert "24 pixels with echo, 0.0% of them convective" in done.stdout
    result = reproc.open_odim(tmp_path / "out.h5")
    assert result.attrs["object"] == "IMAGE"
    assert (result.CLASS == 1).all()
    np.testing.assert_allclose(result.QIND, 0.1188, atol=5e-5)


def test_a_volume_and_its_own_three_images_give_the_same_classes(tmp_path):
    cells = np.random.default_rng(0).integers(60, 175, (12, 8), np.uint8)
    raw = cells.repeat(10, axis=0).repeat(5, axis=1)
    source = write_pvol(tmp_path / "v.h5", raw, elevations=[1.0, 4.0, 10.0, 25.0])
    options = "--set", "CodeC=7", "--set", "convradius=8,5"
    grid = "--grid", "pixel_size=1000,2000"
    invoke("convection", source, *options, *grid, "-o", tmp_path / "a.h5")
    columns = reproc.column_products(reproc.open_odim(source), grid={"pixel_size": [1000, 2000]})
    images = [
        reproc.write_odim(columns[[q]], tmp_path / f"{q}.h5")[0] for q in ("VIL", "HGHT", "DBZH")
    ]
    invoke("convection", *images, *options, "-o", tmp_path / "b.h5")
    a, b = (reproc.open_odim(tmp_path / name) for name in ("a.h5", "b.h5"))
    assert min((code == a.CLASS).sum() for code in (1, 7)) > 300
    np.testing.assert_array_equal(a.CLASS, b.CLASS)
    np.testing.assert_allclose(a.QIND, b.QIND, atol=1e-5)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_other_inputs_may_be_odim_netcdf_or_zarr(tmp_path):
    ones, dims = np.ones((1, 3, 3)), ("time", "latitude", "longitude")
    model = xr.Dataset(
        {"cape": (dims, 1250 * ones, {"units": "J kg-1"}), "tt": (dims, 44 * ones, {"units": "K"})},
        {
            "time": [np.datetime64(TIME, "s") - np.timedelta64(4, "h")],
            "latitude": ("latitude", [54.0, 55, 56], {"units": "degrees_north"}),
            "longitude": ("longitude", [9.0, 10, 11], {"units": "degrees_east"}),
        },
    )
    model.to_netcdf(tmp_path / "model.nc", engine="h5netcdf")
    model[["tt"]].to_zarr(tmp_path / "model.zarr")
    clouds = write_comp(tmp_path / "ct.h5", [[14] * 2] * 2, scale=3000.0, quantity="CT", **FLOAT)
    strikes = write_comp(tmp_path / "cg.h5", [[0] * 6] * 4, quantity="CG", **FLOAT)
    invoke(
        *("convection", *three_images(tmp_path), "-o", tmp_path / "out.h5"),
        *("--cloud-type", clouds, "--lightning", strikes, "--model-max-age", "4h"),
        *("--cape", f"{tmp_path}/model.nc:cape", "--total-totals", tmp_path / "model.zarr"),
    )
    # The radar's terms, then cloud type, lightning, CAPE and Total Totals.
    convective = 0.432307 + 0.09 + 0 + 0.0375 + 0.0125
    stratiform = 0.266666 + 0.01 + 0.15 + 0.0125 + 0.0375
    expected = ((convective - stratiform) / (convective + stratiform)) ** 0.5
    np.testing.assert_allclose(reproc.open_odim(tmp_path / "out.h5").QIND, expected, atol=1e-5)


def test_files_that_do_not_go_together_are_refused(tmp_path):
    dbz, vil, etop = three_images(tmp_path, time="2024-06-01T00:10")
    volume = write_pvol(tmp_path / "v.h5")
    for arguments, cause in [
        ((dbz, vil, etop), "differ in time"),
        ((dbz, vil), "hold HGHT, the ETOP image"),
        ((volume, vil), "is a volume"),
        ((volume, "--set", "CodeC=1"), "different codes"),
        ((volume, "--cape", tmp_path / "absent.nc"), r"absent\.nc"),
    ]:
        with pytest.raises(InputError, match=cause):
            invoke("convection", *arguments, "-o", tmp_path / "out.h5")
    assert not (tmp_path / "out.h5").exists()
