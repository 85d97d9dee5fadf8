import pytest
from pydantic import ValidationError
from ruamel.yaml import YAML

from reproc.errors import InputError
from reproc.execution.settings import ClusterSettings, walltime_seconds
from tests.support.clusters import PROFILES

TLS = {"ca_file": "ca.pem", "cert": "/keys/me.pem"}


@pytest.mark.parametrize("profile", sorted(PROFILES.glob("*.yaml")), ids=lambda path: path.name)
def test_each_profile_is_valid_and_survives_a_dump(profile):
    settings = ClusterSettings(**YAML(typ="safe").load(profile)["cluster"])
    assert settings != ClusterSettings()
    assert ClusterSettings(**settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"wokers": 2}, "Extra inputs"),
        ({"workers": 0}, "greater than or equal to 1"),
        ({"queue": "short"}, "`queue` needs `system`"),
        ({"scheduler": "tcp://127.0.0.1:1", "workers": 2}, "`workers` has no effect"),
        ({"system": "slurm", "workers": 2}, "`jobs` and `cores` set the size"),
        ({"system": "slurm", "jobs": 2, "adaptive": {"maximum": 3}}, "not both"),
        ({"system": "slurm", "adaptive": {"minimum": 4, "maximum": 3}}, "above"),
        ({"system": "slurm", "cores": 6, "threads": 4}, "multiple"),
        ({"system": "slurm", "walltime": "4:00"}, "unclear"),
        ({"system": "slurm", "walltime": 60}, "unclear"),
        ({"memory": 4}, "like 4GB"),
        ({"dashboard": "somewhere"}, "host:port"),
    ],
)
def test_mistakes_are_named(section, message):
    with pytest.raises(ValidationError, match=message):
        ClusterSettings(**section)


def test_values_are_taken_as_people_type_them():
    settings = ClusterSettings(system="SLURM", memory="48 g", account=1234, dashboard=9000)
    assert (settings.system, settings.memory) == ("slurm", "48GiB")
    assert (settings.account, settings.dashboard) == ("1234", "9000")
    assert [walltime_seconds(t) for t in ("36h", "36:00:00", "1-12:00:00")] == [129600] * 3


def test_flags_replace_the_kind_of_cluster():
    batch = ClusterSettings(system="slurm", cores=16, memory="48GB", tls=TLS)
    assert batch.overridden() == batch
    assert batch.overridden(workers=3) == ClusterSettings(workers=3)
    assert batch.overridden(scheduler="tls://a:1") == ClusterSettings(
        scheduler="tls://a:1", tls=TLS
    )
    assert batch.overridden(scheduler="tcp://a:1").tls is None
    assert ClusterSettings(memory="2GB").overridden(workers=3).memory == "2GB"
    with pytest.raises(InputError, match="not both"):
        batch.overridden(workers=1, scheduler="tcp://a:1")
    with pytest.raises(InputError, match="at least 1"):
        batch.overridden(workers=0)


def test_paths_are_relative_to_the_file():
    settings = ClusterSettings(scheduler_file="s.json", tls=TLS).relative_to("/site")
    assert settings.scheduler_file == "/site/s.json"
    assert (settings.tls.ca_file, settings.tls.cert) == ("/site/ca.pem", "/keys/me.pem")
