"""A `dataset` input watches what it reads, and a change reaches its own times only."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

import reproc
from reproc.campaign.definition.inputs import InputSettings
from reproc.campaign.inputs.dataset_files import HeaderReader
from reproc.campaign.plan.datasets import dataset_node
from reproc.campaign.plan.stamps import digest, stamps_of
from reproc.progress import Progress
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


@pytest.mark.long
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


def test_what_format_1_read_rightly_keeps_the_stamps_that_it_gave(tmp_path):
    """Format 1 stamped a frame with the recipe, all files' versions, its time and its cadence."""

    def former(data, **keys):
        settings = InputSettings(dataset=str(saved(data, tmp_path / "a.nc")), **keys)
        survey = HeaderReader(str(tmp_path), map, Progress(), dry=True).survey("a", settings)
        return dataset_node("a", settings, settings.selector(None, None), survey)

    node, status = former(hourly([1, 2])), (tmp_path / "a.nc").stat()
    version = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    signature = digest(node.recipe, [[str(tmp_path / "a.nc"), version]])
    assert set(node.recipe) == {"form", "quantity"}
    np.testing.assert_array_equal(node.former, stamps_of(signature, node.times, np.full(2, 3600)))
    unbounded = field("rr", [1, 2], hours(2), units="mm")
    assert former(unbounded, label="end").former is not None
    for keys in ({"label": "start"}, {"running_total": "1d"}, {"units": "cm", "label": "end"}):
        assert former(unbounded, **keys).former is None


def test_keys_are_checked_with_their_line(tmp_path):
    with pytest.raises(reproc.InputError, match=r"4.*label.*Did you mean 'start'"):
        project_on(tmp_path, None, "a.nc", "label: starts").run(dry_run=True)


@pytest.mark.parametrize(
    "keys",
    [
        'running_total: "true", Label: End, crs: 4326',
        "running_total: yes, sum_over: 60 min",
        "running_total: 2024-06-01",
        "running_total: [00:00, 12:00]",
    ],
)
def test_keys_as_people_type_them(tmp_path, keys):
    saved(field("tp", [1, 2], hours(2), units="mm"), tmp_path / "a.nc")
    assert computed(project_on(tmp_path, None, "a.nc", keys).run(dry_run=True)) == {"hourly": 2}


def test_the_lines_of_the_manual_are_inputs():
    page = (Path(__file__).parents[2] / "docs/references.md").read_text("utf-8")
    lines = re.findall(r"`(\{dataset: .*?\})`", page)
    assert len(lines) > 10
    for line in lines:
        assert InputSettings(**YAML().load(line)).dataset
