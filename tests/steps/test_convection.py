import numpy as np
import pytest
from scipy import ndimage

import reproc
from reproc.algorithms import convection
from reproc.conventions.variables import how_of
from reproc.errors import InputError, ParameterError
from reproc.geometry.grid import Grid
from tests.support.convection_reference import classify_with_scipy
from tests.support.datasets import LAEA, frames, nothing_computes


def images(dbz, etop, vil, shape=(1, 5, 5), **options):
    dbz, etop, vil = (np.broadcast_to(field, shape) for field in (dbz, etop, vil))
    return frames(dbz, HGHT=etop, VIL=vil, **options)


def middle(data, **parameters):
    result = reproc.classify_convection(data, **parameters).isel(time=0, y=2, x=2).compute()
    return result.CLASS.item(), pytest.approx(result.QIND.item(), abs=5e-5)


def storms(grid):
    """Cells of all sizes, down to single pixels, with dry areas and gaps."""
    random = np.random.default_rng(3)
    noise = ndimage.gaussian_filter(random.normal(size=grid.shape), 2)
    dbz = np.rint(24 + 12 * noise / noise.std() + random.normal(0, 5, grid.shape))
    etop, vil = np.clip(dbz / 5 - 1, 0, None), np.where(dbz > 12, 10 ** (dbz / 20 - 1.7), 0)
    dbz[dbz < 8] = -np.inf
    for field in (dbz, etop, vil):
        field[random.random(grid.shape) < 0.02] = np.nan
    return images(dbz, etop, vil, (1, *grid.shape), grid=grid)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [((20, 3, 0.1), (1, 0.8063)), ((30, 4, 0.5), (1, 0.1188)), ((35, 6, 1.0), (2, 0.8506))],
)
def test_the_worked_values(fields, expected):
    assert middle(images(*fields)) == expected


def _etop(km):
    share = convection.etop_share(np.float64(km))
    return share, 1 - share


def _other(term):
    return lambda value: convection.MEMBERSHIPS[term](np.array([value]))[:, 0]


MEMBERSHIPS = {
    "MaxPar": (
        convection.max_shares,
        {-5: (0, 0.65), 25: (0.665, 0.65), 25.5: (0.6765, 0.599), 39: (0.987, 0.032), 40: (1, 0)},
    ),
    "EtopPar": (_etop, {0: (0.041, 0.959), 5: (0.30295, 0.69705), 8: (1, 0), 20: (1, 0)}),
    # At 40 dBZ the break points are 5, 7.4 and 11 dB.
    "MaxDiff": (
        lambda excess: convection.max_diff_shares(excess, 40.0),
        {0: (1, 0), 5: (1, 0), 6.2: (0.5, 0), 7.4: (0, 0), 9.2: (0, 0.5), 11: (0, 1), 20: (0, 1)},
    ),
    # At 2 kg/m² they are 4.55, 5.85 and 6.95.
    "VilDiff": (
        lambda ratio: convection.vil_diff_shares(ratio, 2.0),
        {1: (1, 0), 4.55: (1, 0), 5.2: (0.5, 0), 5.85: (0, 0), 6.4: (0, 0.5), 6.95: (0, 1)},
    ),
    "CloudType": (
        _other("CloudType"),
        {
            14: (0.9, 0.1),
            19: (0, 1),
            **dict.fromkeys([6, 8, 10, 12, 15, 16, 17, 18], (0.5, 0.5)),
            **dict.fromkeys([0, 1, 2, 3, 4, 20], (0, 0)),
            **dict.fromkeys([5, 7, 9, 11, 13, 21], (np.nan, np.nan)),
        },
    ),
    "Lightning": (_other("Lightning"), {0: (0, 1), 1: (0.99, 0.01), 2: (1, 0), 30: (1, 0)}),
    "CAPE": (
        _other("CAPE"),
        {0: (0.5, 0.5), 1000: (0.5, 0.5), 1250: (0.75, 0.25), 1500: (1, 0), 4000: (1, 0)},
    ),
    "TotalTotals": (
        _other("TotalTotals"),
        {30: (0, 1), 42: (0, 1), 44: (0.25, 0.75), 50: (1, 0), 60: (1, 0)},
    ),
    "OvershootingTops": (
        _other("OvershootingTops"),
        {0: (0.5, 1), 50: (0.5, 1), 55: (0.75, 0.75), 60: (1, 0.5), 90: (1, 0.5)},
    ),
}


@pytest.mark.parametrize("term", MEMBERSHIPS)
def test_each_membership_at_its_break_points(term):
    shares, expected = MEMBERSHIPS[term]
    found = [shares(float(value)) for value in expected]
    np.testing.assert_allclose(found, list(expected.values()), atol=1e-5)


def test_undetect_counts_as_zero_and_nodata_drops_out():
    # At 35 dBZ, Z gives 0.2685 and 0.06, and ΔZ gives 0.4 and 0.
    assert middle(images(35, np.nan, np.nan)) == (2, (0.6085 / 0.7285) ** 0.5)
    convective, stratiform = 0.6685 + 0.15 * 0.041, 0.06 + 0.15 * 0.959 + 0.15
    quality = ((convective - stratiform) / (convective + stratiform)) ** 0.5
    assert middle(images(35, 0, 0)) == (2, quality)
    result = reproc.classify_convection(images([-np.inf, np.nan], 0, 0, (1, 1, 2)))
    np.testing.assert_array_equal(result.CLASS[0, 0], [0, np.nan])
    assert result.QIND.isnull().all()


def test_the_reflectivity_threshold_and_the_weights():
    assert middle(images(35, 6, 1), ThresholdConv=35) == (2, 0.8506)
    assert middle(images(35, 6, 1), ThresholdConv=35.5) == (1, 0.8506)
    # The stratiform membership of Z is 0.2: 2 + 0.0822 against 0.8863.
    assert middle(images(35, 6, 1), MaxPar_weightS=10) == (1, (1.19591 / 2.9685) ** 0.5)


@pytest.mark.parametrize(("pixels", "area", "code"), [(4, 4, 2), (3, 4, 1), (3, 3, 2), (1, 0, 2)])
def test_an_area_counts_diagonal_neighbours_across_tiles(pixels, area, code):
    dbz = np.where(np.diag(np.arange(5) < pixels), 50, -np.inf)
    data = images(dbz, 10, 5).chunk(y=1, x=2)
    result = reproc.classify_convection(data, ThresholdAreaConv=area, ConvRadius=0.5)
    assert result.CLASS.values[0].diagonal().tolist() == [code] * pixels + [0] * (5 - pixels)


@pytest.mark.parametrize(
    ("dx", "dy", "radius", "area"), [(1, 1, 11, 4), (0.5, 1.5, 11, 4), (2, 0.7, 5, 30)]
)
def test_it_equals_the_plain_rules_on_any_pixels_and_tiles(dx, dy, radius, area):
    data = storms(Grid(LAEA, 0.0, 0.0, dx * 1000, dy * 1000, 70, 60))
    parameters = {"ConvRadius": radius, "ThresholdAreaConv": area}
    whole = reproc.classify_convection(data, **parameters).compute()
    fields = [data[name].values[0] for name in ("DBZH", "HGHT", "VIL")]
    classes, quality = classify_with_scipy(*fields, dx, dy, radius, area)
    assert np.nansum(classify_with_scipy(*fields, dx, dy, radius, 0)[0] - classes) > 10
    np.testing.assert_array_equal(whole.CLASS[0], classes)
    np.testing.assert_allclose(whole.QIND[0] ** 2, quality**2, atol=1e-4)
    with nothing_computes():
        tiled = reproc.classify_convection(data.chunk(y=13, x=17), **parameters)
    assert tiled.compute().identical(whole)


def test_a_grid_in_degrees_is_measured_in_kilometres():
    # At 60° north these pixels are 1.112 km square.
    data = storms(Grid("EPSG:4326", 10.0, 60.2, 0.02, 0.01, 50, 40))
    whole = reproc.classify_convection(data).compute()
    fields = [data[name].values[0] for name in ("DBZH", "HGHT", "VIL")]
    np.testing.assert_array_equal(whole.CLASS[0], classify_with_scipy(*fields, 1.112, 1.112)[0])
    assert reproc.classify_convection(data.chunk(y=9, x=21)).compute().identical(whole)


def test_any_codes_stay_apart_from_nodata_and_undetect_in_the_file(tmp_path):
    data = images([50, 50, 10, -np.inf, np.nan], 10, 5)
    result = reproc.classify_convection(data, CodeC=255, CodeS=254)
    again = reproc.open_odim(reproc.write_odim(result, tmp_path / "classes.h5")[0])
    np.testing.assert_array_equal(again.CLASS[0, 0], [255, 255, 254, 0, np.nan])
    assert (again.CLASS.flag_values, again.CLASS.flag_meanings) == (
        [254, 255],
        "stratiform convective",
    )
    for field in (again.CLASS, again.QIND):
        assert how_of(field)["task"] == "pl.imgw.product2d.convection"
        expected = "ThresholdConv=25, ThresholdAreaConv=4, ConvRadius=11, CodeC=255, CodeS=254"
        assert f"{expected}, MaxPar_weightC=0.3" in how_of(field)["task_args"]


@pytest.mark.parametrize(
    "wrong",
    [{"CodeC": 0}, {"CodeC": 2.5}, {"CodeS": 2}, {"ConvRadius": 11_000}, {"CAPE_weightC": -1}],
)
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(ParameterError) as caught:
        reproc.classify_convection(images(30, 4, 1), **wrong)
    assert caught.value.key == next(iter(wrong))


def test_a_missing_image_is_named():
    data = images(30, 4, 1)
    with pytest.raises(ParameterError, match="there is no VIL"):
        reproc.classify_convection(data.drop_vars("VIL"))
    with pytest.raises(InputError, match="needs MAX"):
        reproc.classify_convection(data.drop_vars("DBZH"))
    with pytest.raises(ParameterError, match="Use regrid"):
        reproc.classify_convection(data, vil=data.isel(x=slice(1, None)))


@pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")
@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("volumes/40_20181220_060630.pvol.h5", 0.24),
        ("volumes/IDR66_20141206_094829.vol.h5", 0.17),
        ("volumes-behel-series/20200207130000.rad.behel.pvol.dbzh.scanz.hdf", 0),
    ],
)
def test_the_convective_share_of_real_volumes(samples, name, share):
    tree = reproc.open_odim(samples / name, quantity="DBZH")
    columns = reproc.column_products(tree, grid={"size": 300_000}, method="nearest").compute()
    classes = reproc.classify_convection(columns).CLASS.values
    assert np.mean(classes[classes > 0] == 2) == pytest.approx(share, abs=0.005 if share else 0)
    if share:
        assert np.mean(classes[columns.DBZH >= 45] == 2) > 0.98
