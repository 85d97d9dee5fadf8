"""The reader's desk: an empty folder, sample data, and a way to run a page's examples in order."""

import re
import shlex
from functools import cached_property
from importlib import import_module
from pathlib import Path

import reproc
from tests.support.in_process import invoke
from tests.support.odim_files import write_comp, write_pvol
from tests.support.rain import MIDNIGHT, random_codes

ROOT = Path(__file__).parents[2]


def blocks_in(text):
    """The language and the text of each fenced block."""
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)


def runs(language, text):
    """Of shell blocks, only the lines that call reproc are run."""
    return language in ("python", "yaml") or (language == "sh" and bool(commands_in(text)))


def commands_in(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines())
    return [words[1:] for words in lines if words[:1] == ["reproc"]]


class Data:
    """What the manual calls /data. Pages share it, and may add files of their own to `folder`."""

    def __init__(self, folder):
        self.folder = folder
        for n, raw in enumerate(random_codes((37, 32, 32), nodata=0)):
            time = MIDNIGHT + 12 * 3600 + 300 * n
            write_comp(folder / f"odim/{n}.h5", raw, time=time, source="ORG:247", product="MAX")
        for n, raw in enumerate(random_codes((4, 36, 20))):
            site = {"source": f"NOD:radar{n // 2}", "lon": 10 + n // 2 / 10}
            write_pvol(folder / f"volumes/{n}.h5", raw, time=MIDNIGHT + 1800 * (1 + n % 2), **site)

    @cached_property
    def cache(self):
        reproc.index(self.folder / "odim", cache=self.folder / "cache")
        return self.folder / "cache"

    @cached_property
    def hourly(self):
        return reproc.accumulate(reproc.open_stack(self.cache)).compute()

    def write_reference(self):
        reproc.write_netcdf(self.hourly, self.folder / "reference.nc")


class Desk:
    """One page's examples, in the current folder."""

    def __init__(self, page, data, scheduler):
        self.page, self.data, self.scheduler = page, data, scheduler
        self.blocks = blocks_in(page.read_text("utf-8"))
        self.names = {}  # what the Python examples have defined so far

    def first_block(self, language):
        return next(text for kind, text in self.blocks if kind == language)

    def furnish(self):
        Path("campaigns").symlink_to(ROOT / "campaigns")
        name = self.page.stem.lower().replace("-", "_")
        if Path(__file__).with_name(f"{name}.py").exists():
            import_module(f"tests.docs.{name}").furnish(self)

    def run(self, language, text):
        text = re.sub(r"(?<=[\s\"=])/data/", f"{self.data.folder}/", text)
        if language == "python":
            exec(text, self.names)
        elif language == "sh":
            for words in commands_in(text):
                invoke(*words, *["--scheduler", self.scheduler] * (words[0] == "index"))
        elif language == "yaml":
            Path("rain.yaml").write_text(text)  # the name that the pages' commands use
            assert reproc.run("rain.yaml")["status"] == "complete"
