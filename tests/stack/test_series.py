"""Selecting a series, and accumulating an archive as untidy as real ones."""

import gzip

import dask
import numpy as np
import pytest

import reproc
from tests.support.archives import (
    MIDNIGHT,
    count_openings,
    dbz,
    fill,
    frame,
    index,
    minutes_of,
    named,
    raw_at,
    reasons,
    tar_bytes,
    zip_bytes,
)
from tests.support.odim_files import comp_bytes


def at(minute, raw=None, late=0, **options):
    return comp_bytes(raw, time=MIDNIGHT + 60 * minute + late, **options)


def indexed(folder, files):
    return index(fill(folder / "in", files), folder / "cache"), folder / "cache"


def rain_sum(minute, first, tenths=10):
    raw, start = np.full((4, 6), tenths, np.uint8), MIDNIGHT + 60 * first
    return at(minute, raw, start=start, quantity="ACRR", gain=0.1, offset=0)


def test_a_messy_archive_accumulates_as_its_clean_twin(tmp_path):
    slow, quick = range(15, 181, 15), [m for m in range(185, 301, 5) if m != 250]
    messy = named([*slow, *quick])

    def take(*minutes):
        return {f"{minute}": messy.pop(f"{minute}.h5") for minute in minutes}

    floats = np.nan_to_num(dbz(raw_at(45)), nan=-9999, neginf=-8888).astype(">f8")
    fine = np.where(raw_at(200) == 255, 65535, raw_at(200).astype("u2") * 5).astype("u2")
    messy |= {
        "45.h5": at(45, floats, gain=1, offset=0, nodata=-9999, undetect=-8888),
        "60.h5": at(60, raw_at(60), late=5, source=" ORG:99 ; CMT:new"),
        "75.h5": at(75, raw_at(75), origin=(2.5, 0), version="2.4"),
        "200.h5": at(200, fine, gain=0.1, nodata=65535),
        "205.h5": gzip.compress(frame(205)),
        "250.h5": frame(250)[:3000],
        "empty": b"",
        "twice": frame(90),
        "0-superseded": at(105),
        "1970": comp_bytes(time="1970-01-01T00:05"),
        "forecast": at(250, how={"simulated": "True"}),
        "to be replaced": at(290),
        "to be removed": at(305),
    }
    messy |= {"a": tar_bytes(take(150, 135, 120), "gz"), "b": zip_bytes(take(210, 215))}
    late = take(15, 230, 290)
    indexed(tmp_path / "messy", messy)
    (tmp_path / "messy/in/to be removed").unlink()
    summary, cache = indexed(tmp_path / "messy", {**late, "to be replaced": late.pop("290")})
    _, clean = indexed(tmp_path / "clean", named([*slow, *quick]))

    ours, twin = (reproc.accumulate(reproc.open_stack(c), accept=0.9) for c in (cache, clean))
    for name in twin.data_vars:
        np.testing.assert_array_equal(ours[name], twin[name])
    assert ours["expected_count"].values.tolist() == [4, 4, 4, 12, 12]
    assert ours["image_count"].values.tolist() == [4, 4, 4, 12, 11]
    rates = {m: (10 ** (dbz(raw_at(m)) / 10) / 200) ** (1 / 1.6) for m in [*slow, *quick]}
    hours = [[rate for m, rate in rates.items() if (m - 1) // 60 == h] for h in range(5)]
    np.testing.assert_allclose(ours["ACRR"], [np.mean(hour, axis=0) for hour in hours], rtol=1e-5)
    assert {"250.h5", "empty", "90.h5", "0-superseded", "1970", "forecast"} <= set(reasons(summary))


def test_an_unreadable_file_is_reported_and_counts_as_missing(tmp_path):
    fill(tmp_path / "in", {**named(range(5, 65, 5)), "30.h5": frame(30)[:999]})
    with pytest.warns(reproc.ReprocWarning, match=r"1 file was skipped.*30\.h5: it is cut short"):
        reproc.index(tmp_path / "in", cache=tmp_path / "cache")
    hour = reproc.accumulate(reproc.open_stack(tmp_path / "cache"))
    assert (hour["image_count"].item(), hour["expected_count"].item()) == (11, 12)
    assert hour["ACRR"].isnull().all()
    with pytest.raises(reproc.InputError, match=r"30\.h5"):
        reproc.index(tmp_path / "in", cache=tmp_path / "cache", strict=True)


@pytest.mark.long
def test_damaged_files_end_in_a_frame_or_a_reason(tmp_path):
    random, files = np.random.default_rng(0), {}
    keys = ["what/date", "what/time", "what/source", "where/xscale", "where/projdef"]
    keys += [f"dataset1/data1/what/{key}" for key in ("gain", "offset", "nodata", "quantity")]
    odd = [None, "", "é'; DROP TABLE files; --", -1, 1e300, np.nan, np.zeros(3)]
    for n in range(90):
        content = bytearray(frame(5 * n))
        if n % 3 == 0:
            del content[random.integers(len(content)) :]
        elif n % 3 == 1:
            for place in random.integers(len(content), size=5):
                content[place] = random.integers(256)
        else:
            content = at(5 * n, attrs={random.choice(keys): odd[random.integers(len(odd))]})
        files[str(n)] = content
    summary, _ = indexed(tmp_path, files)
    assert summary["complete"]
    assert sum(one["present"] for one in summary["series"]) + len(summary["skipped"]) == 90
    assert 30 <= len(summary["skipped"]) < 90
    assert all(len(reason) > 10 for reason in reasons(summary).values())


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    files = {f"{m}-rate": at(m, quantity="RATE", source="NOD:north") for m in (5, 10)}
    files |= {f"{m}-{h}": at(m, product="CAPPI", prodpar=h) for m in (5, 10) for h in (500, 1500)}
    return indexed(tmp_path_factory.mktemp("mixed"), files)[1]


@pytest.mark.parametrize(
    "asked", [{"quantity": "TH"}, {"source": "south"}, {"start": "2025-01-01"}]
)
def test_an_empty_selection_says_what_there_is(mixed, asked):
    with pytest.raises(reproc.InputError, match="Nothing in the archive matches") as error:
        reproc.open_stack(mixed, **asked)
    assert "source north, product COMP, quantity RATE" in str(error.value)
    assert "2024-06-01T00:05Z to 2024-06-01T00:10Z" in str(error.value)


def test_an_ambiguous_selection_lists_the_candidates(mixed):
    with pytest.raises(reproc.InputError, match=r"(?s)More than one.*prodpar 1500.*prodpar 500"):
        reproc.open_stack(mixed, quantity="DBZH")
    assert reproc.open_stack(mixed, quantity="dbzh", prodpar=500.0).prodpar == "500"
    assert list(reproc.open_stack(mixed, source="NOD:north")) == ["RATE"]


def test_the_period_is_open_at_its_start(mixed):
    data = reproc.open_stack(
        mixed, source="north", start="2024-06-01T00:05", end="2024-06-01T00:10"
    )
    assert minutes_of(data) == [10]


def test_building_a_graph_computes_nothing_and_opens_no_file(tmp_path, monkeypatch):
    _, cache = indexed(tmp_path, named([5, 10]))
    opened = count_openings(monkeypatch)
    for shard in cache.rglob("c.*"):
        shard.unlink()

    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        hourly = reproc.accumulate(reproc.open_stack(cache))
    assert hourly["ACRR"].chunks
    assert not opened


def test_a_new_grid_stops_with_the_date_and_both_grids(tmp_path):
    files = {f"{m}": at(m, shape=(2, 3), scale=2000) for m in (-30, -15, 0)} | named([5, 10])
    summary, cache = indexed(tmp_path, files)
    assert [one["cadence"] for one in summary["series"][0]["segments"]] == ["15min", "5min"]
    told = r"(?s)changes at 2024-06-01T00:05Z.*3x2 pixels of 2000x2000.*6x4 pixels.*in/5\.h5"
    with pytest.raises(reproc.InputError, match=told):
        reproc.open_stack(cache)
    assert minutes_of(reproc.open_stack(cache, grid="3x2")) == [-30, -15, 0]
    assert minutes_of(reproc.open_stack(cache, start="2024-06-01")) == [5, 10]


def test_a_new_layout_of_one_product_is_invisible(tmp_path):
    files = {f"{m}": at(m, product="MAX", origin=(2.5, 0)) for m in (15, 20)} | named([5, 10])
    assert minutes_of(reproc.open_stack(indexed(tmp_path, files)[1])) == [5, 10, 15, 20]


def test_a_declared_cadence(tmp_path):
    _, cache = indexed(tmp_path, named([15, 30, 45, 60, 75, 90, 105, 120]))

    def expected(cadence):
        hourly = reproc.accumulate(reproc.open_stack(cache, cadence=cadence))
        return hourly["expected_count"].values.tolist()

    assert (expected(None), expected("5min")) == ([4, 4], [12, 12])
    assert expected({"2024-01-01": "15min", "2024-06-01T01:00": "5min"}) == [4, 12]
    with pytest.warns(reproc.ReprocWarning, match="4 frames .* left out"):
        assert expected("30min") == [2, 2]


def test_sums_that_state_four_minutes_make_a_whole_hour(tmp_path):
    summary, cache = indexed(tmp_path, {f"{m}": rain_sum(m, m - 4) for m in range(5, 65, 5)})
    np.testing.assert_allclose(reproc.accumulate(reproc.open_stack(cache), accept=1)["ACRR"], 12)
    assert len(summary["series"][0]["repairs"]) == 1


def test_a_sum_between_the_slots_does_not_stand_in_for_a_missing_one(tmp_path):
    ends = [m for m in range(60, 1441, 60) if m != 1200] + [1215]
    summary, cache = indexed(tmp_path, {f"{m}": rain_sum(m, m - 60) for m in ends})
    assert "between the slots" in reasons(summary)["1215"]
    day = reproc.accumulate(reproc.open_stack(cache), window="1d", fill_gaps=False)
    np.testing.assert_allclose(day["ACRR"], 23)


def test_hourly_sums_every_quarter_beside_daily_ones(tmp_path):
    files = {f"{m}": rain_sum(m, m - 60, m // 15) for m in range(60, 121, 15)}
    _, cache = indexed(tmp_path, {**files, "day": rain_sum(60, 60 - 1440)})
    total = reproc.accumulate(reproc.open_stack(cache, sum_over="1h"), window="2h", accept=1)
    np.testing.assert_allclose(total["ACRR"], 0.4 + 0.8, rtol=1e-6)


def test_indexing_on_a_cluster_one_quantity_at_a_time(tmp_path, scheduler):
    fill(tmp_path / "in", {f"{m}": at(m, {"DBZH": raw_at(m), "TH": raw_at(-m)}) for m in (5, 10)})
    index(tmp_path / "in", tmp_path / "cache", quantity="th", scheduler=scheduler)
    values = reproc.open_stack(tmp_path / "cache", quantity="TH")["TH"]
    np.testing.assert_array_equal(values, [dbz(raw_at(-5)), dbz(raw_at(-10))])
    with pytest.raises(reproc.InputError, match="does not yet hold"):
        reproc.open_stack(tmp_path / "cache", quantity="DBZH")
    with pytest.raises(reproc.InputError, match=r"holds no RATE\. It holds DBZH, TH"):
        index(tmp_path / "in", tmp_path / "cache", quantity="RATE")


def test_sums_that_state_no_period_are_as_long_as_the_cadence(tmp_path):
    _, cache = indexed(tmp_path, {f"{m}": rain_sum(m, m) for m in (15, 30, 45, 60)})
    np.testing.assert_allclose(reproc.accumulate(reproc.open_stack(cache), accept=1)["ACRR"], 4)
