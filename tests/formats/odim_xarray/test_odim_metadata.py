"""What written files say of themselves, and what commands say of the files that they read."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import reproc
from reproc.conventions.variables import how_attrs
from reproc.errors import ParameterError
from reproc.formats.odim_xarray.writing import odim_revision
from tests.support.campaigns import HOURLY, Project, computed
from tests.support.in_process import invoke
from tests.support.odim_files import write_comp, write_pvol
from tests.support.volumes import opened

# In 2.4, and in 2.3. 80 dBm are 100 kW.
UNITS = {
    "pulsewidth": (8e-7, 0.8),
    "RXbandwidth": (1.2e6, 1.2),
    "nomTXpower": (80.0, 100.0),
    "peakpwr": (90.0, 1000.0),
    "avgpwr": (50.0, 0.1),
    "gasattn": (1.6e-5, 0.016),
    "radhoriz": (250_000.0, 250.0),
    "minrange": (4000.0, 4.0),
    "maxrange": (40_000.0, 40.0),
    "melting_layer_top": (2500.0, 2.5),
    "melting_layer_bottom": (1800.0, 1.8),
    "beamwidth": (0.9, 0.9),
}
NEW, OLD = ({key: pair[n] for key, pair in UNITS.items()} for n in (0, 1))
SMALL = {"size": 8000}
WINDOW = ["--date", "20240601", "--time", "010000", "--hours", "1", "--images-per-hour", "2"]


def written(data, folder, group, **options):
    (path,) = reproc.write_odim(data, folder / "out.h5", **options)
    return attrs_of(path, group)


def attrs_of(path, group):
    with h5py.File(path) as file:
        return dict(file[group].attrs)


@pytest.mark.parametrize(
    ("version", "stated", "expected"),
    [
        ("2.4", NEW, OLD),
        ("2.4", OLD | {"nomTXpower": 250.0}, OLD | {"nomTXpower": 250.0}),  # only the label is new
        ("2.3", OLD | {"nomTXpower": 80.0}, OLD | {"nomTXpower": 80.0}),
        ("2.4", {"nomTXpower": 78.0}, {"nomTXpower": 63.0957344}),
    ],
)
def test_how_is_in_the_units_of_the_declared_version(tmp_path, version, stated, expected):
    volume = opened(version=version, wavelength=None, how={**stated, "frequency": 5.99584916e9})
    for data in volume, reproc.ppi(volume, grid=SMALL):
        how = written(data, tmp_path, "how")
        assert {key: how[key] for key in expected} == pytest.approx(expected)
        assert how["wavelength"] == pytest.approx(5)
        assert "frequency" not in how


def test_how_that_format_1_stored_is_converted_too(tmp_path):
    data = reproc.open_odim(write_comp(tmp_path / "a.h5"))
    assert odim_revision(data.assign_attrs(how_attrs(OLD))) == ""
    stored = data.assign_attrs(how_attrs(NEW))
    assert odim_revision(stored) == "how"
    how = written(stored, tmp_path, "how")
    assert {key: how[key] for key in OLD} == pytest.approx(OLD)


def test_column_products_are_a_comp_whose_vil_layer_is_two_doubles(tmp_path):
    columns = reproc.column_products(opened(), grid=SMALL).compute(scheduler="sync")
    assert written(columns, tmp_path, "what")["object"] == b"COMP"
    layer = attrs_of(tmp_path / "out.h5", "dataset3/what")["prodpar"]
    assert (layer.dtype, layer.tolist()) == (np.float64, [1000, 10000])
    assert reproc.open_odim(tmp_path / "out.h5")["VIL"].attrs["prodpar"] == "1000,10000"
    assert odim_revision(columns) == "object, prodpar"
    assert written(columns[["HGHT"]], tmp_path, "what")["object"] == b"IMAGE"
    assert odim_revision(columns[["HGHT"]]) == odim_revision(opened()) == ""


@pytest.mark.parametrize(
    ("own", "asked", "expected"),
    [
        ("NOD:aa", "ORG:247,CMT:Å, 2nd try", "ORG:247,CMT:Å, 2nd try"),
        ("ORG:1,NOD:aa", "ORG:247,{source}", "ORG:247,NOD:aa"),
        ("ORG:1", "ORG:247,{source}", "ORG:247"),
    ],
)
def test_the_source_of_an_output(tmp_path, own, asked, expected):
    assert (
        written(opened(source=own), tmp_path, "what", source=asked)["source"].decode() == expected
    )


def test_radars_under_one_source_keep_their_own_files(tmp_path):
    for name in "ab":
        (path,) = reproc.write_odim(opened(source=f"NOD:{name}"), tmp_path, source="ORG:247")
        assert attrs_of(path, "what")["source"] == b"ORG:247"
    assert len(list(tmp_path.rglob("*.h5"))) == 2


@pytest.mark.parametrize("source", ["", "OPERA", "ORG:", 247, "ORG:1\0"])
def test_what_is_no_source_is_refused(tmp_path, source):
    with pytest.raises(ParameterError, match="such as ORG:247"):
        reproc.write_odim(opened(), tmp_path / "out.h5", source=source)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["acrr", "att", "convection", "downscale"])
def test_commands_report_repairs_and_set_the_source(tmp_path, command):
    options = {"time": "2024-06-01T01:00", "offset": None, "gain": 0.125}
    path = tmp_path / "in.h5"
    if command in ("att", "convection"):
        write_pvol(path, **options)
    else:
        write_comp(path, quantity="RATE", **options)
    more = {"acrr": [*WINDOW, "--accept", "0.5"], "downscale": ["--factor", "2"]}.get(command, [])
    with pytest.warns(reproc.ReprocWarning, match="in.h5: what/gain or offset is missing"):
        invoke(command, path, *more, "--source", "ORG:247", "-o", tmp_path / "out.h5")
    assert attrs_of(tmp_path / "out.h5", "what")["source"] == b"ORG:247"


@pytest.mark.filterwarnings("error::reproc.ReprocWarning")
def test_acrr_names_the_repaired_files_of_its_window_only(tmp_path):
    for time, gain in ("00:00", None), ("00:30", 0.5), ("01:00", 0.5):
        write_comp(tmp_path / f"in/{time[:2]}{time[3:]}.h5", time=f"2024-06-01T{time}", gain=gain)
    arguments = ["acrr", tmp_path / "in", *WINDOW, "-o", tmp_path / "out.h5"]
    invoke(*arguments)
    assert_array_equal(reproc.open_odim(tmp_path / "out.h5")["ACRR"].round(2), 1)
    with pytest.warns(reproc.ReprocWarning, match="0000.h5: what/gain"):
        invoke(*arguments, "--closed", "both")


@pytest.mark.parametrize("date", ["2024.06.01", "1 Jun 2024"])
def test_acrr_takes_a_date_as_people_write_it(tmp_path, date):
    path = write_comp(tmp_path / "in.h5", time="2024-06-01T01:00")
    invoke("acrr", path, "--date", date, *WINDOW[2:], "--accept", "0.5", "-o", tmp_path / "out.h5")
    what = attrs_of(tmp_path / "out.h5", "what")
    assert (what["date"], what["time"]) == (b"20240601", b"010000")


@pytest.mark.long
def test_a_campaigns_source_rewrites_its_files_and_computes_nothing(tmp_path, scheduler):
    for time in "00:30", "01:00":
        write_comp(tmp_path / f"odim/{time[:2]}.h5", time=f"2024-06-01T{time}")
    project = Project(tmp_path, HOURLY.replace("[zarr]", "[zarr, odim]"), scheduler)
    assert computed(project.run()) == {"hourly": 1}
    assert computed(project.run(odim__source="ORG:247,CMT:again")) == {"hourly": 0}
    (path,) = (project.out / "hourly").rglob("*.h5")
    assert attrs_of(path, "what")["source"] == b"ORG:247,CMT:again"
