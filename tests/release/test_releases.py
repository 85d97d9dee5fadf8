"""What each release stored still opens and resumes, and what it offered is still there."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import reproc
from tests.release.interface import interface
from tests.release.record import MISSING, codes
from tests.support.archives import dbz
from tests.support.campaigns import computed, without_report
from tests.support.in_process import invoke
from tests.support.outputs import assert_same, damage, values_in

RELEASES = sorted(Path(__file__).parent.glob("format-*"))

pytestmark = [
    pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name),
    pytest.mark.filterwarnings("ignore::reproc.ReprocWarning"),
]


def unpacked(release, folder):
    with tarfile.open(release / "stores.tar.xz") as tar:
        tar.extractall(folder, filter="data")
    return folder


def rerun(folder, name, scheduler, **options):
    with without_report():
        return reproc.run(
            folder / f"{name}.yaml", out=folder / f"out-{name}", scheduler=scheduler, **options
        )


def images():
    frames = np.array([dbz(codes(n, (4, 6))) for n in range(1, 25)])
    frames[MISSING - 1] = np.nan
    return frames


def hourly_sums(a=200):
    rates = (10 ** (images().astype(float) / 10) / a) ** (1 / 1.6)
    return np.ma.masked_invalid(rates.reshape(6, 4, 4, 6)).mean(1).filled(np.nan)


def test_the_cache_opens_whole(release, tmp_path):
    folder = unpacked(release, tmp_path)
    np.testing.assert_array_equal(reproc.open_stack(folder / "cache")["DBZH"], images())
    west = reproc.open_stack(folder / "out-volumes/cache/radar", source="west")
    for k in range(2):
        expected = [dbz(codes([n, k, ord("w")], (12, 6))) for n in range(1, 9)]
        np.testing.assert_array_equal(west[f"sweep_{k}"]["DBZH"], expected)


@pytest.mark.parametrize("name", ["images", "volumes"])
def test_a_rerun_computes_nothing_and_keeps_every_value(release, name, tmp_path, scheduler):
    folder = unpacked(release, tmp_path)
    before = values_in(folder / f"out-{name}")
    assert len(before) > 50
    assert set(computed(rerun(folder, name, scheduler, dry_run=True)).values()) == {0}
    for _ in range(2):
        assert set(computed(rerun(folder, name, scheduler)).values()) == {0}
    after = values_in(folder / f"out-{name}")
    for key, values in before.items():
        np.testing.assert_array_equal(after[key], values, err_msg=str(key))


@pytest.mark.long
def test_a_change_computes_only_what_it_touches(release, tmp_path, scheduler):
    folder = unpacked(release, tmp_path)
    before = xr.load_dataset(folder / "out-volumes/hourly.zarr", engine="zarr")["ACRR"]
    (folder / "volumes/west6.h5").unlink()
    counts = computed(rerun(folder, "volumes", scheduler))
    assert (counts["mosaic"], counts["hourly"], counts["classes"]) == (1, 1, 1)
    after = xr.load_dataset(folder / "out-volumes/hourly.zarr", engine="zarr")["ACRR"]
    assert after[0].equals(before[0])
    assert not after[1].equals(before[1])


@pytest.mark.long
def test_its_stack_serves_a_new_parameter(release, tmp_path, scheduler):
    folder = unpacked(release, tmp_path)
    rerun(folder, "images", scheduler, set={"steps.hourly.zr_a": 300})
    with xr.open_zarr(folder / "out-images/hourly.zarr") as stored:
        np.testing.assert_allclose(stored["ACRR"], hourly_sums(300), rtol=1e-6)


@pytest.mark.long
def test_a_trial_as_the_first_run_loses_nothing(release, tmp_path, scheduler):
    folder = unpacked(release, tmp_path)
    before = values_in(folder / "out-images")
    trial = {"steps.hourly.zr_a": 300, "period.end": "2024-06-02T00:00"}
    rerun(folder, "images", scheduler, set=trial)
    assert set(computed(rerun(folder, "images", scheduler)).values()) == {0}
    assert_same(values_in(folder / "out-images"), before)


@pytest.mark.long
def test_its_damaged_files_are_noticed(release, tmp_path, scheduler):
    out = unpacked(release, tmp_path) / "out-images"
    before = values_in(out)
    invoke("check", out)
    invoke("check", tmp_path / "cache")
    for pattern in "hourly.zarr/ACRR/c.0*", "hourly.zarr/x/c/0", "hourly.nc", "hourly/**/*.h5":
        damage(next(out.glob(pattern)), "cut")
    damage(out / "scores.csv", "cut")
    rerun(tmp_path, "images", scheduler)
    assert_same(values_in(out), before)
    damage(next(tmp_path.glob("cache/**/DBZH/c.*")), "flip")
    with pytest.raises(reproc.ReprocError, match="1 damaged"):
        invoke("check", tmp_path / "cache")


def test_the_interface_is_kept(release):
    then, now = json.loads((release / "interface.json").read_text()), interface()
    assert set(then["campaign"]) <= set(now["campaign"])
    for command, flags in then["commands"].items():
        assert flags.items() <= now["commands"][command].items()
        assert not any(now["commands"][command][f]["required"] for f in _new(now, then, command))
    for name, was in then["python"].items():
        assert set(was.get("bases", ())) <= set(now["python"][name].get("bases", ()))
        arguments = now["python"][name].get("arguments", {})
        assert was.get("arguments", {}).items() <= arguments.items(), name
        added = arguments.keys() - was.get("arguments", {}).keys()
        assert all(arguments[key]["default"] for key in added), name


def _new(now, then, command):
    return now["commands"][command].keys() - then["commands"][command].keys()
