import h5py
import numpy as np
import pytest

import reproc
from reproc.cli.downscale import command
from tests.support.command import reproc_command
from tests.support.odim_files import write_comp

RAIN = {"quantity": "RATE", "gain": 1.0, "offset": 0.0}


def test_the_cookbooks_block_from_file_to_file(tmp_path):
    source = write_comp(tmp_path / "in.h5", [[1, 2, 3, 0], [4, 5, 6, 255], [7, 8, 9, 1]], **RAIN)
    done = reproc_command("downscale", source, "--factor", 2, "-o", tmp_path / "out.h5")
    assert "8 × 6 pixels" in done.stdout
    fine = reproc.open_odim(tmp_path / "out.h5").isel(time=0)
    np.testing.assert_allclose(fine["RATE"][2:4, 2:4], [[3, 4], [6, 7]], rtol=1e-6)
    np.testing.assert_array_equal(fine["RATE"][:4, 7], [0, 0, np.nan, np.nan])
    assert fine["QIND"][2, 2] == pytest.approx(0.95 / (1 + 20 / 8), abs=0.004)
    with h5py.File(source) as before, h5py.File(tmp_path / "out.h5") as after:
        old, new = before["where"].attrs, after["where"].attrs
        assert (new["xscale"], new["projdef"]) == (500, old["projdef"])
        for corner in ("UL_lon", "UL_lat", "LR_lon", "LR_lat"):
            assert new[corner] == pytest.approx(old[corner], abs=1e-8)


@pytest.mark.parametrize(
    ("field", "factor", "message"),
    [
        ({}, 2, "in.h5: DBZH is reflectivity"),
        (RAIN, 3, "--factor: the dynamic method"),
        ({**RAIN, "shape": (20, 20)}, 1024, "too many for one ODIM file"),
    ],
)
def test_mistakes_write_nothing(tmp_path, field, factor, message):
    source, target = write_comp(tmp_path / "in.h5", **field), tmp_path / "out.h5"
    with pytest.raises(reproc.InputError, match=message):
        command(str(source), factor, str(target))
    assert not target.exists()


def test_the_output_is_a_file_whatever_its_name(tmp_path):
    command(str(write_comp(tmp_path / "in.h5", [[1, 2]], **RAIN)), 2, str(tmp_path / "fine"))
    assert reproc.open_odim(tmp_path / "fine")["RATE"].shape == (1, 2, 4)
