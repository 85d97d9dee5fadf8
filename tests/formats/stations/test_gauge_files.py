"""Gauge files as people and services write them."""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from ruamel.yaml import YAML

import reproc
from reproc.formats.stations import opening, text

pytestmark = pytest.mark.filterwarnings("error::reproc.ReprocWarning")
NAN = np.nan
CLEAN = """\
station,lon,lat,end,hours,mm
Köln,6.95,50.94,2024-06-13T01:00Z,1,0.5
007,7.1,50.73,2024-06-13T01:00Z,1,0
Köln,6.95,50.94,2024-06-13T02:00Z,1,
007,7.1,50.73,2024-06-13T02:00Z,1,1.25
007,7.1,50.73,2024-06-13T04:00Z,1,2
"""
VALUES = [[0.5, 0], [NAN, 1.25], [NAN, NAN], [NAN, 2]]
PLACES = {"Köln": [6.95, 50.94], "007": [7.1, 50.73]}


@pytest.fixture
def read(tmp_path):
    def opened(content, **keys):
        (tmp_path / "g.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return reproc.open_stations(tmp_path / "g.csv", **keys).compute()

    return opened


def assert_clean(gauges):
    np.testing.assert_allclose(gauges["ACRR"], VALUES, rtol=1e-6)
    assert gauges["station"].values.tolist() == list(PLACES)
    np.testing.assert_allclose(np.c_[gauges.longitude, gauges.latitude], list(PLACES.values()))
    hours = pd.date_range("2024-06-13", periods=5, freq="h").values
    assert (gauges["time"] == hours[1:]).all()
    assert (gauges["start_time"] == hours[:-1]).all()
    assert gauges["present"].values.tolist() == [True, True, False, True]


GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "quoted decimal commas": re.sub(r"(\d+,\d+)", r'"\1"', GERMAN).replace(";", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "padded": CLEAN.replace(",", " ,  "),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "padded with NUL": CLEAN.replace("007,", "007\0,", 1),
    "old mac": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "lines above": f"sep=,\nRain, as measured\n\nsource: 3 gauges; end of test\n{CLEAN}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n") + "# that is all\n",
    "two files in one": CLEAN.replace("\n007", f"\n{CLEAN.split()[0]}\n007", 1),
    "header": "# Station,Longitude,LAT,End,Hours,Rain (mm)" + CLEAN[CLEAN.index("\n") :],
    "offsets": re.sub(r"T0(\d):00Z", lambda m: f" 0{int(m[1]) + 2}:00:00+02:00", CLEAN),
    "spreadsheet dates": CLEAN.replace("2024-06-13T0", "6/13/2024 "),
    "starts": re.sub(r"T0(\d)", lambda m: f"T0{int(m[1]) - 1}", CLEAN).replace("end", "start"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_however_it_was_saved_it_needs_no_key(read, content):
    assert_clean(read(content))


WIDE = "date;hour;Köln;007\n13.06.2024;2;5;0\n13.06.2024;3;9999;12,5\n13.06.2024;5;;20\n"
WIDE_KEYS = {"label": "start", "time_zone": "Europe/Berlin", "units": "0.1 mm", "missing": 9999}


def test_wide_form_with_positions_typed_or_in_a_file_of_another_crs(read, tmp_path):
    import pyproj

    assert_clean(read(WIDE, **WIDE_KEYS, sum_over="1h", positions=PLACES))
    to_utm = pyproj.Transformer.from_crs(4326, 25832, always_xy=True).transform
    rows = [f"{name.lstrip('0')},%f,%f\n" % to_utm(*own) for name, own in PLACES.items()]
    (tmp_path / "at.csv").write_text("".join(["id,x,y\n", *rows]))
    keys = {**WIDE_KEYS, "sum_over": "1h", "positions": tmp_path / "at.csv"}
    assert_clean(read(WIDE, **keys, crs=25832))
    with pytest.raises(reproc.InputError, match=r"at.csv.*`crs`"):
        read(WIDE, **keys)


def test_a_pattern_of_files_in_small_pieces_and_lazily(tmp_path, monkeypatch):
    header, *rows = CLEAN.splitlines(True)
    for n, own in enumerate([rows[:1], rows[:0:-1]]):
        (tmp_path / f"{n}.csv").write_text("".join([header, *own]))
    monkeypatch.setattr(text, "_CELLS", 12)
    monkeypatch.setattr(opening, "_MOST_IN_MEMORY", 0)
    assert_clean(reproc.open_stations(tmp_path / "*.csv").compute())


UNCLEAR = {
    "label": CLEAN.replace("end", "time"),
    "day_first": CLEAN.replace("2024-06-13T", "06/07/2024 "),
    "time_of_day": "station,lon,lat,end,mm\na,1,2,2024-06-01,3\n",
    "sum_over": "station,lon,lat,end,mm\na,1,2,2024-06-01T01:00Z,3\n",
    "missing": CLEAN.replace("1.25", "999.9"),
    "crs": CLEAN.replace("50.73", "5620000"),
    "columns": CLEAN.replace("mm", "R1"),
    "units": f"Rain in 0.1 mm\n{CLEAN}",
}


@pytest.mark.parametrize(("key", "content"), UNCLEAR.items(), ids=UNCLEAR)
def test_what_is_ambiguous_names_the_file_and_its_key(read, key, content):
    with pytest.raises(reproc.InputError, match=rf"g\.csv: .*`{key}`"):
        read(content)


BROKEN = {
    "more cells": CLEAN.replace("1.25", "1,25"),
    "no amount": CLEAN.replace("1.25", "1.2 mm"),
    "no time": f"{CLEAN}total,,,,,3.75\n",
    "is no time": CLEAN.replace("2024-06-13T04:00Z", "45456.16667"),
    "differ in length": CLEAN.replace("01:00Z,1,0\n", "01:00Z,24,0\n"),
    "overlap": CLEAN.replace("T02:00", "T01:30"),
    "no table": "",
    "cut short": gzip.compress(CLEAN.encode())[:-20],
    "spreadsheet": b"PK\x03\x04",
}


@pytest.mark.parametrize(("cause", "content"), BROKEN.items(), ids=BROKEN)
def test_what_is_broken_names_the_cause(read, cause, content):
    with pytest.raises(reproc.InputError, match=rf"g\.csv: .*{cause}"):
        read(content)


def test_stations_of_another_cycle_are_not_taken_for_short_sums(read):
    times = pd.date_range("2024-06-01", periods=200, freq="10min", tz="UTC", name="end")
    table = pd.DataFrame({"a": 1.0, "b": np.where(times.minute == 0, 6, NAN)}, times)
    with pytest.raises(reproc.InputError, match=r"stations differ.*`sum_over`"):
        read(table.to_csv())


def test_the_repeated_hour_of_summer_time(read):
    rows = "".join(f"2024-10-27 0{hour}:00,{n}\n" for n, hour in enumerate([1, 2, 2, 3]))
    keys = {"time_zone": "Europe/Berlin", "positions": {"a": [7, 50]}, "sum_over": "1h"}
    with pytest.raises(reproc.InputError, match=r"2024-10-27T02:00 comes twice.*`repeated_hour`"):
        read(f"end,a\n{rows}", **keys)
    for rule, wanted in ("summer_first", [1, 2]), ("winter_first", [2, 1]), ("drop", [NAN, NAN]):
        gauges = read(f"end,a\n{rows}", **keys, repeated_hour=rule)
        np.testing.assert_array_equal(gauges["ACRR"][:, 0], [0, *wanted, 3])
        assert gauges["time"].dt.hour.values.tolist() == [23, 0, 1, 2]


def test_local_days_months_and_rates(read):
    keys = {"positions": {"a": [7, 50]}, "label": "start", "time_of_day": "07:00"}
    days = read("date,a\n2024-03-29,1\n2024-03-30,1\n2024-03-31,1\n2024-04-01,1\n", **keys,
                time_zone="Europe/Berlin", units="mm/h")  # fmt: skip
    assert days["ACRR"].values[:, 0].tolist() == [24, 23, 24, 24]
    months = read("date,a\n2024-01,5\n2024-02,6\n", **keys, time_zone="UTC", sum_over="month")
    assert months["time"].dt.strftime("%m-%d %H").values.tolist() == ["02-01 07", "03-01 07"]


def test_duplicates_codes_and_moves_are_reported(read):
    same, other = CLEAN.splitlines(True)[1], CLEAN.splitlines(True)[4].replace("1.25", "3")
    with pytest.warns(reproc.ReprocWarning, match=r"2 duplicates.*1 differ.*007 at 2024-06-13T02"):
        gauges = read(CLEAN + same + other)
    np.testing.assert_array_equal(gauges["ACRR"][:2], [[0.5, 0], [NAN, NAN]])
    with pytest.warns(reproc.ReprocWarning, match=r"Negative.*`trace`"):
        assert np.isnan(read(CLEAN.replace("0.5", "-1"))["ACRR"][0, 0])
    assert read(CLEAN.replace(",0.5", ",T"), trace="T")["ACRR"][0, 0] == 0
    with pytest.warns(reproc.ReprocWarning, match="007 has several positions"):
        moved = read(CLEAN.replace("7.1,50.73,2024-06-13T04", "7.2,50.73,2024-06-13T04"))
    assert moved["station"].values.tolist() == ["Köln", "007", "007@2"]
    with pytest.warns(reproc.ReprocWarning, match="taken as UTC"):
        assert_clean(read(CLEAN.replace("Z", "")))


def test_netcdf_of_our_own_and_ragged(read, tmp_path):
    clean = read(CLEAN)
    reproc.write_netcdf(clean, tmp_path / "own.nc")
    assert xr.open_dataset(tmp_path / "own.nc").attrs["featureType"] == "timeSeries"
    assert_clean(reproc.open_stations(tmp_path / "own.nc"))
    ragged = xr.Dataset(
        {
            "pr": ("obs", np.array([0.5, 0, 1.25, 2]) / 3600, {"units": "kg m-2 s-1"}),
            "time": ("obs", clean["time"].values[[0, 0, 1, 3]]),
            "size": ("site", [1, 3], {"sample_dimension": "obs"}),
            "name": ("site", list(PLACES), {"cf_role": "timeseries_id"}),
            "lon": ("site", clean["longitude"].values),
            "lat": ("site", clean["latitude"].values),
        }
    )
    ragged.to_netcdf(tmp_path / "ragged.nc")
    with pytest.raises(reproc.InputError, match="`label`"):
        reproc.open_stations(tmp_path / "ragged.nc")
    assert_clean(reproc.open_stations(tmp_path / "ragged.nc", label="end", sum_over="1h"))


# Rows, the sum in mm, the first end, and the longitude.
SERVICES = {
    "dwd_hourly": (144, 37.8, "2018-05-29T23:50", 7.828),
    "dwd_daily": (61, 168.7, "2018-05-02T05:50", 7.828),
    "knmi_hourly": (72, 5.5, "2000-01-01T01:00", 5.18),
    "knmi_daily": (366, 974.7, "2000-01-01T08:00", 5.18),
    "ecad": (115, 222.5, "2020-10-26T06:00", 6.50194),
    "smhi": (360, 18.5, "2020-01-17T01:00", 15.5921),
    "meteofrance_hourly": (48, 20.7, "2025-01-01T00:00", 2.546333),
    "meteofrance_daily": (434, 761.2, "2025-01-02T06:00", 2.546333),
}


@pytest.mark.parametrize("name", SERVICES)
def test_the_manuals_lines_for_each_service(name, samples, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/gauge-files.md").read_text("utf-8")
    lines = re.search(r"(?ms)^```yml\n(.*?)^```", page)[1]
    keys = YAML(typ="safe").load(lines)["inputs"][name]
    monkeypatch.chdir(samples / "gauge-formats")
    gauges = reproc.open_stations(keys.pop("stations"), **keys).compute()
    rows, total, first, longitude = SERVICES[name]
    assert (gauges["ACRR"].count(), gauges["time"][0]) == (rows, np.datetime64(first))
    assert gauges["ACRR"].sum().item() == pytest.approx(total)
    assert gauges["longitude"][0].item() == pytest.approx(longitude, abs=1e-5)


def test_opensense_files_add_up_to_the_published_hours(samples):
    short = reproc.open_stations(samples / "gauge-formats/openmrg_municp_gauge_5min_2h.nc")
    plain = xr.open_dataset(samples / "gauge-formats/openmrg_municp_gauge_5min_2h.nc")
    np.testing.assert_allclose(short["ACRR"], plain["rainfall_amount"], rtol=1e-6)
    minutes = reproc.open_stations(samples / "gauges-openmrg/openmrg_municp_gauge_8d.nc")
    hours = reproc.open_stations(samples / "gauges-openmrg/gauges.csv")
    scores = reproc.verify(hours, reference=minutes).compute()
    assert (scores["n"], scores["rmse"] < 1e-3) == (1910, True)
