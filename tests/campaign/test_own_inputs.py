"""A campaign gets all of its own inputs and no others, whatever happens around its caches."""

import shutil

import numpy as np
import pytest

import reproc
from reproc.stack.sharing import caches_apart
from tests.support.archives import MIDNIGHT, assert_holds, fill, index, named, reasons
from tests.support.campaigns import HOURLY, Project, computed, snapshot, without_report
from tests.support.command import reproc_command
from tests.support.odim_files import comp_bytes
from tests.support.rain import Archive

pytestmark = pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")

TWO_INPUTS = """\
inputs:
  radar: {archive: a, cache: cache}
  other: {archive: b, cache: cache}
steps:
  hourly: {use: accumulate, input: radar, window: 1h, accept: 0.75}
  second: {use: accumulate, input: other, window: 1h, accept: 0.75}
outputs: [hourly, second]
"""


@pytest.fixture
def campaign(tmp_path, scheduler):
    def make(name, **keys):
        (tmp_path / name).mkdir(exist_ok=True)
        words = ", ".join(f"{key}: '{tmp_path / value}'" for key, value in keys.items())
        return Project(tmp_path / name, HOURLY.replace("archive: odim", words), scheduler)

    return make


def assert_sums(project, archive, hours, name="hourly"):
    np.testing.assert_allclose(project.load(name)["ACRR"], archive.sums(hours, accept=0.75), 1e-5)


def another_version(folder, numbers):
    archive = Archive(folder, [])
    for number in numbers:
        archive.write(number, seed=1)
    return archive


def in_two_folders(folder):
    archive = Archive(folder / "early", range(1, 9))
    archive.folder = folder / "late"
    for number in range(9, 17):
        archive.write(number)
    return archive


def run_accepting(project, scheduler):
    with without_report():
        return reproc.run(project.file, out=project.out, scheduler=scheduler, accept_loss=True)


def contents(folder):
    return {k: v for k, v in snapshot(folder).items() if not (".lock" in k or ".reproc" in k)}


@pytest.mark.parametrize("keys", [{}, {"cache": "cache"}], ids=["own", "named"])
def test_an_absent_folder_stops_the_run_and_its_plan(campaign, tmp_path, scheduler, keys):
    archive, project = in_two_folders(tmp_path / "in"), campaign("p", archive="in", **keys)
    project.run()
    shutil.rmtree(tmp_path / "in/late")
    before = contents(tmp_path)
    for dry_run in (True, False):
        with pytest.raises(reproc.InputError, match=r"in/late has become(.|\n)*--accept-loss"):
            project.run(dry_run)
    assert contents(tmp_path) == before
    assert "in/late" in run_accepting(project, scheduler)["warnings"][0]
    assert_sums(project, archive, [1, 2])


def test_a_loss_in_one_cache_leaves_the_other_as_it_was(tmp_path, scheduler):
    first, _ = Archive(tmp_path / "a", range(1, 9)), in_two_folders(tmp_path / "b")
    project = Project(tmp_path, TWO_INPUTS.replace(", cache: cache", ""), scheduler)
    project.run()
    first.write(3, seed=1)
    shutil.rmtree(tmp_path / "b")
    before = contents(project.out)
    with pytest.raises(reproc.InputError, match="--accept-loss"):
        project.run()
    assert contents(project.out) == before


@pytest.mark.parametrize("named_files", [100, 4])
def test_absence_is_noticed_after_the_cache_was_deleted(
    campaign, tmp_path, monkeypatch, named_files
):
    monkeypatch.setattr("reproc.campaign.inputs.archives.MOST_FILES_NAMED", named_files)
    in_two_folders(tmp_path / "in")
    project = campaign("p", archive="in")
    project.run()
    shutil.rmtree(project.out / "cache")
    (tmp_path / "in/late").rename(tmp_path / "away")
    for _ in range(2):
        with pytest.raises(reproc.InputError, match=r"\(8 files\)(.|\n)*--accept-loss"):
            project.run()
    (tmp_path / "away").rename(tmp_path / "in/renamed")
    assert computed(project.run()) == {"hourly": 0}


@pytest.mark.parametrize("keys", [{}, {"cache": "cache"}], ids=["own", "named"])
def test_a_move_a_part_and_another_archive_are_no_loss(campaign, tmp_path, keys):
    archive = in_two_folders(tmp_path / "old")
    campaign("p", archive="old", **keys).run()
    archive.folder = (tmp_path / "old").rename(tmp_path / "new") / "late"
    archive.write(10, seed=1)
    record = (project := campaign("p", archive="new", **keys)).run()
    assert (computed(record), record["inputs"]["radar"]["skipped"]) == ({"hourly": 1}, [])
    assert_sums(project, archive, [1, 2, 3, 4])
    assert campaign("p", archive="new/late", **keys).run()["work"]["files_read"] == 0
    assert_sums(project, archive, [3, 4])
    shutil.rmtree(tmp_path / "new")
    other = another_version(tmp_path / "other", range(1, 9))
    campaign("p", archive="other", **keys).run()
    assert_sums(project, other, [1, 2])


@pytest.mark.parametrize("indexed", [False, True], ids=["by the runs", "beforehand"])
def test_two_versions_of_a_product_take_turns_on_one_cache(campaign, tmp_path, indexed):
    archives = {"a": Archive(tmp_path / "a", range(1, 9))}
    archives["b"] = another_version(tmp_path / "b", range(1, 9))
    projects = {name: campaign(f"p{name}", archive=name, cache="cache") for name in archives}
    for name, project in projects.items():
        if indexed:
            index([tmp_path / "a", tmp_path / "b"], tmp_path / "cache")
        assert project.run(dry_run=True)["inputs"]["radar"]["skipped"] == []
        project.run()
        assert_sums(project, archives[name], [1, 2])
    assert len(caches_apart(str(tmp_path / "cache"))) == 1
    before = {k: v for k, v in snapshot(tmp_path / "cache").items() if "stack/" in k}
    for name, project in projects.items():
        record = project.run(steps__hourly__accept=0.7)
        assert (record["work"]["files_read"], record["inputs"]["radar"]["skipped"]) == (0, [])
        assert all(f"/{name}/" in file for file in record["inputs"]["radar"]["files"])
        assert_sums(project, archives[name], [1, 2])
    assert before.items() <= snapshot(tmp_path / "cache").items()


@pytest.mark.long
def test_check_reaches_a_cache_that_was_set_apart(campaign, tmp_path):
    Archive(tmp_path / "a", range(1, 9))
    another_version(tmp_path / "b", range(1, 9))
    for name in "ab":
        campaign(f"p{name}", archive=name, cache="cache").run()
    shard = next((tmp_path / "cache/apart").rglob("DBZH/c.*"))
    shard.write_bytes(bytes(shard.stat().st_size))
    assert str(shard) in reproc_command("check", tmp_path / "cache", expect=1).stdout


def test_archives_that_follow_each_other_share_one_stack(campaign, tmp_path):
    archive = in_two_folders(tmp_path)
    fill(tmp_path / "early", {"note.txt": b"text"})
    for name, hours in [("early", [1, 2]), ("late", [3, 4]), ("early", [1, 2])]:
        record = (project := campaign(f"p{name}", archive=name, cache="cache")).run()
        assert list(reasons(record["inputs"]["radar"])) == ["note.txt"] * (name == "early")
        assert_sums(project, archive, hours)
    (project := campaign("both", cache="cache")).run()
    assert_sums(project, archive, [1, 2, 3, 4])
    assert not caches_apart(str(tmp_path / "cache"))


def test_a_campaign_uses_the_stack_that_index_has_made(campaign, tmp_path):
    archive = Archive(tmp_path / "a", range(1, 9))
    elsewhere = {f"{n}": comp_bytes(time=MIDNIGHT + 900 * n, source="ORG:1") for n in (1, 2)}
    for folder in (archive.folder, fill(tmp_path / "b", elsewhere)):
        index(folder, tmp_path / "cache")
    before = snapshot(tmp_path / "cache/stack")
    shutil.rmtree(tmp_path / "b")  # not mounted today
    record = (project := campaign("p", archive="a", cache="cache")).run()
    assert (record["work"]["files_read"], record["warnings"]) == (0, [])
    assert snapshot(tmp_path / "cache/stack") == before
    assert_sums(project, archive, [1, 2])


def test_files_of_another_archive_do_not_change_the_cadence(campaign, tmp_path):
    archive = Archive(tmp_path / "a", range(1, 9))
    between = Archive(tmp_path / "b", [n for n in range(1, 25) if n % 3], cadence=300)
    index([archive.folder, between.folder], tmp_path / "cache")
    (project := campaign("p", archive="a", cache="cache")).run()
    assert_sums(project, archive, [1, 2])


def test_files_of_another_archive_fill_no_gap(campaign, tmp_path):
    archive = Archive(tmp_path / "a", [1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12])
    index([archive.folder, Archive(tmp_path / "b", [6]).folder], tmp_path / "cache")
    (project := campaign("p", archive="a", cache="cache")).run()
    assert_sums(project, archive, [1, 2, 3])
    assert not caches_apart(str(tmp_path / "cache"))


def test_files_of_a_dataset_that_vanish(tmp_path, scheduler):
    index(Archive(tmp_path / "in", range(1, 9)).folder, tmp_path / "cache")
    radar = reproc.open_stack(tmp_path / "cache")
    for n in range(4):
        reproc.write_netcdf(radar.isel(time=slice(2 * n, 2 * n + 2)), tmp_path / f"{n}.nc")
    project = Project(tmp_path, HOURLY.replace("archive: odim", "dataset: '*.nc'"), scheduler)
    assert project.run()["inputs"]["radar"]["files_used"] == 4
    for name in ("2.nc", "3.nc"):
        (tmp_path / name).unlink()
    for dry_run in (True, False):
        with pytest.raises(reproc.InputError, match=r"2\.nc.*--accept-loss"):
            project.run(dry_run)
    assert run_accepting(project, scheduler)["inputs"]["radar"]["present"] == 4


@pytest.mark.parametrize("numbers", [range(1, 9), range(9, 17)], ids=["at once", "in turn"])
def test_two_inputs_that_name_one_cache(tmp_path, scheduler, numbers):
    first, second = Archive(tmp_path / "a", range(1, 9)), another_version(tmp_path / "b", numbers)
    project = Project(tmp_path, TWO_INPUTS, scheduler)
    assert computed(project.run(dry_run=True)) == {"hourly": 2, "second": 2}
    assert not (tmp_path / "cache").exists()
    project.run()
    assert_sums(project, first, [1, 2])
    assert_sums(project, second, [numbers[3] // 4, numbers[7] // 4], "second")


@pytest.mark.parametrize("pattern", ["", "*", "**/*.h5"])
def test_a_run_and_a_cache_beside_radar_files_hide_none(campaign, tmp_path, pattern):
    in_two_folders(tmp_path / "in")
    fill(tmp_path, {"in/late/deeper/17.h5": comp_bytes(time=MIDNIGHT + 17 * 900)})
    index(tmp_path / "in/late", tmp_path / "in/early")
    look = campaign("look", archive="in/early/*.h5")
    look.out = tmp_path / "in/late"
    look.run(outputs={"hourly": ["zarr", "odim", "netcdf"]})
    look.run(outputs={"radar": ["odim"]})  # the first outputs stay, and run.json forgets them
    assert len(list(look.out.glob("*/2024/**/*.h5"))) == 2 + 8
    summary = index(tmp_path / "in" / pattern, tmp_path / "cache")
    assert summary["files"] == {"total": 17, "used": 17, "skipped": 0}
    for state in (look.out / ".reproc").glob("*.sqlite"):
        state.write_bytes(b"damaged")
    with pytest.warns(reproc.ReprocWarning, match="deeper, hourly in it may be outputs"):
        assert reproc.index(tmp_path / "in" / pattern, cache=tmp_path / "c")["files"]["used"] == 16


def damage(catalogue, how):
    content = catalogue.read_bytes()
    catalogue.unlink()
    spoilt = {
        "emptied": b"",
        "overwritten": b"no database" * 99,
        "cut": content[: len(content) // 2],
        "a page": content[: 4096 * 3] + b"\xff" * 4096 + content[4096 * 4 :],
    }
    if how != "deleted":
        catalogue.write_bytes(spoilt[how])


DAMAGE = ["deleted", "emptied", "overwritten", "cut", "a page"]


@pytest.mark.long
def test_a_runs_own_catalogue_heals(campaign, tmp_path):
    archive, project = Archive(tmp_path / "in", range(1, 9)), campaign("p", archive="in")
    project.run()
    for seed, how in enumerate(DAMAGE, 1):
        damage(project.out / "cache/radar/catalogue.sqlite", how)
        archive.write(7, seed)
        before = contents(project.out)
        assert computed(project.run(dry_run=True)) == {"hourly": 1}, how
        assert contents(project.out) == before
        record = project.run()
        assert (computed(record), "built again" in record["warnings"][0]) == ({"hourly": 1}, True)
        assert_sums(project, archive, [1, 2])


@pytest.mark.parametrize("how", DAMAGE)
def test_the_remedy_for_a_named_catalogue_works(tmp_path, how):
    archive, cache = fill(tmp_path / "in", named([5, 10])), fill(tmp_path / "c", {"mine": b"!"})
    index(archive, cache)
    damage(cache / "catalogue.sqlite", how)
    if how != "a page":  # which a reader need not come across
        with pytest.raises(reproc.InputError, match=f"Delete {cache}/stack"):
            reproc.open_stack(cache)
    with pytest.raises(reproc.InputError, match="reproc index ARCHIVE") as refusal:
        index(archive, cache)
    for path in str(refusal.value).partition("Delete ")[2].partition(". ")[0].split(" and "):
        reproc.storage.remove(path)
    index(archive, cache)
    assert_holds(cache, [5, 10])
    assert (cache / "mine").exists()


@pytest.mark.long
def test_the_flag_of_the_index_command(tmp_path, scheduler):
    archive, cache = fill(tmp_path / "in", named([5, 10])), tmp_path / "cache"
    index(fill(archive / "b", named([15, 20])).parent, cache)
    shutil.rmtree(archive / "b")
    command = ("index", archive, "--cache", cache, "--scheduler", scheduler)
    assert "--accept-loss" in reproc_command(*command, expect=2).stderr
    reproc_command(*command, "--accept-loss")
    assert_holds(cache, [5, 10])
