"""The job scripts, for batch systems that tests cannot run too."""

import re

import dask
import pytest
from ruamel.yaml import YAML

from reproc.errors import InputError, ReprocError
from reproc.execution.cluster import capacity, connect
from reproc.execution.jobqueue import cluster_arguments, cluster_class
from reproc.execution.settings import ClusterSettings
from reproc.execution.tuning import tuned
from tests.support.clusters import PROFILES


def script_of(**section):
    settings = ClusterSettings(**section)
    with tuned():
        arguments = cluster_arguments(settings)
    del arguments["scheduler_options"], arguments["silence_logs"]
    job = cluster_class(settings).job_cls("tcp://127.0.0.1:1", name="job0", **arguments)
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


def test_a_job_needs_a_size():
    with pytest.raises(InputError, match="needs `memory`"):
        script_of(system="slurm", cores=4)


def test_a_machine_without_the_batch_system_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    settings = ClusterSettings(system="pbs", cores=1, memory="1GB")
    with pytest.raises(ReprocError, match="needs the command qsub"), connect(settings, print):
        pass
