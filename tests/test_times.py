"""Dates as people type them."""

from datetime import UTC, datetime

import pytest

from reproc.campaign.definition.campaign import read_campaign
from reproc.errors import InputError
from reproc.times import parse_instant

SPELLINGS = {
    (2024, 6, 1): [
        *("1 Jun 2024", "01 JUNE 2024", "June 1, 2024", "Jun. 1st 2024", "1st of June 2024"),
        *("01-Jun-2024", "01JUN2024", "2024-Jun-01", "2024/6/1", "Sat, 01 Jun 2024 00:00:00 GMT"),
        *("1\xa0Jun\xa02024", "31 May 2024 24:00", "1 Jun 2024 12 am", "1 Jun 2024 02:00 +02:00"),
        *("1 Jun 2024 UTC", "20240601", "202406010000", "2024-06-01t00:00z"),
    ],
    (2024, 11, 26): ["26/11/2024", "11/26/2024", "26.11.2024", "26. 11. 2024"],
    (2024, 5, 5): ["05/05/2024"],
    (2024, 9, 3, 6, 30): ["3 Sept 2024 6:30", "2024-09-03 6:30", "September 3, 2024 at 6:30 AM"],
    (2024, 9, 3, 18, 30): ["3 Sep 2024, 6:30 p.m.", "3 Sep 2024 1830Z"],
}


@pytest.mark.parametrize("moment", SPELLINGS)
def test_a_date_that_can_mean_one_day(moment):
    expected = datetime(*moment, tzinfo=UTC).timestamp()
    assert {typed: parse_instant(typed) for typed in SPELLINGS[moment]} == dict.fromkeys(
        SPELLINGS[moment], expected
    )


@pytest.mark.parametrize("typed", ["01/06/2024", "6.1.2024", "06-01-2024 12:00"])
def test_an_ambiguous_date_is_shown_both_ways(typed):
    with pytest.raises(InputError, match="could be 2024-01-06 or 2024-06-01"):
        parse_instant(typed)


@pytest.mark.parametrize(
    "typed", ["Jun 2024", "1 Jun 24", "31 Jun 2024", "13/13/2024", "1 Jun 2024 12:00 CET", "1/6/24"]
)
def test_what_names_no_one_instant_is_refused(typed):
    with pytest.raises(InputError, match="is not a date"):
        parse_instant(typed)


def test_a_campaign_takes_such_dates_and_quoted_numbers(tmp_path):
    text = """\
inputs:
  radar: {archive: odim, variant: "1", cadence: {1 Jan 2020: 15min, 1 Jul 2024: 5min}}
period: {start: 1 Jun 2024, end: "July 2, 2024"}
steps:
  lowest: {use: ppi, input: radar, elevation: "0.5", grid: {pixel_size: "2000", size: '6e4'}}
  coarse: {use: upscale, input: lowest, factor: "2"}
"""
    (tmp_path / "c.yaml").write_text(text)
    campaign = read_campaign(tmp_path / "c.yaml")
    radar, lowest, coarse = (entry.settings for entry in campaign.entries)
    assert (campaign.start, campaign.end) == (1_717_200_000, 1_717_200_000 + 31 * 86400)
    assert lowest.parameters["grid"] == {"pixel_size": 2000, "size": 60000}
    assert (radar.variant, lowest.parameters["elevation"], coarse.parameters["factor"]) == (
        1,
        0.5,
        2,
    )
    (tmp_path / "c.yaml").write_text(text.replace('"July 2, 2024"', "July 2, 2024"))
    with pytest.raises(InputError, match=r"line 3: .*date that has a comma in quotes"):
        read_campaign(tmp_path / "c.yaml")
