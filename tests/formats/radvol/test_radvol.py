"""Where ATT's parameters come from, and the XML file as people save it."""

import codecs
import re

import pytest

import reproc
from reproc.conventions.variables import how_of
from reproc.errors import InputError, ReprocWarning, UnusableRadarError
from reproc.formats.radvol.xml_file import read_groups
from tests.support.volumes import opened

X, C, S = (0.0148, 1.31), (0.0044, 1.17), (0.0006, 1.0)
XML = """<?xml version="1.0" encoding="UTF-8"?>
<radvol-options>
  <!-- réglé à Liège -->
  <default><ATT_Sum>4.5</ATT_Sum><ATT_Last>0.7</ATT_Last><SPIKE_QI>low</SPIKE_QI>
    <ATT_a>0.5</ATT_a><ATT_b>2</ATT_b></default>
  <plleg><ATT_a>0.002</ATT_a><ATT_b>1.1</ATT_b><ATT_Sum>4.0</ATT_Sum></plleg>
  <plram><SPIKE_QI>0.5</SPIKE_QI></plram>
</radvol-options>
"""
GROUPS = {
    "default": {"ATT_Sum": 4.5, "ATT_Last": 0.7, "ATT_a": 0.5, "ATT_b": 2},
    "plleg": {"ATT_a": 0.002, "ATT_b": 1.1, "ATT_Sum": 4},
    "plram": {},
}


@pytest.fixture
def xml(tmp_path):
    def save(content=XML):
        path = tmp_path / "paramètres de RADVOL.xml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def recorded(tree, *names, **parameters):
    result = reproc.correct_attenuation(tree, **parameters)
    pairs = dict(re.findall(r"ATT_(\w+)=([^,]+)", how_of(result["sweep_0"]["DBZH"])["task_args"]))
    return tuple(float(pairs[name]) for name in names)


def test_the_call_beats_the_xml_which_beats_the_file_which_beats_the_default(xml):
    tree = opened(how={"ATT_Sum": 3.0, "ATT_Last": 0.3, "ATT_Refl": 7.0})
    names = "Sum", "Last", "Refl", "ZRa"
    assert recorded(tree, *names) == (3, 0.3, 7, 200)
    assert recorded(tree, *names, params=xml()) == (4.5, 0.7, 7, 200)
    assert recorded(tree, *names, params=xml(), ATT_Sum=2) == (2, 0.7, 7, 200)


def test_a_radars_group_does_not_fall_back_on_the_default_group(xml):
    names = "a", "b", "Sum", "Last"
    assert recorded(opened(source="WMO:1,NOD:plleg"), *names, params=xml()) == (0.002, 1.1, 4, 1)
    assert recorded(opened(source="NOD:plram"), *names, params=xml()) == (*C, 5, 1)


def test_the_default_group_never_gives_the_coefficients(xml):
    assert recorded(opened(), "a", "b", params=xml()) == C
    with pytest.raises(UnusableRadarError, match=r"no wavelength.*--wavelength"):
        recorded(opened(wavelength=None), params=xml())


def test_given_coefficients_beat_the_band_and_need_no_wavelength(xml):
    own = {"ATT_a": 0.01, "ATT_b": 1.2}
    assert recorded(opened(how=own), "a", "b") == (0.01, 1.2)
    assert recorded(opened(), "a", "b", ATT_a=0.01) == (0.01, 1.17)
    assert recorded(opened(wavelength=None), "a", "b", **own) == (0.01, 1.2)
    assert recorded(opened(wavelength=None, source="NOD:plleg"), "a", params=xml()) == (0.002,)


@pytest.mark.parametrize(
    ("cm", "band"), [(2.5, X), (3.749, X), (3.75, C), (7.499, C), (7.5, S), (15.0, S)]
)
def test_band_edges(cm, band):
    by_frequency = opened(wavelength=None, how={"frequency": 29_979_245_800 / cm}, version="2.4")
    assert recorded(opened(wavelength=cm), "a", "b") == band
    assert recorded(by_frequency, "a", "b") == band
    assert recorded(opened(wavelength=10.0), "a", "b", wavelength=cm) == band


@pytest.mark.parametrize("cm", [0.0, 0.024, 0.86, 2.499, 15.001, 53.0])
def test_a_wavelength_outside_the_bands_is_not_guessed(cm):
    with pytest.raises(UnusableRadarError, match="Give the wavelength"):
        recorded(opened(wavelength=cm))


@pytest.mark.parametrize(("metres", "band"), [(0.025, X), (0.0375, C), (0.075, S), (0.15, S)])
def test_metres_are_converted_with_a_warning(metres, band):
    with pytest.warns(ReprocWarning, match="metres"):
        assert recorded(opened(wavelength=metres), "a", "b") == band
    with pytest.warns(ReprocWarning, match="metres"):
        assert recorded(opened(), "a", "b", wavelength=metres) == band


SAVED = {
    "plain": XML,
    "mark": codecs.BOM_UTF8 + XML.encode(),
    "UTF-16": XML.encode("utf-16"),
    "UTF-16 big-endian without a mark": XML.encode("utf-16-be"),
    "UTF-32": XML.encode("utf-32"),
    "Latin-1 declared as UTF-8": XML.encode("latin-1"),
    "Latin-1": XML.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "CRLF": XML.replace("\n", "\r\n"),
    "blank lines first": "\n\n  " + XML,
    "upper case": XML.upper(),
    "mixed case": XML.replace("</ATT_Sum>", "</att_sum>"),
    "decimal comma": XML.replace("4.5", "4,5").replace("0.002", "0,002"),
    "padding": XML.replace(">4.5<", ">\n\u00a04.5\t<").replace("0.002", "2E-3"),
    "namespace": XML.replace("<radvol-options>", '<radvol-options xmlns="urn:radvol">'),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_values(xml, form):
    assert read_groups(xml(SAVED[form])) == GROUPS


def test_a_path_may_start_at_home(xml, monkeypatch):
    path = xml()
    monkeypatch.setenv("HOME", str(path.parent))
    assert read_groups(f"~/{path.name}") == GROUPS


REFUSED = {
    "it is empty": "",
    "not well-formed XML .*line 6": XML.replace("1.1</ATT_b>", "1.1</ATT_a>"),
    "<ATT_Sum> is repeated": XML.replace("</plleg>", "<att_sum>3</att_sum></plleg>"),
    "<plleg> is repeated": XML.replace("plram", "PLLEG"),
    "Did you mean 'ATT_Sum'": XML.replace("ATT_Sum", "ATT_Summ"),
    "comma could mean two things": XML.replace("4.5", "1,200"),
    "without a unit": XML.replace("4.5", "4.5 dB"),
    "in <plleg>, ATT_Sum: -4 must be 0 or more": XML.replace("4.0", "−4"),
    "in no group": "<radvol-options><ATT_Sum>1</ATT_Sum></radvol-options>",
    "as attributes": '<radvol-options><default ATT_Sum="1"/></radvol-options>',
    "its root is <html>": "<html/>",
    "entities": '<!DOCTYPE a [<!ENTITY n "4">]><radvol-options>&n;</radvol-options>',
    "further elements": f"<radvol-options>{'<a>' * 50_000}{'</a>' * 50_000}</radvol-options>",
    "limit of 1 MiB": XML + " " * 2**20,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(xml, cause):
    with pytest.raises(InputError, match=f"RADVOL.xml: .*{cause}"):
        reproc.correct_attenuation(opened(), params=xml(REFUSED[cause]))
