"""Columns worked by hand, 50 km from a radar whose beams pass there at chosen heights."""

import numpy as np
import pytest

import reproc
from reproc.errors import ParameterError, UnusableRadarError
from tests.support.volumes import of_dbz, opened

DRY, UNSEEN = -np.inf, np.nan
ONE, TWO = 43.8021, 49.2809  # dBZ of 1 and 2 g/m³: 24000 × M^1.82
RADIUS, SITE = 8_494_667.0, 500.0
PIXEL = {
    "projection": "+proj=aeqd +lat_0=55 +lon_0=10 +ellps=WGS84",
    "extent": [49_500, -500, 50_500, 500],
}


def elevation_for(km):
    arc, radius = 50_000 / RADIUS, RADIUS + km * 1000
    return np.degrees(np.arctan2(radius * np.cos(arc) - RADIUS - SITE, radius * np.sin(arc)))


def column(dbz_by_km, **options):
    sweeps = [np.full((12, 20), dbz) for dbz in dbz_by_km.values()]
    angles = list(map(elevation_for, dbz_by_km))
    tree = of_dbz(sweeps, angles, rscale=4000.0, height=SITE)
    result = reproc.column_products(tree, grid=PIXEL, **options).compute()
    return [result[name].item() for name in ("DBZH", "HGHT", "VIL")]


@pytest.mark.parametrize("method", ["mean", "nearest"])
@pytest.mark.parametrize(
    ("beams", "expected"),
    [
        # VIL: 2 × 1 km below the lowest beam, then 1.5 × 2 km, then 0.5 × 2 km.
        ({2: TWO, 4: ONE, 6: DRY}, [TWO, 4, 6]),
        # Nothing is added above the highest beam.
        ({3: ONE}, [ONE, 3, 2]),
        # The beam at 0.8 km is too low for MAX. At 1 km M is 1.9, so VIL is 1.45 × 1.8 km.
        ({0.8: TWO, 2.8: ONE}, [ONE, 2.8, 2.61]),
        # M is 1.5 at 10 km: 7 km of 1, then 2 km of 1.25. MAX ends at 15 km, ETOP at 20.
        ({8: ONE, 12: TWO, 16: 60, 22: 60}, [TWO, 20, 9.5]),
        # A beam without data is passed over.
        ({2: ONE, 3: UNSEEN, 4: TWO}, [TWO, 4, 4]),
        ({2: DRY, 5: DRY}, [DRY, 0, 0]),
        ({2: UNSEEN, 5: UNSEEN}, [UNSEEN] * 3),
        ({0.8: ONE}, [UNSEEN, 0.8, UNSEEN]),
        ({12: ONE}, [ONE, 12, UNSEEN]),
        ({17: DRY}, [UNSEEN, 0, UNSEEN]),
        ({21: ONE}, [UNSEEN] * 3),
    ],
)
def test_max_etop_and_vil(beams, expected, method):
    np.testing.assert_allclose(column(beams, method=method), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("beams", "top"),
    [
        ({2: 30, 4: 10, 8: -2}, 6),  # half way from 10 to −2 dBZ
        ({2: 30, 4: 0, 7: 12, 9: 2}, 8.6),  # the upper of two layers
        ({2: 30, 4: 4, 8: DRY}, 4),
        ({2: 30, 4: 3.5}, 2 + 2 * 26 / 26.5),
        ({2: 3.5, 4: 0}, 0),
    ],
)
def test_the_top_is_interpolated_to_4_dbz(beams, top):
    assert column(beams)[1] == pytest.approx(top, abs=1e-3)


def test_the_layers_and_the_threshold_are_parameters():
    options = {"max_layer": [3, 5], "vil_layer": [2, 3], "etop_threshold": (ONE + TWO) / 2}
    np.testing.assert_allclose(column({2: TWO, 4: ONE}, **options), [ONE, 3, 1.75], atol=1e-3)


def test_each_product_is_written_as_what_it_is(tmp_path):
    products = reproc.column_products(opened(elevations=[3.0, 10.0])).compute()
    (path,) = reproc.write_odim(products, tmp_path / "columns.h5")
    for name, product in {"DBZH": "MAX", "HGHT": "ETOP", "VIL": "VIL"}.items():
        image = reproc.open_odim(path, quantity=name)
        assert image.product == product
        np.testing.assert_allclose(image[name], products[name], rtol=1e-6)


def test_wrong_input_is_explained():
    with pytest.raises(UnusableRadarError, match="need reflectivity"):
        reproc.column_products(opened(quantity="VRADH"))
    with pytest.raises(ParameterError, match=r"vil_layer.*in km"):
        reproc.column_products(opened(), vil_layer=[1000, 10_000])
    with pytest.raises(reproc.InputError, match="needs polar data"):
        reproc.column_products(reproc.ppi(opened()))
