from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import reproc
from reproc.report import charts, products, scores, sections, summaries, wet_case
from reproc.report.availability import BINS, binned, percent
from reproc.report.figures import Picture
from reproc.report.sampling import MAP_PIXELS
from reproc.report.sections import output_sections
from tests.support.datasets import frames
from tests.support.reports import result_of


@pytest.fixture
def drawn(monkeypatch):
    """The figures, in place of their images."""
    figures = []

    def keep(figure, caption):
        figures.append(figure)
        return Picture(b"", 0, caption)

    for module in (products, scores, summaries, wet_case):
        monkeypatch.setattr(module, "picture", keep)
    return figures


def titles(figure):
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def lines(axes):
    return {line.get_gid(): line.get_xydata().tolist() for line in axes.get_lines()}


def test_a_sweep_draws_each_score_against_the_number_with_a_line_per_method(drawn):
    results = [
        result_of(
            "scores",
            xr.Dataset({"n": 10**12, "rmse": ((), factor / worth, {"units": "mm"}), "r": np.nan}),
            "verify",
            {"method": method, "factor": factor},
        )
        for method, worth in (("dynamic", 8), ("_linear", 4))
        for factor in (4, 2)
    ]
    (section,) = output_sections(results)
    assert titles(drawn[0]) == ["RMSE (mm)", "Pearson R"]
    assert lines(drawn[0].axes[0]) == {
        "dynamic": [[2, 0.25], [4, 0.5]],
        "_linear": [[2, 0.5], [4, 1]],
    }
    assert [text.get_text() for text in drawn[0].legends[0].texts] == ["dynamic", "_linear"]
    assert section.tables[0].columns == ["method", "factor", "n", "rmse (mm)", "r"]
    assert section.tables[0].rows[0] == ["dynamic", "4", "1,000,000,000,000", "0.5000", "–"]


def test_the_wet_case_shows_the_same_wet_ground_and_time_in_each_map(drawn):
    rain = np.zeros((3, 64, 640))
    rain[1, 20:30, 500:520] = 9
    rain[2, 0, 0] = 1
    truth = result_of("truth", frames(rain, "ACRR"))
    cells = reproc.upscale(truth.load(slice(1, None)), factor=4)  # on a shorter time axis
    coarse = result_of("coarse", cells, "upscale", {"factor": 4})
    results = []
    for method in ("linear", "decomposition"):
        sweep = {"factor": 4, "method": method}
        fine = result_of(
            "fine", reproc.downscale(cells, **sweep), "downscale", sweep, sweep, input=coarse
        )
        score = xr.Dataset({"rmse": 1.0})
        results.append(result_of("scores", score, "verify", sweep, input=fine, reference=truth))
    (section,) = output_sections(results)
    assert section.pictures[-1].caption == "A wet case: 5min to 2024-06-01 00:10 UTC; factor 4."
    assert titles(drawn[-1]) == ["coarse", "linear", "decomposition", "reference"]
    images = [axes.images[0] for axes in drawn[-1].axes[:4]]
    ((west, east, _, _),) = {tuple(image.get_extent()) for image in images}
    assert 300 < west <= 500 < 520 <= east
    assert [image.get_array().shape[:2] for image in images] == [(16, 48)] + [(64, 192)] * 3
    assert all((image.get_array() != 255).any() for image in images)


def test_a_product_is_shown_once_beside_its_reference_where_both_lie(drawn):
    data = frames(np.arange(3)[:, None, None] * np.ones((3, 8, 10)), "ACRR")
    pair = {
        "input": result_of("hourly", data.where(data < 2).isel(x=slice(3, None))),
        "reference": result_of("gauges", data.isel(y=slice(6))),
    }
    one_hour = xr.Dataset({"n": ("hour", [0, 5]), "rmse": ("hour", [np.nan, 1])}, {"hour": [0, 1]})
    first, second = output_sections([result_of(name, one_hour, "verify", **pair) for name in "ab"])
    assert [shown.caption for shown in first.pictures] == [
        "A wet case: 5min to 2024-06-01 00:10 UTC."
    ]
    assert titles(drawn[0]) == ["hourly (input)", "gauges (reference)"]
    assert [list(axes.images[0].get_extent()) for axes in drawn[0].axes[:2]] == [[3, 10, -6, 0]] * 2
    assert second.pictures == []  # nor is there a chart of a single point


def test_a_climatology_gets_its_cycle_and_availability(drawn):
    hours = np.arange(48) % 24
    rain = hours[:, None, None] * np.array([[1.0, 3.0, np.nan]])
    data = frames(rain, "ACRR", first="2024-06-01T01:00", cadence=3600)
    cycle = reproc.climatology(data, by="hour", statistics="mean")
    (section,) = output_sections([result_of("cycle", cycle, "climatology")])
    assert section.pictures[0].caption.startswith("Diurnal cycle")
    assert titles(drawn[0]) == ["mean (mm)", "availability"]
    assert lines(drawn[0].axes[0]) == {"": [[hour, 2 * hour] for hour in range(24)]}
    np.testing.assert_allclose(drawn[0].axes[1].lines[0].get_ydata(), 2 / 3)
    assert titles(drawn[1])[:2] == ["00–01 UTC", "02–03 UTC"]
    assert len(drawn) == 3


def test_swept_climatologies_share_a_chart_and_empty_years_are_named_not_drawn(drawn):
    days = frames(np.ones((740, 1, 1)), "ACRR", first="2021-01-02T00:00", cadence=86400)
    results = [
        result_of("peaks", reproc.climatology(days * n, by="year"), "climatology", {"n": n})
        for n in (2, 3)
    ]
    (section,) = output_sections(results)
    found = {name: points[:2] for name, points in lines(drawn[0].axes[0]).items()}
    assert found == {"n 2": [[2021, 730], [2022, 730]], "n 3": [[2021, 1095], [2022, 1095]]}
    assert [titles(f) for f in drawn[1:]] == [["2021", "2022"]] * 2 + [["2021", "2022", "2023"]]
    assert section.notes[0].endswith("n 2: only nodata to draw for 2023.")


@pytest.mark.parametrize(
    ("end", "days", "title"),
    [
        ("2024-03-01T00:00", 1, "2024-02-29"),
        ("2024-03-01T00:00", 29, "2024-02"),
        ("2025-01-01T00:00", 366, "2024"),
        ("2024-03-01T06:00", 1, "1d to 2024-03-01 06:00 UTC"),
        ("2024-03-01T00:00", 2, "2d to 2024-03-01 00:00 UTC"),
    ],
)
def test_a_sum_is_titled_by_what_it_covers(end, days, title):
    data = frames([[[1]]], "ACRR", first=end, cadence=days * 86400)
    assert products.time_title(data.isel(time=0)) == title


def test_a_million_frames_cost_a_few_thinned_ones_that_are_present(drawn):
    one, asked = frames(np.ones((1, 10, 2000)), "ACRR"), []
    present = np.arange(10**6) % 1000 == 7

    def load(where):
        asked.append(where)
        return one

    result = result_of("hourly", one, "accumulate")
    output_sections([replace(result, times=np.arange(10**6), present=present, load=load)])
    assert len(asked) < 20
    assert all(where.stop - where.start == 1 for where in asked)
    assert all(present[where.start] for where in asked)
    assert max(drawn[0].axes[0].images[0].get_array().shape) <= MAP_PIXELS


def test_of_a_huge_grid_only_the_middle_is_read(drawn):
    read = []

    def block(block_id):
        read.append(block_id)
        return np.ones((1, 1000, 1000), np.float32)

    data = frames(np.broadcast_to(np.float32(0), (1, 40_000, 40_000)), "RATE")
    chunks = ((1,), (1000,) * 40, (1000,) * 40)
    data["RATE"].data = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    (section,) = output_sections([result_of("fine", data, "downscale")])
    assert len(read) <= 36
    assert "Only the middle" in section.notes[0]
    west, east, _, _ = drawn[0].axes[0].images[0].get_extent()
    assert west < 20_000 < east


def test_a_big_sweep_is_capped_and_says_so(drawn):
    data = frames(np.ones((1, 4, 4)), "RATE")
    maps = [result_of("rate", data, "rain_rate", {"zr_a": a}) for a in range(500)]
    score = xr.Dataset({"rmse": 1.0})
    table = [result_of("s", score, "verify", {"a": n % 15, "b": n // 15}) for n in range(225)]
    first, second = output_sections([*maps, *table])
    assert len(first.pictures) == sections.MOST_VARIANTS
    assert first.notes == ["8 of 500 combinations are shown."]
    assert second.notes == ["120 of 225 combinations are shown."]
    assert len(drawn[-1].axes[0].lines) == charts.MOST_LINES
    assert "12 of 15 lines" in second.pictures[0].caption


def test_what_cannot_be_drawn_is_said_and_spares_the_rest(drawn):
    def unreadable(where):
        raise OSError("the store is gone")

    good = result_of("good", frames(np.full((1, 1, 1), np.nan), "RATE"), "rain_rate")
    empty = replace(good, name="empty", present=np.array([False]))
    bad, none, fine = output_sections([replace(good, name="bad", load=unreadable), empty, good])
    assert "the store is gone" in bad.notes[0]
    assert none.notes == ["No frame has data."]
    assert (fine.notes, len(fine.pictures)) == ([], 1)


def test_availability_is_binned_without_hiding_a_gap():
    times, present = 300 * np.arange(1, 1_200_001), np.ones(1_200_000, bool)
    present[2000:3000] = present[-1] = False
    edges, share = binned(times, present)
    assert (edges[0], edges[1], edges[-1], share.size) == (0, 600_000, times[-1], BINS)
    assert (share[0], share[1], share[2], share[-1]) == (1, 0.5, 1, 1999 / 2000)
    assert percent(999_999, 1_000_000) == "99.9 %"
