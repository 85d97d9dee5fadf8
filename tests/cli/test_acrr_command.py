"""`reproc acrr`, and the same real hours through `reproc run`."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import reproc
from tests.support.campaigns import without_report
from tests.support.command import reproc_command
from tests.support.in_process import invoke
from tests.support.odim_files import DISTANCE_TASK, write_comp
from tests.support.rain import Archive

CAMPAIGN = Path(__file__).parents[2] / "campaigns/hourly-accumulation.yaml"
NAN = np.nan


def acrr(files, out, *more, end="20240601 010000", hours=1, per_hour=2):
    date, time = end.split()
    window = ["--date", date, "--time", time, "--hours", hours, "--images-per-hour", per_hour]
    return ["acrr", *map(str, [*files, *window, *more, "-o", out])]


def decoded(group, undetect=0.0):
    """With plain h5py."""
    raw, what = group["data"][()], group["what"].attrs
    values = np.where(raw == what["nodata"], NAN, raw * what["gain"] + what["offset"])
    return np.where(raw == what.get("undetect", NAN), undetect, values)


def field(path):
    with h5py.File(path) as file:
        return decoded(file["dataset1/data1"])


def cookbook(folder, times=("00:30", "01:00")):
    images = [
        ([[255, 111], [111, 0]], [[0, 0], [25, 50]]),
        ([[255, 111], [0, 111]], [[0, 100], [50, 100]]),
    ]
    return [
        write_comp(
            folder / f"{n}.h5", raw, time=f"2024-06-01T{t}", offset=-32.5, distance=np.uint8(km)
        )
        for n, (t, (raw, km)) in enumerate(zip(times, images, strict=True))
    ]


@pytest.mark.parametrize(("rule", "km"), [("mean", [50, 37.5, 75]), ("max", [100, 50, 100])])
def test_the_cookbooks_example(tmp_path, rule, km):
    reproc_command(*acrr(cookbook(tmp_path), tmp_path / "out.h5", "--distance", rule))
    with h5py.File(tmp_path / "out.h5") as file:
        data = file["dataset1/data1"]
        np.testing.assert_allclose(decoded(data), [[NAN, 0.99852], [0.49926, 0.49926]], atol=5e-6)
        assert data["quality1/how"].attrs["task"].decode() == DISTANCE_TASK
        np.testing.assert_allclose(decoded(data["quality1"]).ravel() / 1000, [NAN, *km])


@pytest.mark.parametrize("times", [("00:10", "00:25"), ("00:15", "00:45")])
def test_images_count_wherever_they_lie_in_the_window(tmp_path, times):
    invoke(*acrr(cookbook(tmp_path, times), tmp_path / "out"))
    np.testing.assert_allclose(field(tmp_path / "out")[1], 0.49926, atol=5e-6)


def test_a_window_of_any_length_and_end(tmp_path):
    archive = Archive(tmp_path / "odim", range(13))
    invoke(*acrr([archive.folder], tmp_path / "o.h5", end="20240601 0245", hours=1.5, per_hour=4))
    np.testing.assert_allclose(field(tmp_path / "o.h5"), archive.sums([2.75], 5400)[0], rtol=1e-6)


def test_an_unreadable_file_is_reported_and_counts_as_missing(tmp_path, capsys):
    archive = Archive(tmp_path, [1, 2, 4])
    (tmp_path / "3.h5").write_bytes(archive.write(3).read_bytes()[:900])
    del archive.codes[3]
    arguments = acrr(tmp_path.glob("?.h5"), tmp_path / "out.h5", "--accept", "75%", per_hour=4)
    with pytest.warns(reproc.ReprocWarning, match="3.h5 is skipped"):
        invoke(*arguments)
    assert "3 of 4 images" in capsys.readouterr().out
    np.testing.assert_allclose(
        field(tmp_path / "out.h5"), archive.sums([1], accept=0.75)[0], rtol=1e-6
    )
    with pytest.raises(reproc.InputError, match=r"3\.h5"):
        invoke(*arguments, "--strict")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"per_hour": 1}, "2 images lie in the window"),
        ({"end": "20240602 010000"}, "It holds:"),
        ({"end": "20241301 010000"}, "--date"),
        ({"end": "20240601 1"}, "--time"),
        ({"hours": 0.7}, "no whole number of images"),
    ],
)
def test_mistakes_are_named(tmp_path, options, words):
    with pytest.raises(reproc.InputError, match=words):
        invoke(*acrr(cookbook(tmp_path), tmp_path / "out.h5", **options))


def through_acrr(folder, out, end, per_hour, rules, scheduler):
    more = [word for key, value in rules.items() for word in (f"--{key}", value)]
    stamp = f"{np.datetime64(end).item():%Y%m%d %H%M%S}"
    invoke(*acrr([folder], out / "sum.h5", *more, end=stamp, per_hour=per_hour))
    return field(out / "sum.h5")


def through_run(folder, out, end, per_hour, rules, scheduler):
    changes = {f"steps.hourly.{key}": value for key, value in rules.items()}
    changes |= {
        "inputs.radar.archive": folder,
        "inputs.radar.quantity": rules.get("quantity", "DBZH"),
    }
    changes |= {"period.start": np.datetime64(end) - np.timedelta64(1, "h"), "period.end": end}
    with without_report():
        reproc.run(CAMPAIGN, out=out, set=changes, scheduler=scheduler)
    (path,) = out.glob("hourly/*/*/*/*.h5")
    np.testing.assert_array_equal(xr.open_zarr(out / "hourly.zarr")["ACRR"], [field(path)])
    return field(path)


@pytest.mark.parametrize("way", [through_acrr, through_run])
def test_operas_own_hourly_sum(samples, tmp_path, scheduler, way):
    rules = {"accept": 1, "quantity": "RATE"}
    ours = way(samples / "opera-nimbus", tmp_path, "2024-11-26T02:00", 4, rules, scheduler)
    theirs = field(samples / "opera-nimbus/T_PASH22_C_EUOC_20241126020000.hdf")
    assert np.isfinite(theirs).sum() == 2_146_901
    np.testing.assert_allclose(ours, theirs, atol=0.0051, rtol=0)


@pytest.mark.long
@pytest.mark.parametrize("way", [through_acrr, through_run])
@pytest.mark.parametrize(
    ("folder", "end", "rules", "wanted"),
    [
        (
            "opera-cirrus",
            "2024-11-26T02:00",
            {"accept": 1},
            (8423962, 3077144, 1782579.3, 1110.375),
        ),
        (
            *("opera-cirrus", "2024-11-26T02:00", {"accept": 1, "closed": "both"}),
            (8423962, 3119761, 1790584.8, 1074.840),
        ),
        ("fmi-1km", "2016-09-28T16:00", {}, (704916, 389511, 187160.4, 21.678)),
        ("fmi-1km", "2016-09-28T17:00", {}, (704916, 384186, 186792.5, 17.770)),
        ("fmi-1km", "2016-09-28T18:00", {}, (704916, 393434, 183680.7, 18.854)),
    ],
)
def test_the_reference_hours(samples, tmp_path, scheduler, way, folder, end, rules, wanted):
    ours = way(samples / folder, tmp_path, end, 12, rules, scheduler)
    total, greatest = np.nansum(ours, dtype=float), float(np.nanmax(ours))
    assert (
        np.isfinite(ours).sum(),
        (ours > 0).sum(),
        round(total, 1),
        round(greatest, 3),
    ) == wanted
