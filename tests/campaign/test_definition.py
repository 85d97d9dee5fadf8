"""Campaign files as people save and type them, and what they are told about mistakes."""

import json
import unicodedata
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

import reproc
from reproc.campaign.definition.campaign import read_campaign
from reproc.campaign.definition.document import typed_value
from reproc.campaign.definition.json_schema import schema_text
from reproc.times import parse_duration

CAMPAIGNS = Path(__file__).parents[2] / "campaigns"
CLEAN = """\
name: Été 2024
inputs:
  radar:
    archive: données radar
    quantity: DBZH
period: {start: 2024-06-01T00:00Z, end: 2024-06-02T00:00Z}
sweep:
  factor: [2, 4]
steps:
  hourly:
    use: accumulate
    input: radar
    window: 1h
    accept: 0.95
    closed: left
  coarse: {use: upscale, input: hourly, factor: $factor}
outputs:
  coarse: [zarr, netcdf]
"""


def read(folder, content, changes=None):
    path = folder / "c.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_campaign(path, changes)


def meaning(campaign):
    radar, hourly, *coarse = (entry.settings for entry in campaign.entries)
    rules = [hourly.parameters[key] for key in ("accept", "closed")]
    return [
        *(
            campaign.name,
            campaign.start,
            campaign.end,
            radar.archive,
            list(campaign.outputs.values()),
        ),
        *(parse_duration(hourly.parameters["window"]), *rules),
        [one.parameters["factor"] for one in coarse],
    ]


def clean_meaning(folder):
    archive = [str(folder / "données radar")]
    return [
        "Été 2024",
        1717200000,
        1717286400,
        archive,
        [("zarr", "netcdf")],
        3600,
        0.95,
        "left",
        [2, 4],
    ]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_as_saved(tmp_path, encoding, newline, recwarn):
    content = CLEAN.replace("\n", newline).encode(encoding)
    assert meaning(read(tmp_path, content)) == clean_meaning(tmp_path)
    assert any("not UTF-8" in str(one.message) for one in recwarn) == (encoding == "latin-1")


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *(("1h", typed) for typed in ("1 h", "60min", "PT1H", "1 Hour", "'3600 s'")),
        *(("0.95", typed) for typed in ("95%", "95 %", ".95", "0,95", "'0.95'", "9.5e-1")),
        *(
            ("2024-06-01T00:00Z", typed)
            for typed in ("2024-06-01", "20240601", "2024-06-01 00:00:00", "2024-06-01T02:00+02:00")
        ),
        ("2024-06-02T00:00Z", "2024-06-01 24:00 UTC"),
        ("use: accumulate", "Use: ACCUMULATE"),
        ("input: radar", "INPUT: Radar"),
        ("left", "Left"),
        ("closed: left", "<<: {closed: left, accept: 0.1}"),
        ("steps:", "STEPS:"),
        ("$factor", "$Factor"),
        ("[zarr, netcdf]", "ZARR, NetCDF"),
        ("window: 1h", "window:\t1h\t# an hour"),
        ("    window: 1h", "\xa0\xa0\xa0\xa0window:\xa01h"),
        ("données radar", "“données radar”"),
        ("données radar", "./données radar/"),
        ("name:", "---\nname:"),
    ],
)
def test_as_typed(tmp_path, clean, typed):
    assert meaning(read(tmp_path, CLEAN.replace(clean, typed))) == clean_meaning(tmp_path)


def test_the_time_zone_changes_nothing(tmp_path, monkeypatch):
    import time

    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Pacific/Auckland")
        time.tzset()
        start = read(tmp_path, CLEAN.replace("T00:00Z", "")).start
    time.tzset()
    assert start == 1717200000


def test_paths(tmp_path, monkeypatch):
    def archive(text=CLEAN, typed=None):
        changes = typed and {"inputs.radar.archive": typed_value(typed)}
        return Path(*read(tmp_path, text, changes).entries[0].settings.archive)

    (decomposed := tmp_path / unicodedata.normalize("NFD", "données radar")).mkdir()
    monkeypatch.setenv("HOME", "/home/someone")
    monkeypatch.chdir(decomposed)
    assert archive().is_dir()
    assert archive(CLEAN.replace("données radar", "~/odim")) == Path("/home/someone/odim")
    assert archive(CLEAN.replace("données radar", "2016.10")) == tmp_path / "2016.10"
    assert archive(typed="a: #1") == decomposed / "a: #1"


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("window:", "windw:", "line 13: steps.hourly.windw: .* Did you mean 'window'"),
        ("use: accumulate", "use: acumulate", "line 11: steps.hourly.use: .* mean 'accumulate'"),
        ("input: radar", "input: rader", "line 12: steps.hourly.input: .* mean 'radar'"),
        ("quantity", "quantiy", "line 5: inputs.radar.quantiy: .* mean 'quantity'"),
        ("outputs", "output", "line 17: output: .* mean 'outputs'"),
        ("netcdf", "netcfd", "line 18: outputs.coarse: .* mean 'netcdf'"),
        ("$factor", "$facter", "line 16: steps.coarse.factor: .* mean 'factor'"),
        ("left", "lfet", "line 15: steps.hourly.closed: .* mean 'left'"),
        ("0.95", "95", "line 14: steps.hourly.accept: is a share"),
        ("0.95", "true", "line 14: steps.hourly.accept: must be a number"),
        ("0.95", "", "line 14: steps.hourly.accept: must be a number, not empty"),
        ("1h", "1", "line 13: steps.hourly.window: '1' is not a duration"),
        ("1h", "1m", "line 13: .* minutes or months"),
        ("[2, 4]", "[2, 2.5]", "line 16: steps.coarse.factor: must be a whole number"),
        ("[2, 4]", "[2, 2]", "line 8: sweep.factor: lists a value twice"),
        (", factor: $factor", "", "line 16: steps.coarse.factor: is missing"),
        ("factor: $factor", "factor: 2, accept: 0,5", "line 16: .* decimal point"),
        ("2024-06-01T00:00Z", "01/06/2024", "line 6: period.start: .* year first"),
        ("2024-06-02", "2024-06-01", "line 6: period.end: .* not after the start"),
        ("closed: left", "accept: 0.5", "line 15: 'accept' is repeated from line 14"),
        ("closed: left", "Accept: 0.5", "line 15: .* 'accept' is repeated"),
        ("input: radar", "input: coarse", "circle"),
        ("  hourly:", "  Radar:", "line 10: .* has this name too"),
        ("    window", "\twindow", "line 13: .* not tabs"),
        ("[zarr, netcdf]", "[zarr, netcdf", "not valid YAML .* from line 18"),
        ("1h", "!!python/object/apply:os.getcwd []", "line 13: the tag"),
        ("quantity: DBZH", "bbox: [1, 2]", "line 5: inputs.radar.bbox: .*west, south"),
        ("quantity: DBZH", "cadence: 5", "line 5: inputs.radar.cadence: .* not a duration"),
        ("sweep:", "cluster: {wokers: 2}\nsweep:", "line 7: cluster.wokers: .* mean 'workers'"),
        ("sweep:", "cluster: {memory: 4}\nsweep:", "line 7: cluster.memory: .* like 4GB"),
        (CLEAN, "", "line 1: it holds no keys"),
    ],
)
def test_a_mistake_gets_its_file_line_and_key_before_any_work(tmp_path, clean, typed, message):
    (tmp_path / "c.yaml").write_text(CLEAN.replace(clean, typed), "utf-8")
    with pytest.raises(reproc.InputError, match=rf"c\.yaml.*{message}"):
        reproc.run(tmp_path / "c.yaml", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("key", "message"),
    [("inputs.rader.archive", "Did you mean 'radar'"), ("steps.hourly.acept", "mean 'accept'")],
)
def test_a_mistake_in_set(tmp_path, key, message):
    with pytest.raises(reproc.InputError, match=f"--set {key}: .*{message}"):
        read(tmp_path, CLEAN, {key: 1})


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(28))
SWEEPS = "".join(f"  s{n}: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]\n" for n in range(9))


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIASES, "over 100,000 values"),
        ("a: &a [*a]", "alias contains itself"),
        ("a: " + "[" * 1500 + "]" * 1500, "nested over 32"),
        ("#" * 2**21, "over the limit"),
        (CLEAN.replace("sweep:\n", f"sweep:\n{SWEEPS}"), "2,000,000,000 combinations"),
        (b"\x89HDF\r\n\x1a\n\0\0", "the right file"),
    ],
    ids=["aliases", "recursion", "nesting", "size", "sweep", "binary"],
)
def test_limits(tmp_path, text, message):
    with pytest.raises(reproc.InputError, match=message):
        read(tmp_path, text)


def test_a_step_has_an_entry_per_combination_that_it_depends_on():
    names = [entry.name for entry in read_campaign(CAMPAIGNS / "downscale-validation.yaml").entries]
    assert [names.count(name) for name in ("hourly", "coarse", "fine", "scores")] == [1, 5, 20, 20]


def test_the_schema_is_current_and_fits_the_examples():
    schema = json.loads((CAMPAIGNS / "campaign.schema.json").read_text("utf-8"))
    assert schema == json.loads(schema_text()), "delete it, and `reproc init` writes it again"
    for path in CAMPAIGNS.glob("*.yaml"):
        jsonschema.validate(YAML(typ="safe").load(path), schema)
    with pytest.raises(jsonschema.ValidationError, match="windw"):
        jsonschema.validate(YAML(typ="safe").load(CLEAN.replace("window", "windw")), schema)
