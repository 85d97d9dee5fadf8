import numpy as np
import pytest

import reproc
from reproc.conventions.variables import how_of
from reproc.errors import ParameterError, UnusableRadarError
from tests.support.datasets import nothing_computes
from tests.support.volumes import of_dbz, opened, path_attenuation, series

TASK = "pl.imgw.radvolqc.att"
# With these, a gate of 1 km adds exactly the cap of 1 dB, whatever its reflectivity.
STEEP = {"ATT_a": 100, "ATT_b": 1}


def corrected(tree, **parameters):
    return reproc.correct_attenuation(tree, **parameters)["sweep_0"].to_dataset().isel(time=0)


def ray(dbz, rscale=1000.0, **parameters):
    result = corrected(of_dbz([[dbz] * 4], rscale=rscale), **parameters)
    return result.DBZH.values[0], result.QIND.values[0] if "QIND" in result else None


def coded(raw, **options):
    return opened([np.tile(raw, (4, 1))], elevations=[0.5], **options)


def test_one_gate_by_hand():
    # 50 dBZ is 48.625 mm/h, so the guess is 0.41408 dB. At 50.41408 dBZ, 51.611 mm/h.
    assert ray([50.0])[0] == pytest.approx([50 + 0.0044 * 51.611**1.17], abs=1e-4)


@pytest.mark.parametrize(
    ("gate_km", "parameters", "plain"),
    [
        (0.25, {}, {}),
        (2.0, {"wavelength": 3.2}, {"a": 0.0148, "b": 1.31}),
        (1.0, {"ATT_ZRa": 300, "ATT_ZRb": 1.4, "ATT_Refl": 30}, {"zr": (300, 1.4), "refl": 30}),
        (0.5, {"ATT_Last": 0.2, "ATT_Sum": 2.5}, {"last": 0.2, "total": 2.5}),
        (1.0, {"ATT_Last": 50, "ATT_Sum": 60}, {"last": 50, "total": 60}),
    ],
)
@pytest.mark.parametrize("storage", ["float32", "uint8", "uint16"])
def test_random_rays_follow_the_rule_gate_by_gate(gate_km, parameters, plain, storage):
    random = np.random.default_rng(1)
    gain, offset = (0.5, -32.0) if storage == "uint8" else (0.01, -327.68)
    peaks = random.uniform(0, 60, (45, 1))
    dbz = np.rint((peaks - random.uniform(0, 25, (45, 150))) / gain) * gain
    raw = np.rint((dbz - offset) / gain).astype(storage)
    state = random.integers(0, 12, dbz.shape)
    raw[state == 0], dbz[state == 0], raw[state == 1], dbz[state == 1] = 255, np.nan, 0, -np.inf
    tree = opened([raw], elevations=[0.5], rscale=gate_km * 1000, gain=gain, offset=offset)
    result = corrected(tree, **parameters)
    pia = np.array([path_attenuation(line, gate_km, **plain) for line in dbz])
    expected = dbz + (pia if storage == "float32" else np.floor(pia / gain + 0.5) * gain)
    if storage == "uint8":
        expected = np.minimum(expected, 95)
    np.testing.assert_allclose(result.DBZH, expected, rtol=0, atol=1e-4)
    levels = np.where(np.isnan(dbz), 0, np.floor(np.clip((5 - pia) / 4, 0, 1) * 254 + 0.5))
    np.testing.assert_array_equal(np.rint(result.QIND * 254), levels)


def test_the_cap_per_kilometre_scales_with_the_gate():
    assert ray([60.0] * 3, 250.0, **STEEP)[0].tolist() == [60.25, 60.5, 60.75]
    assert ray([60.0] * 3, 250.0, ATT_Last=2, **STEEP)[0].tolist() == [60.5, 61, 61.5]


def test_the_total_stops_at_its_cap_or_a_thousandth_below():
    assert ray([60.0] * 4, ATT_Sum=2.5, **STEEP)[0].tolist() == [61, 62, 62.5, 62.5]
    assert ray([60.0] * 3, ATT_Sum=2.0005, **STEEP)[0].tolist() == [61, 62, 62]


def test_weak_echo_is_raised_but_adds_nothing_and_the_other_states_stay():
    dbz, quality = ray([3.5, 4, 40, 40, 3.5, -np.inf, np.nan, 40], **STEEP)
    np.testing.assert_array_equal(dbz, [3.5, 5, 42, 43, 6.5, -np.inf, np.nan, 44])
    # 254 × (5 − PIA) / 4, with 190.5 and 63.5 rounded up.
    assert np.rint(quality * 254).tolist() == [254, 254, 191, 127, 127, 127, 0, 64]


def test_the_quality_ramp_has_its_own_limits():
    quality = ray([40.0] * 5, ATT_QI1=2, ATT_QI0=4, **STEEP)[1]
    assert quality.tolist() == [1, 1, 0.5, 0, 0]


def test_quality_only_leaves_the_data_and_lowers_the_index_from_the_first_rain():
    dbz, quality = ray([0, 40, 40, -np.inf], ATT_QCOn=False, ATT_QIUn=0.5, **STEEP)
    assert dbz.tolist() == [0, 40, 40, -np.inf]
    assert np.rint(quality * 254).tolist() == [254, 127, 95, 95]


def test_the_quality_field_can_be_left_out():
    dbz, quality = ray([40.0], ATT_QIOn=False, **STEEP)
    assert (dbz.tolist(), quality) == ([41], None)


def test_half_a_step_rounds_away_from_zero():
    result = corrected(coded(np.uint8([160, 160, 160])), ATT_Last=0.25, **STEEP)
    assert result.DBZH.values[0, 0].tolist() == 48.5  # 160.5, which numpy rounds down
    signed = coded(np.int16([-101]), gain=0.5, offset=100.0, nodata=32767, undetect=-32768)
    assert corrected(signed, ATT_Last=0.25, **STEEP).DBZH.values[0].tolist() == [49.5]


@pytest.mark.parametrize(
    ("dtype", "nodata", "undetect", "highest"),
    [("u1", 255, 0, 254), ("u1", 255, 254, 253), ("u1", 1, 0, 255), ("u2", 65535, 0, 65534)],
)
def test_overflow_stops_at_the_highest_valid_code(dtype, nodata, undetect, highest):
    offset = 60 - highest * 0.5
    raw = np.full(3, highest - 1, dtype)
    tree = coded(raw, offset=offset, nodata=nodata, undetect=undetect)
    assert corrected(tree, **STEEP).DBZH.values[0].tolist() == [60, 60, 60]


def test_th_is_corrected_only_without_dbzh():
    raw = np.full((4, 1), 160, np.uint8)
    tree = opened([{"TH": raw, "DBZH": raw}, {"TH": raw}, {"VRADH": raw}], elevations=[1, 2, 3])
    result = reproc.correct_attenuation(tree, **STEEP)
    first = {
        (name, quantity): float(values[0, 0, 0])
        for name, sweep in result.children.items()
        for quantity, values in sweep.data_vars.items()
        if quantity != "QIND"
    }
    assert first == {
        ("sweep_0", "DBZH"): 49,
        ("sweep_0", "TH"): 48,
        ("sweep_1", "TH"): 49,
        ("sweep_2", "VRADH"): 48,
    }
    with pytest.raises(UnusableRadarError, match="neither DBZH nor TH"):
        reproc.correct_attenuation(opened(quantity="VRADH"))


def test_the_task_is_appended_and_a_second_correction_refused():
    earlier = {"dataset1/data1/how/task": "pl.imgw.radvolqc.spike"}
    earlier["dataset1/data1/how/task_args"] = "SPIKE: x=1"
    once = reproc.correct_attenuation(opened(attrs=earlier))
    how = how_of(once["sweep_0"]["DBZH"])
    assert how["task"] == f"pl.imgw.radvolqc.spike; {TASK}"
    assert how["task_args"].startswith("SPIKE: x=1; ATT: ATT_QI1=1.0, ATT_QI0=5.0")
    assert how_of(once["sweep_0"]["QIND"])["task"] == TASK
    with pytest.raises(UnusableRadarError, match="already corrected"):
        reproc.correct_attenuation(once)


def test_a_quality_only_run_can_be_followed_by_the_correction():
    rated = reproc.correct_attenuation(opened(), ATT_QCOn=False, **STEEP)
    assert corrected(rated, **STEEP).identical(corrected(opened(), **STEEP))


def test_an_earlier_quality_index_is_multiplied():
    tree = coded(np.uint8([160] * 3), qind=np.full((4, 3), 0.5))
    assert corrected(tree, **STEEP).QIND.values[0, [0, 2]].tolist() == [0.5, 0.25]


def test_it_is_lazy_and_chunks_change_nothing():
    random = np.random.default_rng(2)
    trees = [opened(random.integers(0, 256, (36, 20), np.uint8)) for _ in range(5)]
    chunked = series(trees).chunk(time=2, azimuth=7, range=6)
    chunked["sweep_0"]["present"].load()
    with nothing_computes():
        result = reproc.correct_attenuation(chunked["sweep_0"].to_dataset())
    for time, tree in enumerate(trees):
        for name in ("DBZH", "QIND"):
            np.testing.assert_array_equal(result[name][time], corrected(tree)[name])


@pytest.mark.parametrize(
    "wrong",
    [
        {"ATT_Sum": -1},
        {"ATT_b": 0},
        {"ATT_QIUn": 1.5},
        {"ATT_QI0": 0.5},
        {"ATT_Last": float("nan")},
        {"ATT_QIOn": False, "ATT_QCOn": False},
        {"wavelength": 53},
    ],
)
def test_a_wrong_parameter_is_named(wrong):
    with pytest.raises(ParameterError) as caught:
        reproc.correct_attenuation(opened(), **wrong)
    assert caught.value.key == next(iter(wrong))
