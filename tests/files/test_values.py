"""Numbers and times."""

from datetime import UTC, datetime

import pytest

from daq.errors import InputError
from daq.files.columns import R_OHM, T90_C, TIME
from daq.files.table import Table
from daq.files.times import time_text


@pytest.fixture
def ohms(read):
    def ohms(cells, *read_as):
        text = "".join(f"{n};{cell}\n" for n, cell in enumerate(cells))
        return [value for (value,) in read(f"n;r_ohm\n{text}", [R_OHM.with_gaps()], *read_as)]

    return ohms


@pytest.fixture
def times(read):
    def times(cells, *read_as, header="time"):
        text = "".join(f"{cell};1\n" for cell in cells)
        return [row[0] for row in read(f"{header};r_ohm\n{text}", [TIME, R_OHM], *read_as)]

    return times


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "cell",
    [
        "1234.5",
        "1234,5",
        "+1.2345E+03",
        "1,2345e3",
        "1.2345D3",
        "1,234.5",
        "1.234,5",
        "1'234.5",
        "1\u202f234,5",
        "１２３４.５",
        "1.2345 kΩ",
        "1234.500 0",
        "'1234.5",
    ],
)
def test_spellings_of_a_number(read, cell):
    assert read(f"n;R\n1;{cell}\n", [R_OHM]) == [(1234.5,)]


@pytest.mark.parametrize(
    "cell",
    [
        "1_0",
        "10²",
        "½",
        "0x10",
        "1e999",
        "inf",
        "1.2.3",
        "1,2,3",
        "12 34",
        "(5)",
        "5-",
        "25.4(3)",
        "<5",
        "5%",
        "5 V",
        "5k",
        "5 kΩ",
        "1e",
        "--5",
        "25.4O",
        "25.4?",
        "2\x005",
        "1.234.5",
        "25.501,",
        ".",
    ],
)
def test_what_is_no_number(ohms, cell):
    assert ohms(["1", cell]) == [1, None]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "1,2345"], [1.234, 1.2345]),
        (["1,234", "0,500"], [1.234, 0.5]),
        (["1,234", "100,123"], [1.234, 100.123]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1,234"] * 2000 + ["1,5"], [1.234] * 2000 + [1.5]),
    ],
)
def test_the_whole_file_decides_the_decimal_mark(ohms, cells, values):
    assert ohms(cells) == values


def test_another_column_decides_the_decimal_mark(read):
    assert read("t90_c;r_ohm\n0,01;1,234\n", [T90_C, R_OHM]) == [(0.01, 1.234)]


@pytest.mark.parametrize("cells", [["1,234", "2,345"], ["1,234", "999.5"], ["1.234", "999,5"]])
def test_a_decimal_mark_in_doubt_is_asked_for_even_in_a_log(ohms, cells):
    with pytest.raises(InputError, match=r"line 2: .* could be 1\.234 or 1234.* decimal-comma"):
        ohms(cells)


def test_a_decimal_mark_that_the_user_gives(ohms):
    assert ohms(["1,234", "1.234"], "decimal-comma") == [1.234, 1234]
    assert ohms(["1,234", "1.234"], "decimal-point") == [1234, 1.234]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-25T14:05:06Z", "2024-03-25 14:05:06", "2024-03-25t14:05:06z"),
        *("2024-03-25T19:35:06+05:30", "2024-03-25 09:05:06 -0500", "2024-03-25 15:05:06 CET"),
        *("2024-03-25 14:05:06.000000000", "2024-03-25 14:05:06,0", "2024-03-25_14:05:06"),
        *("25/03/2024 14:05:06", "3/25/2024 2:05:06 PM", "3/25/24, 2:05:06\u202fp.m."),
        *("25.03.2024 14:05:06", "25.3.24 14:05:06", "25-03-2024 14:05:06", "2024/3/25 14:05:06"),
        *("25 Mar 2024 14:05:06", "25-Mar-24 14:05:06", "25. März 2024 14:05:06"),
        *("March 25th, 2024 at 2:05:06 pm", "Mon, 25 Mar 2024 14:05:06 GMT"),
        *("Mon Mar 25 14:05:06 UTC 2024", "14:05:06 25/03/2024", "2024年3月25日 14:05:06"),
        *("20240325T140506Z", "20240325_140506", "20240325140506", "25/03/2024 14:05:06:000"),
        *("25.03.2024 14.05.06", "2024-03-25_14-05-06"),
        *("1711375506", "1711375506000", "1711375506000000000", "3794220306"),
    ],
)
def test_spellings_of_a_time(times, cell):
    assert times([cell]) == [utc(2024, 3, 25, 14, 5, 6)]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-02-30 10:00:00",
        "2024-03-25 25:00:00",
        "13/13/2024",
        "noon",
        "3/25/2024 13:00 PM",
        "0001-01-01T00:00:00+05:00",
        "2024-03-25 14:05:6",
        "2024-03-25 14:05:06 later",
    ],
)
def test_what_is_no_time(times, cell):
    with pytest.raises(InputError, match="line 2"):
        times([cell])


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["01/02/2024 10:00", "13/02/2024 10:00"], (2024, 2, 1, 10)),
        (["01/02/2024 10:00", "01/13/2024 10:00"], (2024, 1, 2, 10)),
        (["01/02/2024 23:00", "02/02/2024 00:00"], (2024, 2, 1, 23)),
        (["01/02/2024 23:00", "01/03/2024 00:00"], (2024, 1, 2, 23)),
        (["02/02/2024 12:00 AM"], (2024, 2, 2, 0)),
        (["01.02.2024 10:00"], (2024, 2, 1, 10)),
        (["45323.25", "45323.2501"], (2024, 2, 1, 6)),
    ],
)
def test_the_whole_file_decides_the_date(times, cells, first):
    assert times(cells)[0] == utc(*first)


def test_a_date_in_doubt_is_asked_for(times):
    cells = ["01/02/2024 10:00", "01/03/2024 10:00"]
    with pytest.raises(InputError, match=r"line 2: '01/02/2024 10:00'.* day-first for 01 February"):
        times(cells)
    assert times(cells, "day-first")[0] == utc(2024, 2, 1, 10)
    assert times(cells, "month-first")[0] == utc(2024, 1, 2, 10)
    with pytest.raises(InputError, match="year-first for 01 February 2024"):
        times(["24-02-01 10:00"])
    with pytest.raises(InputError, match=r"line 3: .* another order"):
        times(["13/02/2024 10:00", "02/14/2024 10:00"])


def test_dates_in_a_column_of_their_own(times):
    assert times(["25.03.2024;14:05"], header="Date;Time") == [utc(2024, 3, 25, 14, 5)]
    assert times(["25.03.2024;14.05.06"], header="Date;Time") == [utc(2024, 3, 25, 14, 5, 6)]
    assert times(["25.03.2024;7"], header="Date;Time (s)") == [7]
    with pytest.raises(InputError, match="is not a time"):
        times(["25.03.2024;1405"], header="Date;Time")
    assert times(["2024-03-25 14:05"], header="Date") == [utc(2024, 3, 25, 14, 5)]


@pytest.mark.parametrize(
    ("header", "cells", "seconds"),
    [
        ("time", ["0", "1,5"], [0, 1.5]),
        ("time", ["45323.5", "45324.5"], [45323.5, 45324.5]),
        ("t / min", ["0", "1.5"], [0, 90]),
        ("time_s", ["0", "2"], [0, 2]),
        ("Elapsed (h)", ["0.5"], [1800]),
        ("time", ["23:59:59", "00:00:01"], [86399, 86401]),
        ("time", ["25:00:00.5"], [90000.5]),
        ("time (hh:mm)", ["01:30"], [5400]),
        ("time (mm:ss)", ["01:30"], [90]),
    ],
)
def test_elapsed_time(times, header, cells, seconds):
    assert times(cells, header=header) == seconds


def test_hours_or_minutes_are_asked_for(times):
    with pytest.raises(InputError, match="hours or minutes"):
        times(["01:30"])


def test_a_zone_takes_a_log_through_the_end_of_summer_time(times):
    cells = [f"2024-10-27 {clock}" for clock in ("01:50", "02:20", "02:50", "02:20", "02:50")]
    start = utc(2024, 10, 26, 23, 50)
    assert times(cells, "zone=Europe/Berlin") == [start + 1800 * n for n in range(5)]
    assert times(cells[:1], header="Time (UTC+2)") == [start]


def test_the_end_of_summer_time_is_pointed_out(times, caplog):
    times(["2024-10-27 02:59:59", "2024-10-27 02:00:00"])
    assert "line 3: time goes back an hour" in caplog.text


@pytest.mark.parametrize("second", ["2024-03-25 14:06:00", "2024-03-25 14:06:00 IST"])
def test_a_zone_in_doubt_is_asked_for(times, second):
    cells = ["2024-03-25T08:35:00Z", second]
    with pytest.raises(InputError, match=r"line 3.*zone="):
        times(cells)
    assert times(cells, "zone=+05:30") == [utc(2024, 3, 25, 8, 35), utc(2024, 3, 25, 8, 36)]


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        ("2024-03-25T15:05:06+01:00", "2024-03-25T14:05:06.000000Z"),
        ("2024-03-25 15:05:06", "2024-03-25T15:05:06.000000"),
        ("12.5", 12.5),
    ],
)
def test_a_time_is_shown_with_no_more_zone_than_it_had(tmp_path, cell, shown):
    (tmp_path / "log").write_text(f"time,r_ohm\n{cell},1\n")
    table = Table(tmp_path / "log", [TIME, R_OHM])
    assert [time_text(row.values["time"], table.clock) for row in table] == [shown]
