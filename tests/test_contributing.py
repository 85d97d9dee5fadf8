"""The step that CONTRIBUTING.md adds works, and the places that it names exist."""

import re
import shutil
import subprocess
import sys

import numpy as np
import xarray as xr

from tests.docs.desk import ROOT, blocks_in
from tests.support.odim_files import write_comp

PAGE = (ROOT / "CONTRIBUTING.md").read_text("utf-8")


def test_its_step_runs_in_a_campaign(tmp_path):
    blocks = dict(blocks_in(PAGE))
    shutil.copytree(ROOT / "reproc", tmp_path / "reproc")
    (tmp_path / "reproc/steps/cap.py").write_text(blocks["python"])
    (tmp_path / "cap.yaml").write_text(blocks["yaml"])
    write_comp(tmp_path / "odim/a.h5", np.uint8([[0, 255], [124, 184]]))  # 30 and 60 dBZ
    subprocess.run([sys.executable, "-m", "reproc", "run", "cap.yaml"], cwd=tmp_path, check=True)
    capped = xr.open_zarr(tmp_path / "out/cap/capped.zarr")["DBZH"]
    np.testing.assert_array_equal(capped, [[[-np.inf, np.nan], [30, 40]]])


def test_the_modules_that_it_and_the_architecture_name_exist():
    text = PAGE + (ROOT / "docs/architecture.md").read_text("utf-8")
    named = set(re.findall(r"`(?:reproc/)?((?!tests|reproc/)\w+/[\w/]*(?:\.py)?)`", text))
    assert len(named) > 30
    assert [name for name in named if not (ROOT / "reproc" / name).exists()] == ["steps/cap.py"]
