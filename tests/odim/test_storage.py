"""The ways in which HDF5 stores arrays and files, and the limits on them."""

import gzip
import io
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from reproc.odim import limits
from reproc.odim.reader import read_bytes, read_file
from tests.support.odim_files import comp_bytes, put, write_comp
from tests.support.odim_reading import comp, edited, refused, repaired

DATA = "dataset1/data1/data"
RAW = np.random.default_rng(0).integers(0, 200, (50, 70))


def assert_holds(file, expected):
    raster = file.fields[0].data.raster
    assert_array_equal(raster.read(), expected)
    pieces, covered = np.zeros(expected.shape), np.zeros(expected.shape, int)
    for row, column, block in raster.blocks():
        place = np.s_[row : row + block.shape[0], column : column + block.shape[1]]
        pieces[place] = block
        covered[place] += 1
        assert block.dtype == file.fields[0].data.encoding.dtype
    assert_array_equal(pieces, expected)
    assert_array_equal(covered, 1)


def with_array(make, shape=RAW.shape):
    def change(file):
        del file[DATA]
        make(file)

    return read_bytes(edited(comp_bytes(shape=shape), change), "c")


def copied(buffer, **options):
    with h5py.File(io.BytesIO(comp_bytes(RAW))) as old, h5py.File(buffer, "w", **options) as new:
        for name in old:
            old.copy(name, new)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "<u4", ">f4", "f8", "f2"])
@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"chunks": (16, 32)},
        {"chunks": (16, 32), "compression": "gzip"},
        {"chunks": (50, 70), "compression": "gzip", "shuffle": True},
        {"chunks": (64, 128), "maxshape": (None, None), "compression": "gzip"},
        {"chunks": (16, 32), "compression": "gzip", "fletcher32": True},
        {"compression": "lzf"},
    ],
)
def test_layouts_and_filters(dtype, storage):
    assert_holds(comp(RAW.astype(dtype), storage=storage), RAW)


@pytest.mark.parametrize("chunks", [(30, 50), (300, 400), (700, 900)])
def test_large_arrays_with_chunks_that_are_alike(chunks):
    raw = np.zeros((700, 900))
    raw[350:, 100:800] = 1
    raw[-50:, -70:] = RAW
    assert_holds(comp(raw, storage={"chunks": chunks, "compression": "gzip"}), raw)


def test_booleans_and_enumerations():
    assert_holds(comp(RAW > 100), RAW > 100)
    kinds = h5py.enum_dtype({"rain": 0, "snow": 1}, "i2")
    assert_holds(comp((RAW % 2).astype(kinds)), RAW % 2)


def test_unwritten_chunks_hold_the_fill_value():
    def make(file):
        options = {"chunks": (16, 32), "compression": "gzip", "fillvalue": 255}
        file.create_dataset(DATA, RAW.shape, "u1", **options)[:20, :20] = 7

    expected = np.full(RAW.shape, 255)
    expected[:20, :20] = 7
    assert_holds(with_array(make), expected)


def test_a_chunk_that_skipped_its_filter():
    def make(file):
        array = file.create_dataset(DATA, RAW.shape, "u1", chunks=RAW.shape, compression="gzip")
        array.id.write_direct_chunk((0, 0), RAW.astype("u1").tobytes(), filter_mask=1)

    assert_holds(with_array(make), RAW)


def test_a_compact_array():
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_layout(h5py.h5d.COMPACT)
    assert_holds(comp(RAW, storage={"dcpl": plist}), RAW)


@pytest.mark.parametrize("maxshape", [None, (50, None), (None, 70), (None, None)])
def test_the_newest_file_format(maxshape):
    buffer = io.BytesIO()
    copied(buffer, libver="latest")
    with h5py.File(buffer, "r+", libver="latest") as file:
        del file[DATA]
        file.create_dataset(DATA, data=RAW, chunks=(16, 32), maxshape=maxshape, compression="gzip")
    assert_holds(read_bytes(buffer.getvalue(), "c"), RAW)


def test_user_blocks_and_bulletin_headers(tmp_path):
    copied(tmp_path / "a", userblock_size=2048)
    bulletin = b"\x01\r\r\n123\r\r\nPABV21 EUOC 260100\r\r\n" + comp_bytes(RAW) + b"\r\r\n\x03"
    for content in ((tmp_path / "a").read_bytes(), bulletin):
        assert_holds(read_bytes(content, "c"), RAW)


def test_an_archive_is_not_taken_for_its_first_member(tmp_path):
    member = write_comp(tmp_path / "a.h5")
    with tarfile.open(tmp_path / "a.tar", "w", format=tarfile.USTAR_FORMAT) as tar:
        tar.add(member, "a.h5")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as bundle:
        bundle.write(member, "a.h5")
    for name in ("a.tar", "a.zip"):
        with refused("tar or zip"):
            read_file(tmp_path / name)


def test_gzip_is_told_by_content(tmp_path):
    (tmp_path / "anything").write_bytes(gzip.compress(comp_bytes(RAW)))
    assert_holds(read_file(tmp_path / "anything"), RAW)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html>404</html>", "not an HDF5 file"),
        (comp_bytes()[:-100], "cut short"),
        (gzip.compress(comp_bytes())[:-100], "cut short"),
    ],
    ids=["empty", "text", "cut", "cut gzip"],
)
def test_what_is_no_whole_hdf5_file(content, cause):
    with refused(cause):
        read_bytes(content, "c")


def test_a_wrong_path(tmp_path):
    with refused("no such file"):
        read_file(tmp_path / "absent.h5")
    with refused("folder"):
        read_file(tmp_path)


def test_damage_inside_a_chunk_is_found():
    content = bytearray(comp_bytes(RAW, storage={"chunks": RAW.shape, "compression": "gzip"}))
    with h5py.File(io.BytesIO(content)) as file:
        content[file[DATA].id.get_chunk_info(0).byte_offset + 900] ^= 1
    raster = read_bytes(bytes(content), "c").fields[0].data.raster
    with refused("damaged"):
        raster.read()
    with refused("damaged"):
        list(raster.blocks())


@pytest.mark.parametrize("shuffle", [False, True])
def test_chunks_of_several_megabytes_that_overhang_the_array(shuffle):
    raw = np.random.default_rng(0).integers(0, 200, (700, 900)).astype(">f8")
    storage = {"chunks": (650, 610), "compression": "gzip", "shuffle": shuffle}
    assert_holds(read_bytes(comp_bytes(raw, storage=storage), "c"), raw)


@pytest.mark.parametrize("size", [100, RAW.size + 1, 10**7])
def test_a_chunk_that_inflates_to_another_size(size):
    def make(file):
        array = file.create_dataset(DATA, RAW.shape, "u1", chunks=RAW.shape, compression="gzip")
        array.id.write_direct_chunk((0, 0), gzip.zlib.compress(bytes(size)))

    with refused("damaged"):
        with_array(make).fields[0].data.raster.read()


@pytest.mark.parametrize("way", ["link", "soft link", "storage", "virtual"])
def test_other_files_are_never_opened(tmp_path, way):
    other = str(write_comp(tmp_path / "other.h5", RAW))

    def make(file):
        if way == "link":
            file[DATA] = h5py.ExternalLink(other, DATA)
        elif way == "soft link":
            file["door"] = h5py.ExternalLink(other, "/")
            file[DATA] = h5py.SoftLink(f"/door/{DATA}")
        elif way == "storage":
            file.create_dataset(DATA, RAW.shape, "u1", external=[(other, 0, RAW.size)])
        else:
            layout = h5py.VirtualLayout(RAW.shape, RAW.dtype)
            layout[:] = h5py.VirtualSource(other, DATA, RAW.shape)
            file.create_virtual_dataset(DATA, layout)

    with refused("other file"):
        with_array(make)


def test_links_within_the_file_are_followed_and_cycles_are_harmless():
    def make(file):
        file["elsewhere"] = RAW
        file[DATA] = h5py.SoftLink("/elsewhere")
        file["dataset1/data1/quality1"] = file["dataset1"]
        file["dataset1/how"] = file["/"]
        file["dataset2"] = h5py.SoftLink("/dataset2")

    file = with_array(make)
    assert_holds(file, RAW)
    assert repaired(file, "circle")


@pytest.mark.parametrize(
    ("shape", "chunks"), [((90_000, 90_000), True), ((2, 10**9), True), ((4000, 4000), (1, 1))]
)
def test_huge_declared_arrays(shape, chunks):
    with refused("limit of"):
        with_array(lambda file: file.create_dataset(DATA, shape, "u1", chunks=chunks))


def test_too_many_groups():
    def multiply(file):
        put(file, "dataset1/data1/quality1/what", {"gain": 1.0})
        for number in range(2, 200):
            file[f"dataset1/data{number}"] = file["dataset1/data1"]
            file[f"dataset{number}"] = file["dataset1"]

    with refused("limit of 20,000 groups"):
        read_bytes(edited(comp_bytes(), multiply), "c")


def test_a_gzip_that_inflates_past_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    with refused("over the limit"):
        read_bytes(gzip.compress(bytes(2**21)), "c")
