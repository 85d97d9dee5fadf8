"""Whatever the files' codes, the stack returns their float32 values and all three states."""

import numpy as np
import pytest
import xarray as xr

import reproc
from reproc.store.sizes import frames_per_stack_shard, tile_of
from tests.support.archives import MIDNIGHT, index
from tests.support.odim_files import LAEA, write_comp

FLOATS = {"gain": 1, "offset": 0, "nodata": -9999000, "undetect": -8888000}


def codes(dtype, values, **encoding):
    encoding = {"gain": 0.5, "offset": -32, "nodata": 255, "undetect": 0} | encoding
    special = [values[0] if encoding[key] is None else encoding[key] for key in FLOATS][2:]
    return np.array([special, values], dtype), encoding


def decoded(raw, encoding, undetect):
    values = (raw.astype("f8") * encoding["gain"] + encoding["offset"]).astype("f4")
    values[raw == encoding["nodata"]] = np.nan
    values[raw == encoding["undetect"]] = undetect
    return values


BYTES = codes("u1", [1, 254])
CASES = {
    "bytes": ("DBZH", [BYTES], "uint8"),
    "swapped codes": ("DBZH", [codes("u1", [1, 254], nodata=0, undetect=255)], "uint8"),
    "every code a value": ("DBZH", [codes("u1", [1, 255], nodata=None, gain=0.25)], "uint16"),
    "signed": ("DBZH", [codes("i2", [-3000, 9000], gain=0.01, offset=0, nodata=-32768)], "uint16"),
    "negative gain": ("DBZH", [codes("u1", [1, 200], gain=-0.5, offset=70)], "uint8"),
    "floats below -32": (
        "DBZH",
        [codes("f8", [-32, 60], **FLOATS), codes("f8", [-33.5, 70.5], **FLOATS)],
        "uint8",
    ),
    "floats that outgrow bytes": (
        "DBZH",
        [codes("f8", [-32, 60], **FLOATS), codes("f8", [-40, 87.5], **FLOATS)],
        "uint16",
    ),
    "a new gain": ("DBZH", [BYTES, codes("u1", [1, 254], gain=0.4, offset=-30)], "uint16"),
    "a gain for every file": (
        "DBZH",
        [BYTES, *(codes("u1", [1, 254], gain=gain) for gain in (0.4, 0.3137, 1 / 3))],
        "float32",
    ),
    "rain on a lattice": ("RATE", [codes("f4", [0.01, 655.34], **FLOATS)], "uint16"),
    "a cloudburst": (
        "RATE",
        [codes("f8", [0, 1], **FLOATS), codes("f8", [0, 655.35], **FLOATS)],
        "uint32",
    ),
    "a trace of rain": ("RATE", [codes("f4", [1e-9, -0.01], **FLOATS)], "float32"),
    "rain with an offset": ("ACRR", [codes("u1", [1, 254], gain=0.1, offset=0.05)], "float32"),
    "velocities": ("VRADH", [codes("u1", [1, 128], offset=-64)], "uint8"),
}


@pytest.mark.parametrize("case", CASES)
def test_values_survive_in_the_narrowest_type(tmp_path, case):
    quantity, files, dtype = CASES[case]
    for n, (raw, encoding) in enumerate(files, 1):
        write_comp(
            tmp_path / f"in/{n}", raw, time=MIDNIGHT + 300 * n, quantity=quantity, **encoding
        )
    (segment,) = index(tmp_path / "in", tmp_path / "cache")["series"][0]["segments"]
    expected = [decoded(*file, -np.inf if quantity == "DBZH" else 0) for file in files]
    np.testing.assert_array_equal(reproc.open_stack(tmp_path / "cache")[quantity], expected)
    assert segment["variables"] == {quantity: dtype}
    plain = xr.open_zarr(segment["store"])[quantity].values.astype("f4")
    np.testing.assert_array_equal(plain[:, 1], np.array(expected)[:, 1])
    np.testing.assert_array_equal(np.isnan(plain), np.isnan(expected))


def test_a_grid_of_several_tiles_with_plain_xarray_and_cropped(tmp_path):
    raw = np.random.default_rng(0).integers(1, 255, (2, 1001, 1027), np.uint8)
    raw[:, :501, :514] = 255  # a tile that is not stored
    for minute, one in zip((5, 20), raw, strict=True):
        write_comp(tmp_path / f"in/{minute}", one, time=MIDNIGHT + 60 * minute, storage={})
    (segment,) = index(tmp_path / "in", tmp_path / "cache")["series"][0]["segments"]
    expected = np.where(raw == 255, np.nan, raw * 0.5 - 32)
    plain = xr.open_zarr(segment["store"]).sel(time=["2024-06-01T00:05", "2024-06-01T00:20"])
    np.testing.assert_array_equal(plain["DBZH"], expected)
    np.testing.assert_allclose(plain["x"], 500 + 1000 * np.arange(1027), atol=0.01)
    np.testing.assert_allclose(plain["y"], -500 - 1000 * np.arange(1001), atol=0.01)
    assert (plain["crs"].projdef, plain.reproc_format) == (LAEA, 1)
    assert "crs_wkt" in plain[plain["DBZH"].grid_mapping].attrs
    part = reproc.open_stack(tmp_path / "cache", bbox=[15, 48, 19, 52])
    assert len(part["DBZH"].chunks[2]) == 2
    assert part.sizes["x"] < 400
    same = plain["DBZH"].sel(x=part["x"], y=part["y"], method="nearest", tolerance=1)
    np.testing.assert_array_equal(part["DBZH"], same)


def test_an_odd_value_that_is_damage_widens_nothing(tmp_path):
    raw = np.full((600, 600), 20.0)
    raw[0, 0] = 21.5
    # Level 0 stores the bytes as they are, so only the checksum at the end shows the damage.
    storage = {"chunks": raw.shape, "compression": "gzip", "compression_opts": 0}
    for n in 1, 2, 3:
        path = write_comp(
            tmp_path / f"in/{n}.h5", raw, time=MIDNIGHT + 300 * n, storage=storage, **FLOATS
        )
    path.write_bytes(path.read_bytes().replace(raw[0, 0].tobytes(), np.float64(21.57).tobytes()))
    (skipped,) = index(tmp_path / "in", tmp_path / "cache")["skipped"]
    assert "is damaged" in skipped["reason"]
    (store,) = tmp_path.glob("cache/stack/*/*.zarr")
    assert xr.open_zarr(store)["DBZH"].encoding["dtype"] == np.uint8


def test_quality_fields_that_come_and_go(tmp_path):
    distance, qind = np.full((4, 6), 25, np.uint8), np.full((4, 6), 0.75)
    write_comp(tmp_path / "in/a", time=MIDNIGHT + 300, origin=(2, 0))
    write_comp(tmp_path / "in/b", time=MIDNIGHT + 600, distance=distance, qind=qind)
    index(tmp_path / "in", tmp_path / "cache", quality=False)
    assert list(reproc.open_stack(tmp_path / "cache")) == ["DBZH", "distance"]
    index(tmp_path / "in", tmp_path / "cache")
    pixel = reproc.open_stack(tmp_path / "cache").isel(x=0, y=0)
    np.testing.assert_array_equal(
        pixel.to_dataarray(), [[23, 23], [np.nan, 0.75], [np.nan, 25_000]]
    )


def test_a_year_of_cirrus_in_few_files_of_sensible_chunks():
    frames, (rows, columns) = frames_per_stack_shard((4400, 3800), 300), tile_of((4400, 3800))
    assert 366 * 288 / frames < 20_000  # a shard spans the grid
    assert 4e6 <= frames * rows * columns <= 32e6
