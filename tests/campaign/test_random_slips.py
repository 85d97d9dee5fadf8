"""After any sequence of slips, kills and damage, the original command gives a clean run's outputs.

REPROC_SEQUENCES sets how many sequences are tried. Each is seeded by its number.
"""

import multiprocessing
import os
import random
import shutil
import signal
import sys
from contextlib import suppress
from functools import cache

import numpy as np
import pytest

import reproc
from reproc.campaign.results import parts
from reproc.progress import Progress
from reproc.upkeep.check import Check
from reproc.upkeep.status import free_kept
from tests.support.campaigns import Project, computed
from tests.support.outputs import assert_same, damage, values_in
from tests.support.rain import Archive

PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["reproc.campaign.run.runner", "reproc.campaign.run.reporting"])

CAMPAIGN = """\
name: record
inputs:
  radar: {archive: odim}
batch: 2h
steps:
  own: {use: "own.py:same", input: radar}
  hourly: {use: accumulate, input: own, accept: 0.5}
  peak: {use: climatology, input: hourly, statistics: maximum, accept: 0}
  scores: {use: verify, input: hourly, reference: hourly, metrics: [mae, n]}
outputs:
  hourly: [zarr, odim, netcdf]
  peak: [zarr]
  scores: [csv]
"""
OWN = "def same(frame):\n    return frame\n"
TRIALS = [
    {},
    {"steps__hourly__zr_a": 300},
    {"period": {"end": "2024-06-01T02:00"}},
    {"period": {"start": "2024-06-01T01:00"}},
    {"period": {"start": "2024-06-01T02:00"}, "steps__hourly__accept": 1},
    {"outputs": {"peak": "zarr"}},
    {"steps__hourly__window": "2h"},
    {"batch": "1h"},
]
UNSTEADY = (3, 6)  # files that come and go


def killed_at(project, moment, changes):
    """Dies just before its `moment`-th renaming or removal of a file."""
    moments = iter(range(moment))

    def hook(event, _):
        if event in ("os.rename", "os.remove", "shutil.rmtree") and next(moments, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)

    parts._SMALL = 0
    sys.addaudithook(hook)
    project.run(**changes)


class Machine:
    """A campaign's folder, and what can befall it. Its state is which files the archive lacks."""

    def __init__(self, folder, scheduler, lacking=frozenset()):
        self.folder, self.lacking = folder, lacking
        self.archive = Archive(folder / "odim", set(range(1, 9)) - lacking, cadence=1800)
        (folder / "own.py").write_text(OWN)
        self.project = Project(folder, CAMPAIGN, scheduler)

    def trial(self, dice):
        self.project.run(**dice.choice(TRIALS))

    def kill(self, dice):
        arguments = (self.project, dice.randrange(dice.choice([20, 160])), dice.choice(TRIALS))
        (client := PROCESSES.Process(target=killed_at, args=arguments)).start()
        client.join()
        assert client.exitcode in (0, -signal.SIGKILL)

    def typo(self, dice):
        (self.folder / "own.py").write_text(OWN.replace("return frame", "return fram"))
        with pytest.raises(reproc.ReprocError, match="fram"):
            self.project.run(steps__own__on_error=dice.choice(["stop", "skip"]))
        (self.folder / "own.py").write_text(OWN)

    def unmount(self, _):
        self.archive.folder.rename(self.folder / "away")
        self.archive.folder.mkdir()
        with pytest.raises(reproc.InputError):
            self.project.run()
        (self.folder / "away").replace(self.archive.folder)

    def another_campaign(self, _):
        Archive(self.folder / "other", range(11, 13), cadence=1800, shape=(3, 3))
        with suppress(reproc.InputError):  # refused, unless the folder has lost its run.json
            self.project.run(name="other", inputs__radar__archive="other")
            self.project.run(name="other")

    def file_comes_or_goes(self, dice):
        number = dice.choice(UNSTEADY)
        (self.archive.write if number in self.lacking else self.archive.remove)(number)
        self.lacking ^= {number}

    def damage(self, dice):
        for _ in range(dice.choice([1, 3, 10])):
            if path := self._some_file(dice):
                damage(path, dice.choice(["delete", "empty", "cut"]))

    def damage_state(self, dice):
        if (path := self.project.out / ".reproc/state.sqlite").exists():
            damage(path, dice.choice(["delete", "empty", "cut", "zero"]))

    def rot(self, dice):
        """Damage that keeps a file's size is for `check` to find."""
        if (path := self._some_file(dice)) and path.suffix != ".sqlite" and path.stat().st_size:
            damage(path, dice.choice(["flip", "zero"]))
            Check(True, Progress()).folder(self.project.out)

    def clean(self, _):
        free_kept(self.project.out)

    def _some_file(self, dice):
        """By its kind first, since most files are small descriptions."""
        kinds = ["*.*", "*/**/c.*", "hourly/**/*", "*.zarr/**/*", ".reproc/*/**/*", "cache/**/*"]
        paths = sorted(path for path in self.project.out.glob(dice.choice(kinds)) if path.is_file())
        return dice.choice(paths) if paths else None


EVENTS = [
    *[Machine.trial, Machine.kill, Machine.damage] * 3,
    *[Machine.typo, Machine.unmount, Machine.another_campaign, Machine.file_comes_or_goes],
    *[Machine.damage_state, Machine.rot, Machine.clean],
]


@pytest.fixture(scope="module")
def clean_run(tmp_path_factory, scheduler):
    @cache
    def made(lacking):
        machine = Machine(tmp_path_factory.mktemp("clean"), scheduler, lacking)
        machine.project.run()
        wanted = machine.archive.sums(range(1, 5), accept=0.5)
        np.testing.assert_allclose(machine.project.load()["ACRR"], wanted, rtol=1e-6)
        return machine.project.out, values_in(machine.project.out)

    return made


@pytest.mark.long
@pytest.mark.parametrize("seed", range(int(os.environ.get("REPROC_SEQUENCES", "12"))))
def test_a_sequence(seed, tmp_path, scheduler, clean_run, monkeypatch):
    monkeypatch.setattr(parts, "_SMALL", 0)  # states become files, as they do on real grids
    dice, machine = random.Random(seed), Machine(tmp_path, scheduler)
    shutil.copytree(clean_run(frozenset())[0], machine.project.out)
    for event in dice.choices(EVENTS, k=dice.randint(2, 5)):
        print(event.__name__, file=sys.stderr)
        event(machine, dice)
    machine.project.run()
    assert_same(values_in(machine.project.out), clean_run(machine.lacking)[1])
    assert set(computed(machine.project.run(dry_run=True)).values()) == {0}
