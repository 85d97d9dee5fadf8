"""The examples of the manual run, page by page and in order, and what it names exists.

A page whose examples take files for granted brings them in a module of tests/docs.
"""

import re

import pytest
from distributed import Client

from tests.docs.desk import ROOT, Data, Desk, blocks_in, runs
from tests.support.campaigns import without_report

MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", *MANUAL]
NEED_A_BATCH_SYSTEM = {"clusters"}


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return Data(tmp_path_factory.mktemp("data"))


@each(MANUAL)
def test_a_page_opens_with_its_purpose_and_an_example(page):
    opening = page.read_text("utf-8").split("\n## ")[0]
    assert re.match(r"# .+\n\n[^`|\n#]|# .+\n\n`\w", opening), "a title, and then a sentence"
    assert any(runs(*block) for block in blocks_in(opening)), "no example before the first section"


@pytest.mark.filterwarnings("ignore::reproc.ReprocWarning")
@each([page for page in PAGES if page.stem not in NEED_A_BATCH_SYSTEM])
def test_the_examples_run(page, data, tmp_path, scheduler, monkeypatch):
    monkeypatch.chdir(tmp_path)
    desk = Desk(page, data, scheduler)
    desk.furnish()
    with Client(scheduler), without_report():
        for block in desk.blocks:
            desk.run(*block)


@each(MANUAL)
def test_the_readme_lists_the_page(page):
    assert f"(docs/{page.name})" in (ROOT / "README.md").read_text("utf-8")


def test_the_tests_that_back_the_table_of_what_is_safe_exist():
    files = list((ROOT / "tests").rglob("test_*.py"))
    defined = {name for file in files for name in re.findall(r"def (test_\w+)", file.read_text())}
    named = set(re.findall(r"`(test_[\w.]+)`", (ROOT / "docs/resuming.md").read_text("utf-8")))
    assert len(named) > 20
    assert named <= defined | {file.name for file in files}


@each([*sorted(ROOT.glob("*.md")), *MANUAL])
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
