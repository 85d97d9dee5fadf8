import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import reproc
from reproc.cli.demo import command
from tests.support.command import reproc_command

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def demo(tmp_path_factory, scheduler):
    """The folder, which held a file of the user's, and what the command printed."""
    folder = tmp_path_factory.mktemp("demo") / "my demo"
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    return folder, reproc_command("demo", folder, "--scheduler", scheduler).stdout


def test_it_says_that_the_data_are_synthetic_and_draws_every_product(demo):
    folder, printed = demo
    report = (folder / "out/report.html").read_text()
    assert "synthetic" in printed.splitlines()[0]
    assert "<h1>demo on synthetic data</h1>" in report
    assert "A wet case" in report
    assert "could not be drawn" not in report
    record = json.loads((folder / "out/run.json").read_text())
    assert record["warnings"] == []
    assert len(record["inputs"]["radar"]["gaps"]) == 1


def test_the_products_agree_with_each_other(demo):
    out = demo[0] / "out"
    (path,) = (out / "reanalysis").rglob("*.h5")
    from_volumes = reproc.open_odim(path)["ACRR"][0]
    from_composites = xr.open_zarr(out / "hourly.zarr")["ACRR"].sel(time=from_volumes["time"])
    pair = pd.DataFrame({"a": from_volumes.values.ravel(), "b": from_composites.values.ravel()})
    assert pair.dropna().corr().loc["a", "b"] > 0.9  # both saw the same weather
    assert (pair["b"] == 0).any()
    assert pair["b"].isna().any()
    classes = xr.open_zarr(out / "convection.zarr")["CLASS"].values
    assert np.unique(classes[np.isfinite(classes)]).tolist() == [0, 1, 2]
    rmse = pd.read_csv(out / "scores.csv").pivot(index="factor", columns="method", values="rmse")
    assert (rmse["spline"] < rmse["dynamic"]).all()
    assert (rmse["dynamic"] < rmse["decomposition"]).all()


def test_a_second_run_keeps_edits_and_computes_only_them(demo, scheduler):
    folder, _ = demo
    campaign = folder / "demo.yaml"
    campaign.write_text(edited := campaign.read_text().replace("[2, 4, 8, 16]", "[2, 32]"))
    written = {path: path.stat().st_mtime_ns for path in folder.glob("synthetic-archive/*/*")}
    command(folder, scheduler=scheduler)
    assert (campaign.read_text(), (folder / "notes.txt").read_text()) == (edited, "mine")
    assert len(written) == 53
    assert written == {path: path.stat().st_mtime_ns for path in written}
    steps = json.loads((folder / "out/run.json").read_text())["steps"]
    assert {step["sweep"].get("factor") for step in steps if step["computed"]} == {32}


@pytest.mark.parametrize("name", ["demo.yaml", "out", "synthetic-archive"])
def test_what_the_demo_did_not_write_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    for folder in tmp_path, tmp_path / name:
        with pytest.raises(reproc.InputError, match="Name another folder"):
            command(folder)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]
