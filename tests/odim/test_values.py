"""Encodings, quality fields, attribute forms and units."""

import h5py
import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from reproc.odim.reader import read_bytes
from tests.support.odim_files import add_field, comp_bytes, put, pvol_bytes
from tests.support.odim_reading import comp, edited, pvol, refused, repaired, values

RAW = [[0, 111], [255, 64]]
DBZ = [[-inf, 23.5], [nan, 0.0]]
NO_ENCODING = dict.fromkeys(("gain", "offset", "nodata", "undetect"))


def test_a_clean_file_has_three_states_and_needs_no_repair():
    file = comp(RAW)
    assert_array_equal(values(file.fields[0]), DBZ)
    assert (file.object, file.repairs) == ("COMP", ())


def test_each_attribute_is_taken_from_the_most_local_level():
    outer = {"what/gain": 9.0, "dataset1/what/gain": 0.5, "dataset1/what/offset": 7.0}
    assert_array_equal(values(comp(RAW, gain=None, attrs=outer).fields[0]), DBZ)


def test_groups_are_read_by_rising_number_across_gaps():
    def renumber(file):
        file.move("dataset1", "dataset9")
        file.move("dataset2", "dataset10")
        file.move("dataset3", "dataset12")
        file.move("dataset9/data1", "dataset9/data4")

    file = read_bytes(edited(pvol_bytes(elevations=[1, 2, 3]), renumber), "v")
    assert [field.geometry.elevation for field in file.fields] == [1, 2, 3]


def test_without_an_encoding_raw_is_the_value_and_nan_is_nodata():
    raw = np.array([[0, 1.5], [nan, inf]], np.float32)
    file = comp(raw, quantity="RATE", **NO_ENCODING, attrs={"Conventions": None})
    assert_array_equal(values(file.fields[0]), [[0, 1.5], [nan, nan]])


@pytest.mark.parametrize(
    ("dtype", "nodata", "undetect", "raw"),
    [
        ("f8", nan, inf, [nan, inf, 3]),
        ("f8", -9999, nan, [-9999, nan, 3]),
        ("f4", -9999.9, -8888.8, [-9999.9, -8888.8, 3]),
        ("u1", -1, 0, [255, 0, 3]),
        (">u2", -1, 0, [65535, 0, 3]),
        ("u4", 2**32 - 1, 0, [2**32 - 1, 0, 3]),
        ("u4", float(np.float32(2**32 - 1)), 0, [2**32 - 1, 0, 3]),
        (">i2", -32768, -32767, [-32768, -32767, 3]),
    ],
)
def test_codes_of_every_kind(dtype, nodata, undetect, raw):
    file = comp(np.array([raw], dtype), gain=1, offset=0, nodata=nodata, undetect=undetect)
    assert_array_equal(values(file.fields[0]), [[nan, -inf, 3]])
    assert file.fields[0].data.raster.read().dtype.isnative


def test_unsigned_codes_in_a_signed_array():
    file = comp(np.array([[0, 164, 255]], np.uint8).view(np.int8))
    assert_array_equal(values(file.fields[0]), [[-inf, 50, nan]])


def test_a_code_that_the_array_cannot_hold_masks_nothing():
    file = comp([[241, 0]], quantity="RATE", gain=1, offset=0, nodata=-9999)
    assert_array_equal(values(file.fields[0]), [[241, -inf]])
    assert repaired(file, "nodata does not fit")


def test_equal_codes_mean_undetect():
    file = pvol([[0, 255]], nodata=0)
    assert_array_equal(values(file.fields[0]), [[-inf, 95.5]])
    assert repaired(file, "same code")


def test_without_nodata_an_impossible_reflectivity_is_no_echo():
    assert_array_equal(values(comp(RAW, nodata=None).fields[0]), DBZ)


@pytest.mark.parametrize("gain", [0.0, nan, inf, "half", np.array([0.5, 1.0])])
def test_an_unusable_gain_is_named(gain):
    with refused("what/gain"):
        comp(attrs={"dataset1/data1/what/gain": gain})


def test_attributes_as_arrays_of_one_text_and_other_types():
    def retype(file):
        file["what"].attrs["date"] = 20240601
        file["what"].attrs["time"] = 500
        file["what"].attrs["source"] = np.bytes_("PLC:Härnösand,NOD:sehar".encode("latin-1"))
        file["dataset1/where"].attrs["nbins"] = 2.0
        file["dataset1/where"].attrs["elangle"] = np.array([0.3], ">f4")
        what = file["dataset1/data1/what"].attrs
        what["quantity"] = np.array(["dbzh "], h5py.string_dtype())
        what["gain"], what["offset"], what["nodata"] = "0.5", np.int8(-32), np.array([255], "u1")
        file["how"].attrs["note"] = np.bytes_(b"text\0junk")
        file["how"].attrs["empty"] = h5py.Empty("f8")
        file["how"].attrs["pointer"] = file.ref
        file["how"].attrs["samples"] = np.arange(500.0)
        put(file, "how/producer", {"wavelength": 99.0})

    file = read_bytes(edited(pvol_bytes(RAW, elevations=[0.5]), retype), "v")
    field = file.fields[0]
    assert_array_equal(values(field), DBZ)
    assert (field.quantity, field.time, field.geometry.elevation) == ("DBZH", 1717200300, 0.3)
    assert field.how == {"wavelength": 5.3, "note": "text"}
    assert file.source == "PLC:Härnösand,NOD:sehar"


@pytest.mark.parametrize(
    ("source", "kind", "identity"),
    [
        ("WMO:06475,RAD:BX43,NOD:behel", "IMAGE", "behel"),
        ("RAD:NL51;PLC:nldhl", "IMAGE", "RAD:NL51"),
        (" WMO: 2975 , PLC:Vantaa, Finland", "IMAGE", "WMO:02975"),
        ("WMO:00000,NOD:,PLC:Site", "IMAGE", "PLC:Site"),
        ("ORG:215, CTY:644, CMT:A (B)", "COMP", "ORG:215"),
        ("NOD:behel,NOD:bejab,CTY:605", "COMP", "CTY:605"),
        ("NOD:behel,NOD:bejab", "COMP", "unknown"),
        ("NOD:FIVAN,ORG:86", "COMP", "fivan"),
        (None, "COMP", "unknown"),
    ],
)
def test_the_source_is_identified(source, kind, identity):
    assert comp(source=source, object=kind).source_id == identity


@pytest.mark.parametrize(
    ("conventions", "version", "metres"),
    [
        ("ODIM_H5/2_4", None, 10),
        ("ODIM_H5/V2.2", None, 10_000),
        (None, "H5rd 2.3", 10_000),
        (None, "H5rad 2.4", 10),
        ("ODIM_H5/V2_4", "H5rad 2.2", 10),
        (None, None, 10_000),
    ],
)
def test_versions_however_spelt_set_the_unit(conventions, version, metres):
    file = pvol(rstart=10.0, attrs={"Conventions": conventions, "what/version": version})
    assert file.fields[0].geometry.rstart == metres


@pytest.mark.parametrize(
    ("version", "stated", "is_repair"),
    [("2.2", 0.5, False), ("2.4", 500.0, False), ("2.2", 500.0, True), ("2.4", 0.5, True)],
)
def test_rstart_is_checked_for_plausibility(version, stated, is_repair):
    file = pvol(version=version, rstart=stated)
    assert file.fields[0].geometry.range[0] == 1000
    assert repaired(file, "rstart") == is_repair


@pytest.mark.parametrize("version", ["2.3", "2.4"])
@pytest.mark.parametrize(
    ("raw", "gain"),
    [(np.uint8(90), 100), (np.uint8(90), 0.1), (np.uint16(9000), 1), (np.float32(9), 1)],
)
def test_echo_tops_come_in_km(version, raw, gain):
    tops = np.array([[raw, 0, 255]], raw.dtype)
    file = comp(tops, quantity="HGHT", gain=gain, offset=0, version=version)
    assert_allclose(values(file.fields[0]), [[9, -inf, nan]], rtol=1e-6)
    assert repaired(file, "HGHT") == ((float(raw) * gain > 100) != (version == "2.4"))


@pytest.mark.parametrize(
    ("how", "centimetres"),
    [
        ({"wavelength": 0.053}, 5.3),
        ({"frequency": 5.6e9}, 5.35344),
        ({"frequency": 5.6, "wavelength": 0.0}, 5.35344),
        ({}, None),
    ],
)
def test_wavelength(how, centimetres):
    found = pvol(wavelength=None, how=how).fields[0].wavelength
    assert (found and round(found, 5)) == centimetres


def test_quality_fields_have_their_own_scaling():
    bare = {"dataset1/data1/quality1/what/offset": None, "dataset1/what/offset": -32.0}
    distance = np.array([[0, 1], [255, 3]], np.uint8)
    file = comp(RAW, distance=distance, distance_gain=2000, qind=np.eye(2), attrs=bare)
    assert_array_equal(values(file.fields[0], "distance"), [[0, 2000], [510_000, 6000]])
    assert_array_equal(values(file.fields[0], "QIND"), np.eye(2))


def test_quality_groups_without_a_known_task_are_passed_over():
    file = comp(RAW, qind=np.eye(2, dtype=bool), attrs={"dataset1/data1/quality1/how/task": None})
    assert (file.fields[0].companions, file.repairs) == ({}, ())


@pytest.mark.parametrize("path", ["dataset1/data2", "dataset2/data1", "dataset1/quality1"])
def test_qind_accompanies_the_field_wherever_it_is(path):
    def add(file):
        add_field(file, path, np.eye(2), quantity="QIND", **NO_ENCODING)

    shared = {"dataset1/what/gain": 0.5}
    (field,) = read_bytes(edited(comp_bytes(RAW, attrs=shared), add), "c").fields
    assert_array_equal(values(field, "QIND"), np.eye(2))


def test_qind_alone_is_a_field():
    assert comp(quantity="QIND").fields[0].quantity == "QIND"


def test_a_quality_field_of_another_size_is_left_out():
    file = comp(RAW, qind=np.eye(3))
    assert not file.fields[0].companions
    assert repaired(file, "quality field is left out")


def test_twin_fields_are_variants():
    file = read_bytes(edited(comp_bytes(), lambda f: f.copy("dataset1", "dataset2")), "c")
    assert [field.variant for field in file.fields] == [1, 2]
    assert repaired(file, "the first is used")


@pytest.mark.parametrize("flag", ["True", "true", 1, np.True_])
def test_forecasts_and_malfunctions_are_marked(flag):
    assert "forecast" in comp(how={"simulated": flag}).fields[0].unusable
    file = pvol(elevations=[1, 2], how={"malfunc": flag}, attrs={"dataset1/how/malfunc": "False"})
    assert ["malfunction" in field.unusable for field in file.fields] == [False, True]


def test_one_broken_sweep_leaves_the_others():
    file = pvol(elevations=[1, 2, 3], attrs={"dataset2/where/rscale": None})
    assert [field.geometry.elevation for field in file.fields] == [1, 3]
    assert repaired(file, "where/rscale is missing")


def test_an_object_that_is_a_product_name():
    assert comp(object="RAD_NL25_ETH_NA").object == "COMP"
    assert pvol(object=None, elevations=[1, 2]).object == "PVOL"


def test_other_objects_and_other_hdf5_are_refused():
    with refused("vertical profile"):
        pvol(object="VP")
    with refused("not ODIM_H5"):
        read_bytes(edited(comp_bytes(), lambda file: file.clear()), "c")


@pytest.mark.parametrize(("stated", "text"), [("", ""), (500.0, "500"), ("1.50, 2", "1.5,2")])
def test_prodpar_is_in_its_shortest_form(stated, text):
    assert comp(prodpar=stated).fields[0].prodpar == text
