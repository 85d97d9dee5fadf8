import numpy as np
import pytest

import reproc
from reproc.conventions.variables import how_of
from reproc.errors import InputError, ParameterError
from tests.support.datasets import frames, nothing_computes
from tests.support.volumes import opened

DRY, UNSEEN = -np.inf, np.nan


def radar(name, values, distance, **options):
    distance = np.broadcast_to(distance, np.shape(values))
    return frames(values, distance=distance, **options).assign_attrs(source_id=name)


@pytest.mark.parametrize(
    ("method", "dbz", "distance"),
    [
        ("nearest", [10, DRY, 30, UNSEEN, 5], [1, 1, 2, UNSEEN, 2]),
        ("maximum", [20, 20, 30, UNSEEN, 5], [2, 2, 2, UNSEEN, 2]),
        ("quality", [20, DRY, 30, UNSEEN, 5], [2, 1, 2, UNSEEN, 2]),
    ],
)
def test_which_radar_a_pixel_takes(method, dbz, distance):
    a = radar("a", [[[10, DRY, UNSEEN, UNSEEN, 5]]], [1, 1, 1, 1, 3], QIND=[[[0.2, 1, 1, 1, 1]]])
    b = radar("b", [[[20, 20, 30, UNSEEN, 5]]], 2, QIND=[[[0.9, 0.9, 0, 1, 1]]])
    with nothing_computes():
        result = reproc.composite([a, b], method=method)
    np.testing.assert_array_equal(result.DBZH[0, 0], dbz)
    np.testing.assert_array_equal(result.distance[0, 0], distance)
    assert result.QIND[0, 0, 2] == 0
    tiled = reproc.composite([b.chunk(x=3), a.chunk(x=2)], method=method)
    assert tiled.compute().identical(result.compute())


def test_a_missing_radar_leaves_its_area_to_its_neighbour(tmp_path):
    near = radar("near", [[[10.0]], [[UNSEEN]]], 1).assign_coords(present=("time", [True, False]))
    far = radar("far", np.full((3, 1, 1), 20), 2)
    result = reproc.composite([near, far])
    assert result.DBZH.values.ravel().tolist() == [10, 20, 20]
    written = [reproc.open_odim(path) for path in reproc.write_odim(result, tmp_path / "out")]
    assert [how_of(one)["nodes"] for one in written] == ["'far', 'near'", "'far'", "'far'"]
    assert {one.attrs["object"] for one in written} == {"COMP"}
    assert [one.distance.item() for one in written] == [1, 2, 2]


def test_single_files_stamped_seconds_apart_are_one_time():
    trees = [opened(time=f"2024-06-01T00:05:{s}", source=f"NOD:r{s}") for s in ("04", "22")]
    result = reproc.composite([reproc.ppi(tree) for tree in trees])
    assert list(result.time.values) == [np.datetime64("2024-06-01T00:05")]


def test_radars_that_do_not_go_together_are_refused():
    here, there = reproc.ppi(opened()), reproc.ppi(opened(lon=11.0, source="NOD:other"))
    with pytest.raises(InputError, match=r"different grids.*other has.*`grid`"):
        reproc.composite([here, there])
    with pytest.raises(ParameterError, match="quality needs QIND, which test lacks"):
        reproc.composite([here], method="quality")
    with pytest.raises(InputError, match="same quantities"):
        reproc.composite([here, here.rename(DBZH="RATE")])
    sums = [radar("a", [[[1.0]]], 1, quantity="ACRR", cadence=c) for c in (300, 3600)]
    with pytest.raises(InputError, match="different periods"):
        reproc.composite(sums)
