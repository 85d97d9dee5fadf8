import numpy as np
import pytest

import reproc
from tests.support.archives import MIDNIGHT, count_openings, index, minutes_of, reasons
from tests.support.odim_files import write_pvol, write_scan


def flat(dbz, bins=20):
    return np.full((36, bins), 64 + 2 * dbz, np.uint8)


def gates(cache, quantity="DBZH"):
    """The value of each sweep at each time, by elevation; None where the sweep is absent."""
    found = {}
    for sweep in reproc.open_stack(cache).children.values():
        values = sweep[quantity][:, 0, 0].values
        assert np.isnan(values[~sweep["present"].values]).all()
        key = round(float(sweep["sweep_fixed_angle"]), 1), sweep.sizes["range"]
        found[key] = [None if np.isnan(value) else value for value in values]
    return found


def test_one_file_per_sweep_stamped_with_its_end(tmp_path):
    for volume, elevations in enumerate([(8, 1.5, 0.5), (6, 1.5, 0.52), (8, 1.5, 0.49)]):
        for turn, elevation in enumerate(elevations):
            start = MIDNIGHT + 300 * volume + 101 * turn
            raw, path = flat(10 * volume + turn), tmp_path / f"in/{volume}-{turn}"
            write_scan(path, raw, elevation=elevation, start=start, time=start + 100)
    assert index(tmp_path / "in", tmp_path / "cache")["skipped"] == []
    assert gates(tmp_path / "cache") == {
        (0.5, 20): [2, 12, 22],
        (1.5, 20): [1, 11, 21],
        (6, 20): [None, 10, None],
        (8, 20): [0, None, 20],
    }
    assert minutes_of(reproc.open_stack(tmp_path / "cache")["sweep_0"]) == [0, 5, 10]


def test_one_file_per_quantity_a_few_seconds_late(tmp_path):
    for n, quantity, late in [(0, "DBZH", 4), (0, "TH", 5), (1, "DBZH", 5), (2, "TH", 4)]:
        time, path = MIDNIGHT + 300 * n + late, tmp_path / f"in/{n}{quantity}"
        write_pvol(path, flat(n + len(quantity)), elevations=[0.5], time=time, quantity=quantity)
    index(tmp_path / "in", tmp_path / "cache")
    assert gates(tmp_path / "cache") == {(0.5, 20): [4, 5, None]}
    assert gates(tmp_path / "cache", "TH") == {(0.5, 20): [2, None, 4]}


def test_a_new_scan_strategy_and_a_sweep_that_malfunctioned(tmp_path, monkeypatch):
    broken = {"dataset2/how/malfunc": "True"}
    plans = [([0.5, 1.5], 20, {}), ([0.5, 1.5], 20, broken), ([1.5, 0.5], 30, {})]
    for n, (elevations, bins, attrs) in enumerate(plans):
        raw = [flat(10 * n, bins), flat(10 * n + 1)]
        time = MIDNIGHT + 300 * n
        write_pvol(tmp_path / f"in/{n}", raw, elevations=elevations, time=time, attrs=attrs)
    opened = count_openings(monkeypatch)
    summary = index(tmp_path / "in", tmp_path / "cache")
    assert set(opened.values()) == {2}
    assert gates(tmp_path / "cache") == {
        (0.5, 20): [0, 10, 21],
        (1.5, 20): [1, None, None],
        (1.5, 30): [None, None, 20],
    }
    assert "malfunction" in reasons(summary)["1"]
    assert summary["files"] == {"total": 3, "used": 3, "skipped": 0}


def test_a_repeated_elevation_and_two_radars(tmp_path):
    write_pvol(tmp_path / "in/a", [flat(1), flat(2)], elevations=[0.5, 0.5], source="NOD:a")
    write_pvol(tmp_path / "in/b", elevations=[0.5], source="NOD:b")
    index(tmp_path / "in", tmp_path / "cache")
    with pytest.raises(reproc.InputError, match=r"(?s)More than one.*source a.*source b"):
        reproc.open_stack(tmp_path / "cache")
    sweeps = reproc.open_stack(tmp_path / "cache", source="a").children.values()
    assert [float(sweep["DBZH"].max()) for sweep in sweeps] == [1, 2]


@pytest.mark.parametrize("source", [None, "ORG:82"])
def test_radars_without_a_name_are_told_apart_by_their_site(tmp_path, source):
    for lon in (10, 12):
        write_pvol(tmp_path / f"in/{lon}", flat(lon), elevations=[0.5], source=source, lon=lon)
    assert len(index(tmp_path / "in", tmp_path / "cache")["series"]) == 2
    tree = reproc.open_stack(tmp_path / "cache", source=f"{source or 'unknown'}@12.00E55.00N")
    assert [float(sweep["DBZH"].max()) for sweep in tree.children.values()] == [12]


@pytest.mark.parametrize("order", [[(0, 1, 2)], [(0,), (1,), (2,)], [(2,), (1,), (0,)]])
def test_a_radar_whose_files_name_it_in_three_ways(tmp_path, order):
    sources = ["WMO:6475", "WMO:06475,RAD:BX43", "RAD:BX43,NOD:behel"]
    write_pvol(tmp_path / "in/far", flat(9), elevations=[0.5], source="RAD:BX43", lon=20)
    for arrivals in order:
        for n in arrivals:
            options = {"elevations": [0.5], "source": sources[n], "time": MIDNIGHT + 300 * n}
            write_pvol(tmp_path / f"in/{n}", flat(n + 1), **options)
        summary = index(tmp_path / "in", tmp_path / "cache")
    assert sorted(series["source"] for series in summary["series"]) == ["RAD:BX43", "behel"]
    tree = reproc.open_stack(tmp_path / "cache", source="behel")
    assert tree["sweep_0"]["DBZH"].max(["azimuth", "range"]).values.tolist() == [1, 2, 3]
    assert "NOD:behel" in tree.attrs["source"]
