"""The examples of the manual run, page by page and in order, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import reproc
from tests.support.campaigns import without_report
from tests.support.in_process import invoke
from tests.support.odim_files import write_comp, write_pvol
from tests.support.rain import MIDNIGHT, random_codes

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The examples of these need a batch system, or have tests of their own.
ELSEWHERE = {"clusters", "own-steps", "performance"}
POLAR = {"attenuation", "convection", "gridding"}


def blocks_of(page):
    return re.findall(r"(?s)```(sh|yaml|python|xml)\n(.*?)```", page.read_text("utf-8"))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """What the manual calls /data: three hours of composites, and the volumes of two radars."""
    folder = tmp_path_factory.mktemp("data")
    for n, raw in enumerate(random_codes((37, 32, 32), nodata=0)):
        time = MIDNIGHT + 12 * 3600 + 300 * n
        write_comp(folder / f"odim/{n}.h5", raw, time=time, source="ORG:247", product="MAX")
    for n, raw in enumerate(random_codes((4, 36, 20))):
        site = {"source": f"NOD:radar{n // 2}", "lon": 10 + n // 2 / 10}
        write_pvol(folder / f"volumes/{n}.h5", raw, time=MIDNIGHT + 1800 * (1 + n % 2), **site)
    reproc.index(folder / "odim", cache=folder / "cache")
    hourly = reproc.accumulate(reproc.open_stack(folder / "cache")).compute()
    reproc.write_netcdf(hourly, folder / "reference.nc")
    columns = reproc.column_products(reproc.open_odim(folder / "volumes/0.h5")).compute()
    reproc.write_netcdf(columns[["VIL"]].rename(VIL="cape"), folder / "model.nc")
    return folder, hourly, columns


def furnish(page, folder, hourly, columns):
    """The files and names that a page takes for granted."""
    archive = folder / ("volumes" if page.stem in POLAR else "odim")
    if page.stem in ("store", "gridding"):
        reproc.index(archive, cache="cache")
    Path("campaigns").symlink_to(ROOT / "campaigns")
    Path("volume.h5").symlink_to(folder / "volumes/0.h5")
    Path("model.nc").symlink_to(folder / "model.nc")
    Path("radvol.xml").write_text("".join(text for kind, text in blocks_of(page) if kind == "xml"))
    reproc.write_odim(hourly.isel(time=[1]), "hourly.h5")
    for name, quantity in {"max": "DBZH", "vil": "VIL", "etop": "HGHT"}.items():
        reproc.write_odim(columns[[quantity]], f"{name}.h5")
    reproc.write_odim(np.floor(columns[["VIL"]]).rename(VIL="CG"), "strikes.h5")
    names = {"hourly": hourly, "spline": hourly, "dynamic": hourly, "radars": ["radar0", "radar1"]}
    return archive, {"reproc": reproc, **names}


def run_commands(text, scheduler):
    for words in map(shlex.split, text.replace("\\\n", "").splitlines()):
        if words[:1] == ["reproc"]:
            invoke(*words[1:], *["--scheduler", scheduler] * (words[1] == "index"))


@pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks_of(p) and p.stem not in ELSEWHERE], ids=lambda p: p.stem
)
def test_the_examples_run(page, data, tmp_path, scheduler, monkeypatch):
    monkeypatch.chdir(tmp_path)
    archive, names = furnish(page, *data)
    with Client(scheduler), without_report():
        for kind, text in blocks_of(page):
            text = re.sub("/data/odim|/path/to/composites", str(archive), text)
            text = re.sub(r"(?<=[\s\"])/data/", f"{data[0]}/", text)
            if kind == "python":
                exec(text, names)
            elif kind == "sh":
                run_commands(text, scheduler)
            elif kind == "yaml":
                inputs = f"inputs: {{radar: {{archive: {archive}}}}}\n" * ("inputs:" not in text)
                Path("rain.yaml").write_text(inputs + text)
                assert reproc.run("rain.yaml")["status"] == "complete"


def test_the_tests_that_back_the_table_of_what_is_safe_exist():
    files = list((ROOT / "tests").rglob("test_*.py"))
    defined = {name for file in files for name in re.findall(r"def (test_\w+)", file.read_text())}
    named = set(re.findall(r"`(test_[\w.]+)`", (ROOT / "docs/resuming.md").read_text("utf-8")))
    assert len(named) > 20
    assert named <= defined | {file.name for file in files}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
