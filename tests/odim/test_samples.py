"""Real files, against the results that their descriptions give."""

import tarfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from reproc.odim.reader import read_bytes, read_file
from tests.support.odim_reading import refused, repaired, values


@pytest.fixture
def quirk(samples):
    return lambda name: read_file(next((samples / "quirks").glob(f"{name}*")))


def first_of(samples, folder, pattern="*"):
    return read_file(min((samples / folder).glob(pattern)))


@pytest.mark.parametrize(
    ("name", "nodata", "highest", "period"),
    [
        ("rmi-acrr", 134_374, 23.016, 3600),
        ("meteoswiss", 105_052, 2.4, 3600),
        ("dwd-ry", 617_060, 0.9, 300),
    ],
)
def test_accumulations(quirk, name, nodata, highest, period):
    (field,) = quirk(name).fields
    assert np.isnan(values(field)).sum() == nodata
    assert np.nanmax(values(field)) == pytest.approx(highest, abs=5e-4)
    assert (field.quantity, field.time - field.start) == ("ACRR", period)
    assert (field.geometry.dx, field.geometry.dy) == (1000, 1000)


@pytest.mark.parametrize(("name", "highest"), [("knmi-etop-v24", 13.41), ("knmi-etop-v23", 11.16)])
def test_echo_tops(quirk, name, highest):
    (field,) = quirk(name).fields
    assert np.nanmax(values(field)) == pytest.approx(highest, abs=5e-3)
    assert field.geometry.corners()["UL"] == pytest.approx((0, 55.9737), abs=1e-3)


def test_a_ppi_whose_scale_is_twice_its_corners(quirk):
    (field,) = quirk("fmi-ppi").fields
    dbz, grid = values(field), field.geometry
    assert (np.isnan(dbz).sum(), np.isinf(dbz).sum(), np.nanmax(dbz)) == (53_000, 173_269, 50.5)
    reach = np.hypot(*np.meshgrid(grid.x, grid.y))[~np.isnan(dbz)].max()
    assert reach == pytest.approx(250_000, rel=0.01)  # the radar is the projection's origin


def test_a_forecast_beside_the_observation(samples):
    with tarfile.open(samples / "quirks/dwd-rv-with-forecast.tar") as tar:
        seen, forecast = (read_bytes(tar.extractfile(m).read(), m.name).fields[0] for m in tar)
    assert (seen.unusable, seen.time - seen.start, seen.data.encoding.dtype) == ("", 300, "uint32")
    assert "forecast" in forecast.unusable


def test_a_distance_field_with_only_a_gain(quirk):
    file = quirk("smhi-comp-distance")
    distance, grid = values(file.fields[0], "distance"), file.fields[0].geometry
    assert_array_equal(np.unique(distance), np.arange(120) * 2000)
    assert (grid.west, grid.north, grid.east, grid.south) == pytest.approx(
        (-242_000, 242_000, 242_000, -242_000), abs=1
    )
    assert file.source_id == "unknown"


def test_two_fields_with_the_same_metadata(quirk):
    first, second = quirk("smhi-comp-two").fields
    assert (first.variant, second.variant) == (1, 2)
    assert not np.array_equal(values(first), values(second), equal_nan=True)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("image-gain-zero", "gain is 0"),
        ("smhi-vertical", "vertical profile"),
        ("nwcsaf", "not ODIM"),
    ],
)
def test_refusals(quirk, name, cause):
    with refused(cause):
        quirk(name)


def test_a_wavelength_in_metres(quirk):
    file = quirk("rmi-pvol")
    assert {field.wavelength for field in file.fields} == {5}
    assert repaired(file, "wavelength is in metres")


def test_attributes_that_are_arrays(quirk):
    file = quirk("knmi-pvol")
    assert [field.wavelength for field in file.fields] == [None] * 14
    assert file.source_id == "RAD:NL51"


@pytest.mark.parametrize(("name", "count"), [("metno", 720), ("riga", 361)])
def test_unusual_ray_counts(quirk, name, count):
    assert quirk(name).fields[0].geometry.azimuth[[0, -1]] == pytest.approx(
        (180 / count, 360 - 180 / count)
    )


def test_one_sweep_that_malfunctioned(quirk):
    fields = [field for field in quirk("smhi-pvol").fields if field.quantity == "DBZH"]
    assert [bool(field.unusable) for field in fields] == [False, True] + [False] * 8


def test_cirrus_equals_the_librarys_reading(samples):
    path = max((samples / "opera-cirrus").iterdir())
    (field,) = read_file(path).fields
    with h5py.File(path) as file:
        assert np.array_equal(field.data.raster.read(), file["dataset1/data1/data"][:])


def test_odyssey_and_nimbus_are_one_product(samples):
    (old,), (new,) = (first_of(samples, f"opera-{name}").fields for name in ("odyssey", "nimbus"))
    assert old.geometry.same_as(new.geometry)
    assert (old.quantity, list(old.companions)) == (new.quantity, ["QIND"])
    (hourly,) = first_of(samples, "opera-nimbus", "T_PASH*").fields
    assert (hourly.quantity, hourly.time - hourly.start) == ("ACRR", 3600)


def test_equal_codes_in_the_australian_volumes(samples):
    field = first_of(samples, "volumes", "IDR66*").fields[0]
    assert_array_equal(np.isneginf(values(field)), field.data.raster.read() == 0)
    assert field.geometry.azimuth[0] == 0


def test_rays_own_angles_outrank_astart(samples):
    assert first_of(samples, "scans-meteofrance").fields[0].geometry.astart == -0.5
