"""The job scripts, for batch systems that tests cannot run too."""

import re
import shlex
import subprocess
import sys
from itertools import pairwise

import dask
import pytest
from pydantic import ValidationError
from ruamel.yaml import YAML

from reproc.errors import InputError, ReprocError
from reproc.execution.cluster import capacity, connect
from reproc.execution.jobqueue import cluster_arguments, cluster_class
from reproc.execution.settings import ClusterSettings
from reproc.execution.tuning import tuned
from tests.support.clusters import PROFILES, certificates


def script_of(**section):
    settings = ClusterSettings(**section)
    with tuned():
        arguments = cluster_arguments(settings)
    del arguments["scheduler_options"], arguments["silence_logs"]
    job = arguments.pop("job_cls")("tcp://127.0.0.1:1", name="job0", **arguments)
    return job.job_script()


@pytest.mark.parametrize(
    ("system", "directives"),
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH -A rain", "--cpus-per-task=16", "-t 04:00:00"]),
        ("pbs", ["#PBS -q short", "#PBS -A rain", "ncpus=16", "walltime=04:00:00"]),
        ("lsf", ["#BSUB -q short", '#BSUB -P "rain"', "#BSUB -n 16", "#BSUB -W 04:00\n"]),
        ("sge", ["#$ -q short", "#$ -P rain", "-pe smp 16", "h_rt=04:00:00"]),
    ],
)
def test_profiles_ask_for_what_they_say(system, directives, tmp_path):
    profile = YAML(typ="safe").load(PROFILES / f"{system}.yaml")["cluster"]
    script = script_of(**{**profile, "queue": "short", "account": "rain", "logs": str(tmp_path)})
    for text in [*directives, "--nthreads 1 ", "--nworkers 16", "export NUMBA_NUM_THREADS="]:
        assert text in script


@pytest.mark.parametrize(("walltime", "seconds"), [("1min", 60), ("1h", 3600), ("2d", 172800)])
def test_workers_retire_before_the_wall_time(walltime, seconds):
    script = script_of(system="slurm", cores=1, memory="2GB", walltime=walltime)
    life, stagger = map(
        int, re.search(r"lifetime (\d+)s --lifetime-stagger (\d+)s", script).groups()
    )
    assert seconds / 3 < life - stagger < life + stagger < seconds - 20


def test_dask_configuration_fills_what_is_left_open():
    cluster_class(ClusterSettings(system="slurm"))
    site = {"cores": 8, "memory": "8GiB", "queue": "site", "job-script-prologue": ["module load a"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        script = script_of(system="slurm", queue="mine", setup=["module load b"])
        adaptive = ClusterSettings(system="slurm", adaptive={"maximum": 5})
        assert capacity(None, adaptive) == 40
    assert "#SBATCH -p mine" in script
    assert "#SBATCH --mem=8G" in script
    assert "module load a\nmodule load b\n" in script


def run_script(script, folder):
    """The arguments and the variables with which the script starts Python."""
    python = folder / "my env" / "python"
    python.parent.mkdir()
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"; echo ---; env')
    python.chmod(0o700)
    variables = {"PATH": "/usr/bin:/bin", "TMPDIR": "/scratch/7"}
    printed = subprocess.check_output(["bash", "-c", script], env=variables, cwd=folder, text=True)
    arguments, environment = (part.splitlines() for part in printed.split("---\n"))
    return arguments, dict(line.split("=", 1) for line in environment)


@pytest.mark.parametrize("system", ["slurm", "pbs", "lsf", "sge"])
def test_text_stays_text_and_workers_get_our_settings(system, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "my env" / "python"))
    odd = tmp_path / "Ann's files; $HOME #1"
    odd.mkdir()
    tls, options = certificates(odd), {"local_directory": "$TMPDIR/my work", "job_name": "a b"}
    names = {"queue": "long runs", "account": "R&D rain", "logs": str(odd), "tls": tls}
    with dask.config.set({"distributed.admin.tick.interval": "1s"}):
        script = script_of(system=system, cores=1, memory="1GB", options=options, **names)

    lines = [shlex.split(line[1:], comments=True) for line in re.findall(r"(?m)^#\S+ -.*", script)]
    values = [words[2] for words in lines if len(words) == 3]
    assert max(map(len, lines)) == 3
    assert {"long runs", "R&D rain", "a b"} <= set(values)
    assert sum(value.startswith(f"{odd}/") for value in values) == 2

    arguments, environment = run_script(script, tmp_path)
    after = dict(pairwise(arguments))
    assert (after["--tls-ca-file"], after["--tls-key"]) == (tls["ca_file"], tls["key"])
    assert after["--local-directory"] == "/scratch/7/my work"
    assert after["--dashboard-address"] == "127.0.0.1:0"
    config = dask.config.collect_env(environment)
    assert dask.config.get("distributed.worker.profile.enabled", config=config) is False
    assert dask.config.get("distributed.admin.system-monitor.interval", config=config) == "2s"
    assert dask.config.get("distributed.admin.tick.interval", config=config) == "1s"


def test_what_cannot_be_quoted_is_refused():
    size = {"system": "slurm", "cores": 1, "memory": "1GB"}
    with pytest.raises(ValidationError, match="line break"):
        script_of(**size, queue="short\necho hello")
    with pytest.raises(InputError, match=r"`queue` is .* cannot hold"):
        script_of(**size, options={"queue": "short\necho hello"})
    with pytest.raises(InputError, match=r"`account` is .* cannot hold"):
        script_of(**size, account='the "rain" group')


def test_what_users_wrote_as_code_or_quoted_themselves_stays():
    options = {"job_extra_directives": ["-p a --qos b"], "python": "apptainer exec image python"}
    script = script_of(system="slurm", cores=1, memory="1GB", account='"a b"', options=options)
    for text in ('#SBATCH -A "a b"\n', "#SBATCH -p a --qos b\n", "\napptainer exec image python "):
        assert text in script


def test_a_job_needs_a_size():
    with pytest.raises(InputError, match="needs `memory`"):
        script_of(system="slurm", cores=4)


def test_a_machine_without_the_batch_system_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    settings = ClusterSettings(system="pbs", cores=1, memory="1GB")
    with pytest.raises(ReprocError, match="needs the command qsub"), connect(settings, print):
        pass
