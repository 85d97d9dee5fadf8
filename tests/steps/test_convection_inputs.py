"""The standard+ variant: satellite, lightning and model fields beside the radar's."""

import numpy as np
import pytest

import reproc
from reproc.errors import ReprocWarning
from reproc.geometry.grid import Grid
from tests.support.datasets import LAEA, frames, nothing_computes

# (30 dBZ, 4 km, 0.5 kg/m²) has the memberships 0.78, 0.20307, 0, 1 and 0.41, 0.79693, 17/37, 0.
RADAR = np.array([0.312 + 0.020307 + 0.1, 0.164 + 0.079693 + 0.05 * 17 / 37])
AROUND = Grid("EPSG:4326", 9.0, 56.0, 0.5, 0.5, 4, 4)


def radar(count=1):
    ones = np.ones((count, 4, 4))
    return frames(30 * ones, HGHT=4 * ones, VIL=0.5 * ones, first="2024-06-01T12:00")


def field(values, first="2024-06-01T12:00", cadence=900, grid=AROUND):
    values = np.reshape(values, (-1, 1, 1)) if np.ndim(values) < 2 else values
    return frames(values * np.ones((1, *grid.shape)), "X", first, cadence, grid)


def quality(*terms):
    convective, stratiform = RADAR + np.sum(terms, axis=0)
    return (abs(convective - stratiform) / (convective + stratiform)) ** 0.5


@pytest.mark.parametrize(
    ("key", "value", "term"),
    [
        ("cloud_type", 14, (0.09, 0.01)),
        ("cloud_type", 7, (0, 0)),
        ("lightning", 1, (0.1485, 0.0015)),
        ("cape", 1250, (0.0375, 0.0125)),
        ("cape", np.nan, (0, 0)),
        ("total_totals", 44, (0.0125, 0.0375)),
    ],
)
def test_any_other_input_brings_the_standard_plus_weights(key, value, term):
    with nothing_computes():
        result = reproc.classify_convection(radar(), **{key: field(value)})
    np.testing.assert_allclose(result.QIND, quality(term), atol=1e-5)


def test_all_inputs_together_can_turn_the_class():
    inputs = {"cloud_type": 19, "lightning": 0, "cape": 0, "total_totals": 30}
    result = reproc.classify_convection(radar(), **{k: field(v) for k, v in inputs.items()})
    expected = quality((0, 0.1), (0, 0.15), (0.025, 0.025), (0, 0.05))
    np.testing.assert_allclose(result.QIND, expected, atol=1e-5)
    assert (result.CLASS == 1).all()
    assert (reproc.classify_convection(radar(), lightning=field(2)).CLASS == 2).all()


def test_overshooting_tops_count_only_with_a_weight():
    with pytest.warns(ReprocWarning, match="no weight"):
        unweighted = reproc.classify_convection(radar(), overshooting_tops=field(60))
    np.testing.assert_allclose(unweighted.QIND, quality(), atol=1e-5)
    weights = {"OvershootingTops_weightC": 0.2, "OvershootingTops_weightS": 0.1}
    weighted = reproc.classify_convection(radar(), overshooting_tops=field(60), **weights)
    np.testing.assert_allclose(weighted.QIND, quality((0.2, 0.05)), atol=1e-5)


def test_the_latest_frame_counts_up_to_its_maximum_age():
    clouds = field([14, 19], first="2024-06-01T12:05", cadence=600)
    with pytest.warns(ReprocWarning, match="`cloud_type` has no frame in the 10 ?min"):
        result = reproc.classify_convection(
            radar(7).chunk(time=3), cloud_type=clouds, satellite_max_age="10min"
        )
    terms = [(0, 0), *[(0.09, 0.01)] * 2, *[(0, 0.1)] * 3, (0, 0)]
    np.testing.assert_allclose(result.QIND[:, 0, 0], list(map(quality, terms)), atol=1e-5)


def test_strikes_on_a_finer_grid_are_added_up():
    strikes = np.zeros((16, 16))
    strikes[0, 3] = strikes[4, 4] = strikes[7, 6] = 1
    fine = field(strikes, grid=Grid(LAEA, 0.0, 0.0, 250.0, 250.0, 16, 16))
    found = reproc.classify_convection(radar(), lightning=fine).QIND.values[0].diagonal()[:3]
    expected = [quality(term) for term in [(0.1485, 0.0015), (0.15, 0), (0, 0.15)]]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_cloud_classes_are_never_averaged_and_drop_out_beyond_their_grid():
    clouds = field([[14, 19]], grid=Grid(LAEA, 0.0, 0.0, 1400.0, 4000.0, 2, 1))
    found = reproc.classify_convection(radar(), cloud_type=clouds).QIND.values[0, 0]
    expected = [quality(term) for term in [(0.09, 0.01), (0, 0.1), (0, 0.1), (0, 0)]]
    np.testing.assert_allclose(found, expected, atol=1e-5)
