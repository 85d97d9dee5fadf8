import gzip

import h5py
import numpy as np
import pytest

import reproc
from reproc.errors import InputError, ReprocWarning
from tests.support.command import reproc_command
from tests.support.in_process import invoke
from tests.support.odim_files import write_pvol, write_scan

TASK = b"pl.imgw.radvolqc.att"
STEEP = "--set", "ATT_a=100", "--set", "att_b = 1"  # each gate adds the cap of 1 dB


def contents(path):
    """Every array and attribute, by its path."""
    found = {}

    def note(name, node):
        if isinstance(node, h5py.Dataset):
            found[name] = node[()]
        found.update({f"{name}@{key}": value for key, value in node.attrs.items()})

    with h5py.File(path) as file:
        note("", file)
        file.visititems(note)
    return found


def treated(path):
    """The arrays whose task is ATT."""
    held = contents(path)
    groups = [key[: -len("/how@task")] for key in held if key.endswith("/how@task")]
    return {g: held[f"{g}/data"] for g in groups if held[f"{g}/how@task"] == TASK}


@pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")
@pytest.mark.parametrize(
    ("source", "reference"),
    [
        ("att-reference/fake_att.h5", "fake_att_cor.h5"),
        ("volumes-belgium/bewid.pvol.hdf", "bewid.pvol.rave.h5"),
        ("volumes/40_20181220_060630.pvol.h5", "40_20181220_060630.pvol.rave.h5"),
    ],
)
def test_the_command_and_the_step_equal_rave(samples, tmp_path, source, reference):
    invoke("att", samples / source, "-o", tmp_path / "out.h5")
    ours, rave = treated(tmp_path / "out.h5"), treated(samples / "att-reference" / reference)
    step = reproc.correct_attenuation(reproc.open_odim(samples / source, quantity="DBZH")).compute()
    assert len(rave) == 2 * len(step.children)
    np.testing.assert_equal(ours, rave)
    decoded = reproc.open_odim(samples / "att-reference" / reference, quantity="DBZH")
    for name, sweep in decoded.children.items():
        np.testing.assert_array_equal(step[name].DBZH, sweep.DBZH)
        levels = np.rint(sweep.QIND * 254)
        np.testing.assert_array_equal(np.rint(step[name].QIND * 254), levels)


def test_the_samples_with_an_odd_wavelength(samples, tmp_path):
    out = tmp_path / "out.h5"
    with pytest.warns(ReprocWarning, match="wavelength is in metres"):
        invoke("att", samples / "quirks/rmi-pvol-wavelength-in-metres.hdf", "-o", out)
    assert b"ATT_a=0.0044, ATT_b=1.17" in contents(out)["dataset1/data1/how@task_args"]
    knmi = samples / "quirks/knmi-pvol-array-attributes.h5"
    with pytest.raises(InputError, match=r"knmi-pvol.*no wavelength.*--wavelength"):
        invoke("att", knmi, "-o", out)
    invoke("att", knmi, "--wavelength", 5.3, "-o", out)
    assert len(treated(out)) == 2 * 14


def test_everything_else_stays_as_it_was(tmp_path):
    raw = np.uint8([[160, 160, 0, 255]] * 8)
    attrs = {"how/own": np.float32([1, 2]), "dataset2/how/malfunc": "True"}
    source = write_pvol(tmp_path / "a.h5", {"TH": raw, "DBZH": raw}, qind=raw * 0.0, attrs=attrs)
    done = reproc_command("att", source, *STEEP, "-o", tmp_path / "b.h5")
    assert "2 sweeps, 32 gates raised" in done.stdout
    assert "dataset2/data2 is left as it was" in done.stderr
    before, after = contents(source), contents(tmp_path / "b.h5")
    changed = {key for key in before if repr(before[key]) != repr(after[key])}
    assert changed == {"dataset1/data2/data", "dataset3/data2/data"}
    added = {"/".join(key.split("/")[1:3]).partition("@")[0] for key in after.keys() - before}
    assert added == {"data2/how", "quality1/data", "quality1/how", "quality1/what"}
    assert after["dataset1/data2/data"][0].tolist() == [162, 164, 0, 255]
    assert after["dataset1/quality1/data"][0].tolist() == [255, 192, 192, 1]
    assert (
        after["dataset1/quality1/what@gain"] == -after["dataset1/quality1/what@offset"] == 1 / 254
    )


@pytest.mark.parametrize(
    ("dtype", "gain", "raw", "expected"),
    [
        ("u1", 0.25, [248, 252, 255], [252, 254, 255]),
        (">u2", 0.01, [8000, 8000, 0], [8100, 8200, 0]),
        ("u4", 1e-6, [80_000_001, 255], [81_000_001, 255]),
        ("f4", 1.0, [80.25, 255, np.nan, 80], [81.25, 255, np.nan, 82]),
        ("f8", 1.0, [80 + 2**-40, 0], [81 + 2**-40, 0]),
    ],
)
def test_th_of_any_type_keeps_its_type(tmp_path, dtype, gain, raw, expected):
    source = write_scan(tmp_path / "a.h5", np.array([raw] * 4, dtype), gain=gain, quantity="TH")
    invoke("att", source, *STEEP, "-o", tmp_path / "b.h5")
    result = treated(tmp_path / "b.h5")["dataset1/data1"]
    assert result.dtype == dtype
    np.testing.assert_array_equal(result[0], expected)


def test_rays_stay_in_their_stored_order(tmp_path):
    raw = np.zeros((8, 1), np.uint8)
    raw[1] = 160
    source = write_scan(tmp_path / "a.h5", raw, how={"astart": 180.0})
    with pytest.warns(ReprocWarning, match="clockwise from north"):
        invoke("att", source, *STEEP, "-o", tmp_path / "b.h5")
    assert treated(tmp_path / "b.h5")["dataset1/data1"][:3, 0].tolist() == [0, 162, 0]


def test_quality_only_then_the_correction_and_no_third_time(tmp_path):
    a, b, c = (tmp_path / name for name in ("a.h5.gz", "b.h5", "c.h5"))
    a.write_bytes(gzip.compress(write_scan(a, [[160]] * 4).read_bytes()))
    invoke("att", a, "--quality-only", *STEEP, "-o", b)
    assert contents(b)["dataset1/data1/data"][0] == 160
    assert {group: raw[0, 0] for group, raw in treated(b).items()} == {"dataset1/quality1": 230}
    invoke("att", b, *STEEP, "-o", c)
    expected = {"dataset1/data1": 162, "dataset1/quality1": 255}
    assert {group: raw[0, 0] for group, raw in treated(c).items()} == expected
    with pytest.raises(InputError, match=r"c\.h5.*already corrected"):
        invoke("att", c, "-o", b)


def test_the_xml_file_is_used(tmp_path):
    group = "<test><ATT_a>100</ATT_a><ATT_b>1</ATT_b><ATT_Last>2</ATT_Last></test>"
    (tmp_path / "r.xml").write_text(f"<radvol-options>{group}</radvol-options>")
    source = write_scan(tmp_path / "a.h5", [[160]] * 4, wavelength=None)
    invoke("att", source, "--params", tmp_path / "r.xml", "-o", tmp_path / "b.h5")
    assert treated(tmp_path / "b.h5")["dataset1/data1"][0] == 164


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "ATT_Sun=1"], "Did you mean 'ATT_Sum'"),
        (["--set", "ATT_Sum"], "NAME=VALUE"),
        (["--set", "ATT_Sum=1", "--set", "att_sum=2"], "given twice"),
        (["--set", "ATT_QCOn=1", "--quality-only"], "one or the other"),
        (["--params", "absent.xml"], r"absent\.xml: it cannot be read"),
        (["-o", "a.h5"], "also an input"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    before = write_scan("a.h5").read_bytes()
    with pytest.raises(InputError, match=cause):
        invoke("att", "a.h5", "-o", "b.h5", *arguments)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
