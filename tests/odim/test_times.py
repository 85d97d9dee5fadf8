import pytest

from reproc.odim.reader import read_bytes
from tests.support.odim_files import comp_bytes
from tests.support.odim_reading import comp, pvol, refused, repaired

MIDNIGHT = 1717200000  # 2024-06-01


def at(clock):
    hours, minutes, seconds = map(int, f"{clock}:0".split(":")[:3])
    return MIDNIGHT + hours * 3600 + minutes * 60 + seconds


def accumulation(nominal, start, end, **options):
    absent = [name for name, clock in (("start", start), ("end", end)) if not clock]
    attrs = {f"dataset1/what/{name}{part}": None for name in absent for part in ("date", "time")}
    times = {"time": at(nominal), "start": start and at(start), "end": end and at(end)}
    return comp(quantity="ACRR", **times, attrs=attrs, **options)


@pytest.mark.parametrize(
    ("nominal", "start", "end"),
    [
        ("16:45", "16:40", "16:45"),
        ("16:45", "16:41", "16:45"),
        ("16:40", "16:40", "16:44"),
        ("16:45", "16:40:01", "16:45"),
        ("16:40", "16:40", "16:44:59"),
        ("16:40", "16:40", "16:45"),
        ("16:52", "16:40", "16:45"),
        ("16:45", "16:40", None),
    ],
)
def test_a_five_minute_sum_however_it_is_stamped(nominal, start, end):
    field = accumulation(nominal, start, end).fields[0]
    assert (field.start, field.time) == (at("16:40"), at("16:45"))


@pytest.mark.parametrize(
    ("nominal", "start", "end"),
    [("16:00", None, None), ("16:00", "16:00", "16:00"), ("15:00", "15:00", None)],
)
def test_prodpar_gives_the_length_of_a_sum_that_states_no_period(nominal, start, end):
    field = accumulation(nominal, start, end, product="RR", prodpar=1.0).fields[0]
    assert (field.start, field.time) == (at("15:00"), at("16:00"))


@pytest.mark.parametrize(("start", "end"), [(None, None), ("16:00", "16:00"), ("23:00", "0:00")])
def test_a_period_that_cannot_be_known_is_not_invented(start, end):
    file = accumulation("16:00", start, end, product="PPI", prodpar=0.5)
    assert (file.fields[0].start, file.fields[0].time) == (None, at("16:00"))
    assert repaired(file, "states no period")


def test_a_true_four_minute_sum_is_left_alone():
    assert accumulation("16:44", "16:40", "16:44", product="RR", prodpar=4 / 60).repairs == ()


def test_a_repair_reads_the_same_for_every_file():
    first, second = accumulation("1:45", "1:41", "1:45"), accumulation("2:00", "1:56", "2:00")
    assert first.repairs == second.repairs != ()


def test_an_instant_keeps_its_nominal_time():
    field = comp(time=at("1:00"), start=at("0:50"), end=at("1:05")).fields[0]
    assert (field.start, field.time, field.end) == (at("0:50"), at("1:00"), at("1:05"))


@pytest.mark.parametrize(
    ("date", "time"), [("2024-06-01", "00:00:00"), ("20240601", "0000"), ("20240531", "240000")]
)
def test_dates_and_times_in_other_spellings(date, time):
    assert comp(attrs={"what/date": date, "what/time": time}).fields[0].time == MIDNIGHT


def test_a_volume_without_a_nominal_time_takes_its_first_start():
    attrs = {"what/date": None, "dataset1/what/starttime": "000900", "dataset2/what/endtime": None}
    file = pvol(elevations=[1, 2], attrs=attrs)
    assert [field.time for field in file.fields] == [at("0:05")] * 2


def test_a_file_without_any_time_is_read_only_on_request():
    with refused("what/date"):
        comp(time=None)
    assert read_bytes(comp_bytes(time=None), "c", need_time=False).fields[0].time == 0
