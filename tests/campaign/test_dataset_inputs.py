"""A `dataset` input watches what it reads, and a change reaches its own times only."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import reproc
from reproc.campaign.definition.inputs import InputSettings
from tests.support.campaigns import Project, computed
from tests.support.references import field, hourly, hours, saved

CAMPAIGN = """
name: references
inputs:
  model: {{dataset: "{pattern}", {keys}}}
steps:
  hourly: {{use: accumulate, input: model, window: 1h}}
outputs:
  hourly: [zarr]
"""


def project_on(folder, scheduler, pattern, keys=""):
    return Project(folder, CAMPAIGN.format(pattern=pattern, keys=keys), scheduler)


def amounts(project):
    return project.load()["ACRR"].values[:, 0, 0].tolist()


def test_a_file_in_a_run_folder_recomputes_its_own_times(tmp_path, scheduler):
    def write(name, series, first):
        (tmp_path / f"runs/{name}/.reproc").mkdir(parents=True, exist_ok=True)
        saved(hourly(series, f"2024-06-01 {first}"), tmp_path / f"runs/{name}/hourly.nc")

    project = project_on(tmp_path, scheduler, "runs/*/hourly.nc")
    write("a", [1, 1, 1], "01:00")
    write("b", [1, 1], "04:00")
    assert computed(project.run()) == {"hourly": 5}
    write("b", [5, 5], "04:00")
    write("c", [2], "06:00")
    assert computed(project.run()) == {"hourly": 3}
    assert amounts(project) == [1, 1, 1, 5, 5, 2]
    assert computed(project.run(inputs__model__label="end")) == {"hourly": 0}
    assert computed(project.run(inputs__model__units="cm")) == {"hourly": 6}


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_chunk_that_changes_in_a_zarr_store_is_seen(tmp_path, scheduler):
    project = project_on(tmp_path, scheduler, "*.zarr")
    hourly([1, 2]).to_zarr(tmp_path / "a.zarr")
    hourly([3], "2024-06-01 03:00").to_zarr(tmp_path / "b.zarr")
    project.run()
    hourly([7], "2024-06-01 03:00").to_zarr(tmp_path / "other/b.zarr")
    shutil.copy(tmp_path / "other/b.zarr/rr/c/0/0/0", tmp_path / "b.zarr/rr/c/0/0/0")
    assert computed(project.run()) == {"hourly": 1}
    assert amounts(project) == [1, 2, 7]


def test_a_changed_total_reaches_the_step_that_follows(tmp_path, scheduler):
    def write(hour, total):
        saved(field("tp", [total], hours(5)[[hour]], units="mm"), tmp_path / f"{hour}.nc")

    project = project_on(tmp_path, scheduler, "*.nc", "running_total: 00:00, sum_over: 1h")
    for hour, total in enumerate([1, 2, 4, 7, 11]):
        write(hour, total)
    project.run()
    write(2, 3)
    assert computed(project.run()) == {"hourly": 2}
    assert amounts(project) == [1, 1, 1, 4, 4]


def test_many_files_that_vanish_stop_the_run(tmp_path, scheduler):
    project = project_on(tmp_path, scheduler, "in/*.nc")
    for n, time in enumerate(hours(60)):
        saved(hourly([n], time), tmp_path / f"in/{n:02}.nc", engine="scipy")
    project.run()
    for path in sorted(tmp_path.glob("in/1?.nc")):
        path.rename(path.with_stem(f"renamed-{path.stem}"))
    (tmp_path / "in/05.nc").unlink()
    assert "1 of the dataset's 60 files are gone" in str(project.run()["warnings"])
    for path in tmp_path.glob("in/2?.nc"):
        path.unlink()
    with pytest.raises(reproc.InputError, match=r"10 of the dataset's 59 .*--accept-loss"):
        project.run()
    assert amounts(project)[20:30] == list(range(20, 30))
    with pytest.warns(reproc.ReprocWarning, match="count as missing"):
        reproc.run(project.file, out=project.out, scheduler=scheduler, accept_loss=True)
    assert np.isnan(amounts(project)[20:30]).all()


def test_keys_are_checked_with_their_line(tmp_path):
    with pytest.raises(reproc.InputError, match=r"4.*label.*Did you mean 'start'"):
        project_on(tmp_path, None, "a.nc", "label: starts").run(dry_run=True)


def test_the_lines_of_the_manual_are_inputs():
    from ruamel.yaml import YAML

    page = (Path(__file__).parents[2] / "docs/references.md").read_text("utf-8")
    lines = re.findall(r"`(\{dataset: .*?\})`", page)
    assert len(lines) > 10
    for line in lines:
        assert InputSettings(**YAML().load(line)).dataset
