"""Layouts and codes of particular producers, and sound files that must not be taken for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reproc
from reproc.odim.reader import read_bytes
from tests.support.odim_files import add_field, comp_bytes, put, pvol_bytes
from tests.support.odim_reading import comp, edited, pvol, refused, repaired, values

nan, inf = np.nan, np.inf
ITALIAN = {"gain": 0.393701, "offset": 0, "nodata": 0, "undetect": -1}
# As Denmark states them. They are the centres of the corner pixels, and LR_lat repeats LL_lat.
DANISH_CORNERS = {
    "UL": (3.0, 60.0),
    "UR": (20.7351401749, 59.8277084278),
    "LL": (4.3790827005, 52.2942720643),
    "LR": (18.89328087, 52.2942720643),
}


def danish(loose=(("quantity", "DBZH"),), lr_lat=52.2942720643, **what):
    def rearrange(file):
        del file["dataset1/what"], file["dataset1/data1/what"]
        codes = {"gain": 0.5, "offset": -32.0, "nodata": 255.0, "undetect": 0.0}
        put(file, "what", {"product": "DBZH", **codes, **what})
        put(file, "dataset1/data1", dict(loose))
        for name, (lon, lat) in DANISH_CORNERS.items():
            put(file, "where", {f"{name}_lon": np.array([lon]), f"{name}_lat": np.array([lat])})
        put(file, "where", {"xsize": None, "ysize": None, "LR_lat": lr_lat})

    raw = np.zeros((1728, 1984), np.uint8)
    raw[0, :2] = 110, 255
    projdef = "+proj=stere +ellps=WGS84 +lat_0=56 +lon_0=10.5666 +lat_ts=56"
    content = comp_bytes(raw, scale=500, projdef=projdef, source="DMI", version="2.0")
    return read_bytes(edited(content, rearrange), "dk.h5")


@pytest.mark.parametrize("lr_lat", [52.2942720643, 52.15916121])
def test_the_danish_composite(lr_lat):
    (field,) = danish(lr_lat=lr_lat).fields
    assert (field.quantity, field.product) == ("DBZH", "COMP")
    assert_array_equal(values(field)[0, :3], [23, nan, -inf])
    grid = field.geometry
    assert (grid.dx, grid.dy) == (500, 500)
    assert_allclose(grid.to_lonlat(grid.x[0], grid.y[0]), (3, 60), rtol=0, atol=1e-6)


def test_the_quantity_as_the_product_and_the_scaling_on_the_group():
    file = danish(loose={"gain": 0.5, "offset": -32.0}, gain=None, offset=None)
    assert (file.fields[0].quantity, values(file.fields[0])[0, 0]) == ("DBZH", 23)
    assert repaired(file, "on a data group itself")


def test_a_product_that_is_no_quantity_does_not_stand_in_for_one():
    with refused("quantity is missing"):
        danish(loose={}, product="MAX")


def test_what_outranks_the_group_itself():
    (field,) = comp(attrs={"dataset1/data1/gain": 2.0, "dataset1/data1/quantity": "TH"}).fields
    assert (field.quantity, values(field)[0, 0], field.revised) == ("DBZH", 23, False)


@pytest.mark.parametrize("pair", [("UL", "LR"), ("LL", "UR")])
@pytest.mark.parametrize("xscale", [True, False])
@pytest.mark.parametrize(
    ("grid", "first"),
    [
        ({"origin": (0, 8000)}, (500, 7500)),
        ({"projdef": "+proj=longlat +ellps=WGS84", "origin": (9, 46), "scale": 0.5}, (9.25, 45.75)),
    ],
)
def test_opposite_corners_exchanged(pair, xscale, grid, first):
    def exchange(file):
        where = file["where"].attrs
        for one, other in ([f"{corner}_{part}" for corner in pair] for part in ("lon", "lat")):
            where[one], where[other] = where[other], where[one]

    attrs = {} if xscale else {"where/xscale": None}
    file = read_bytes(edited(comp_bytes(shape=(8, 10), attrs=attrs, **grid), exchange), "c")
    found = file.fields[0].geometry
    assert_allclose((found.x[0], found.y[0]), first, atol=1e-3)
    assert repaired(file, "corners")


@pytest.mark.parametrize("level", ["dataset1", "dataset1/data1"])
def test_a_source_at_a_lower_level(level):
    attrs = {f"{level}/what/source": "NOD:xxaaa"}
    file = pvol(source=None, attrs=attrs)
    assert (file.source_id, file.repairs) == ("xxaaa", ())
    assert pvol(source="NOD:xxbbb", attrs=attrs).source_id == "xxbbb"


def with_quality(raw, path="dataset1/data2", dbz=110, lon=10, **encoding):
    def add(file):
        add_field(file, path, raw, quantity="QIND", **encoding)

    volume = np.full(np.shape(raw), dbz, np.uint8)
    return edited(pvol_bytes(volume, elevations=[0.5], lon=lon, source=f"NOD:r{dbz}"), add)


@pytest.mark.parametrize("path", ["dataset1/data2", "dataset1/quality1"])
@pytest.mark.parametrize(
    ("raw", "encoding", "expected", "revised"),
    [
        ([0, 50, 255], ITALIAN, [nan, 0.19685, 1.00394], True),
        ([0, 1, 2], ITALIAN, [nan, 0.00394, 0.00787], True),
        ([0, 20, 100, 255], {}, [0, 0.2, 1, nan], True),
        ([0, 20, 100, 255], {"nodata": None}, [0, 0.2, 1, nan], True),
        (np.float32([0, 0.5, 20, 100]), {}, [0, 0.005, 0.2, 1], True),
        (np.uint16([0, 2000, 10000]), {"gain": 0.01}, [0, 0.2, 1], True),
        ([0, 51, 255], {"gain": 1 / 255, "nodata": -1}, [0, 0.2, 1], True),
        ([0, 20, 255], {"gain": 0.01, "nodata": -1}, [0, 0.2, nan], False),
        ([0, 1, 1], {}, [0, 1, 1], False),
        (np.float32([0, 0.2, 1, 1.3]), {}, [0, 0.2, 1, 1.3], False),
        ([0, 20, 200], {}, [0, 20, 200], False),
    ],
)
def test_quality_runs_from_0_to_1(path, raw, encoding, expected, revised):
    raw = np.array([raw], getattr(raw, "dtype", np.uint8))
    encoding = {"gain": 1, "offset": 0, "undetect": None, **encoding}
    file = read_bytes(with_quality(raw, path, **encoding), "v")
    (field,) = file.fields
    assert_allclose(values(field, "QIND"), [expected], atol=1e-5)
    assert field.revised == revised
    assert file.repairs or not revised


@pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")
@pytest.mark.parametrize(
    ("code", "encoding"), [(255, ITALIAN), (225, {"gain": 0.004, "offset": 0})]
)
def test_a_composite_by_quality_takes_the_better_radar(tmp_path, code, encoding):
    maps = []
    for dbz, lon, quality, own in (110, 10, code, encoding), (150, 10.1, 50, ITALIAN):
        path = tmp_path / f"{dbz}.h5"
        path.write_bytes(with_quality(np.full((36, 20), quality, "u1"), dbz=dbz, lon=lon, **own))
        grid = {"centre": [10.05, 55], "size": 4000}
        maps.append(reproc.ppi(reproc.open_odim(path), grid=grid, method="nearest"))
    assert_array_equal(reproc.composite(maps, method="quality")["DBZH"], 23)


TO_60_DBZ = {"gain": 0.25, "offset": -3.75, "nodata": 0, "undetect": -1}


@pytest.mark.parametrize(
    ("raw", "encoding", "expected"),
    [
        ([0, 255], {"undetect": -1}, [-32, nan]),  # 255 is nodata already
        ([0, 254, 255], {"nodata": 0, "undetect": -1}, [nan, 95, -inf]),  # no echo is that strong
        ([251, 253, 255], TO_60_DBZ, [59, 59.5, 60]),  # the core of a storm
        ([15, 255, 255], TO_60_DBZ, [0, -inf, -inf]),
        ([156, 157, 158], {"nodata": -99}, [46, 46.5, 47]),
        ([100, 157, 157], {"nodata": -99}, [18, nan, nan]),
        ([255], {"quantity": "RHOHV", **ITALIAN, "gain": 1 / 255}, [1]),
    ],
)
def test_a_code_outside_the_type_hides_no_real_value(raw, encoding, expected):
    file = comp([raw], **encoding)
    assert_allclose(values(file.fields[0]), [expected])
    assert repaired(file, "array's type")
