"""A table is found by its structure, and a damaged log loses only its damaged rows."""

import io
import os
import random
import tempfile
import zipfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from daq.errors import InputError
from daq.files.columns import CHANNEL, R_OHM, RATIO, T90_C, TIME, U_MK
from daq.files.table import Table
from tests.files.test_sources import repacked, workbook

LOG = [TIME.with_gaps().optional(), R_OHM.with_gaps()]
ROWS = [(n, round(110 + n / 7, 4)) for n in range(1, 7)]
BODY = "".join(f"{n},{ohm:.4f}\n" for n, ohm in ROWS)


@pytest.mark.parametrize(
    "above",
    [
        "",
        "Version,2\nSamples,100\nStep,10.0\n\n",
        "Run 2\nOperator,2\nn,probe\n",
        "Input,Range\n2,100\n\nn,probe\n",
        "Log of run 2\n",
    ],
)
@pytest.mark.parametrize("separator", ",;\t ")
def test_a_number_is_the_number_of_a_column(read, above, separator):
    text = (above + BODY).replace(",", separator)
    assert read(text, [R_OHM.with_gaps().named("2")]) == [(ohm,) for _, ohm in ROWS]


def test_every_column_may_go_by_its_number(read):
    assert read(BODY, [T90_C, R_OHM], "t90_c=1", "r_ohm=2", "t90_c:C") == ROWS


def test_a_number_that_is_a_header_too_draws_a_remark(read, caplog):
    assert read("time,Ch 1 (Ω),Ch 2 (Ω)\n0,110.5,120.5\n", [R_OHM.named("2")]) == [(110.5,)]
    assert "'column 2' or 'header 2'" in caplog.text
    text = "time,2,1\n0,110.5,120.5\n"
    assert read(text, [(R_OHM.named("1"), RATIO.named("1"))]) == [(120.5, None)]
    assert "'column 1' or 'header 1'" in caplog.text
    with pytest.raises(InputError, match="'column 1' or 'header 1'"):
        read(text, [TIME, replace(R_OHM, name="r_ohm of ref").named("1")])
    assert read(text, [R_OHM.named("header 1")]) == [(120.5,)]
    assert read(text, [R_OHM.named("2")]) == read(text, [R_OHM.named("column 2")]) == [(110.5,)]


@pytest.mark.parametrize(("header", "asked"), [("101,102", "2"), ("101,205", "205"), ("1,2", "2")])
def test_a_row_of_channel_numbers_is_a_header(read, header, asked):
    text = f"{header}\n110.5,120.5\n110.6,120.6\n"
    assert read(text, [R_OHM.with_gaps().named(asked)]) == [(120.5,), (120.6,)]


def test_a_first_row_that_may_be_channel_numbers_needs_an_option(read):
    text, first = "101,205\n110.5,120.5\n", [R_OHM.named("1")]
    with pytest.raises(InputError, match="header=1 or --read-as header=none"):
        read(text, first)
    assert read(text, first, "header=1") == [(110.5,)]
    assert read("101;205\n110,5;120,5\n", first, "header=1") == [(110.5,)]
    assert read(text, first, "header=none") == [(101,), (110.5,)]


def test_a_count_is_no_group_of_digits(read):
    text = "1 138.5055\n2 138.5056\n3 138.5057\n"
    with pytest.raises(InputError, match="--column 1 or --column 2"):
        read(text, [R_OHM])
    assert read(text, [R_OHM.named("1")])[0] == (1138.5055,)
    assert read(text, [R_OHM.named("2")])[0] == (138.5055,)
    assert read("1 385.05\n1 385.06\n1 385.07\n", [R_OHM])[0] == (1385.05,)


def test_a_first_row_of_whole_values_is_no_header(read):
    assert read("0,100\n0.5,100.195\n", [R_OHM.named("2")]) == [(100,), (100.195,)]


@pytest.mark.parametrize(
    "above",
    [
        "time,Bath temperature",
        "time,Temp_2",
        "time,TempC",
        "time,BathTemp",
        ",degC\ntime,air",
        "Unit,°C\nTag,north\ntime,air",
        "Units: °C\nInterval: 1 s\ntime,Reading",
    ],
)
def test_a_temperature_does_not_become_a_resistance(read, above):
    with pytest.raises(InputError, match=r"is a temperature|cannot be in"):
        read(f"{above}\n{BODY}", [LOG[0], LOG[1].named("2")])


@pytest.mark.parametrize(
    "above",
    ["time,Temperature sensor", "Unit,°C\ntime,R", "Interval,min\ntime,probe", ",C\ntime,probe"],
)
def test_other_words_and_units_leave_a_resistance_alone(read, above):
    assert read(f"{above}\n{BODY}", [LOG[0], LOG[1].named("2")]) == ROWS


def test_units_may_stand_above_the_names_or_begin_with_min(read, caplog):
    assert read("min,kohm\ntime,probe\n1,0.11\n", LOG) == [(60, 110)]
    assert read("time,probe\nmin,kohm\n1,0.11\n", LOG) == [(60, 110)]
    assert "summary" not in caplog.text


def test_a_letter_that_counts_probes_is_no_unit(read):
    either = (R_OHM.named("PRT C"), T90_C.named("PRT C"))
    assert read("PRT B,PRT C\n110.5,120.5\n", [either]) == [(120.5, None)]


def test_a_column_that_may_name_channels_draws_a_remark(read, caplog):
    read("Probe,R\nA,110.5\nB,120.5\n", [R_OHM, CHANNEL.optional()])
    assert "'probe' is not used" in caplog.text


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Year,Month,Day,Hour,Minute,Second", "2025,3,31,6,0,0.0"), ("Time (MJD)", "60765.25")],
)
def test_a_time_may_be_spread_over_columns_or_be_a_julian_date(read, header, cells):
    moment = datetime(2025, 3, 31, 6, tzinfo=UTC)
    assert read(f"{header},R\n{cells},110.5\n", LOG) == [(moment.timestamp(), 110.5)]


def test_two_tables_are_shown_and_one_can_be_chosen(read):
    text = "Probe,Resistance\nA,100.1\nB,100.2\n\ntime,Resistance\n" + BODY
    with pytest.raises(InputError, match=r"'Probe, Resistance' .* 'time, Resistance' .*header=5"):
        read(text, LOG)
    assert read(text, LOG, "header=1") == [(None, 100.1), (None, 100.2)]
    assert read(text, LOG, "header=5") == ROWS


def test_a_block_of_settings_is_not_the_table(read):
    settings = "Unit,Ohms\nSamples,100\nStep,110\n"
    assert read(f"{settings}time,R\n{BODY}", LOG) == ROWS
    assert read(f"{settings}time,probe\n{BODY}", LOG) == ROWS
    settings = settings.replace("Unit,", "Function,")
    with pytest.raises(InputError, match="no column r_ohm; line 4 has 'time', 'probe'"):
        read(f"{settings}time,probe\n{BODY}", LOG)


def test_a_note_amid_a_log_is_no_reading(read, caplog):
    rows = read(f"time,R\n{BODY}Samples,100\n{BODY}", LOG)
    assert rows == [*ROWS, (None, None), *ROWS]
    assert "line 8: 'Samples\\t100' is no reading" in caplog.text


def test_two_separators_that_fit_are_a_question(read):
    text = "1 110,25\n2 110,75\n"
    with pytest.raises(InputError, match=r"\['1 110', '25'\] or \['1', '110,25'\]"):
        read(text, [R_OHM.named("2")])
    assert read(text, [R_OHM.named("2")], "separator=space") == [(110.25,), (110.75,)]


def test_a_table_below_the_log_gives_no_readings(read):
    rows = read("time,R\n09:00:00,110.5\n09:00:01,110.6\nInput,Lowest\n101,110.5\n", LOG)
    assert [ohm for _, ohm in rows if ohm] == [110.5, 110.6]


@pytest.mark.parametrize("lines", [501, 5000])
def test_the_limit_of_lines_above_the_header_is_named(read, lines):
    assert read("note\n" * 500 + "time,R\n" + BODY, LOG) == ROWS
    with pytest.raises(InputError, match="within 500 lines"):
        read("note\n" * lines + "time,R\n" + BODY, LOG)


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        ("7,11", 1),
        ("7,111.0", 1),
        ("7,111.0" + "\0" * 300_000, 1),
        ("\0" * 4096, 0),
        ("7,111.0" + "\0" * 4096 + "8,111.0000\n", 1),
        ("7,111.0" + "\0" * 4096 + "time,R\n8,111.0000\n", 1),
        ("7,111.0" + "\0" * 4096 + "11.0000\n8,111.0000\n", 2),
        ("7,111.07,111.0000\n8,111.0000\n", 1),
        ("7\n7\n8,111.0000\n", 2),
    ],
    ids=lambda value: repr(value).replace("\\x00" * 4, "")[:40],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_log_that_was_cut_loses_only_the_damaged_rows(read, caplog, damage, lost, encoding):
    rows = read(("time,R\n" + BODY + damage).encode(encoding), LOG)
    assert [row for row in rows if row[1]] == ROWS + [(8, 111)] * ("8," in damage)
    assert sum(ohm is None for _, ohm in rows) == lost
    assert ("line 8: " in caplog.text) == bool(lost)


def test_wherever_a_log_ends_no_number_is_wrong(read):
    text = "R,time\n" + "".join(f"{ohm:.4f},2026-05-04 09:00:{n:02}.5\n" for n, ohm in ROWS)
    whole = read(text, LOG)
    for end in range(len(text) - 31, len(text)):
        rows = read(text[:end], LOG)
        assert rows[:5] == whole[:5]
        assert rows[5:] in ([], [(None, None)], whole[5:])


def test_many_damaged_rows_are_summed_up(read, caplog):
    read("time,R\n" + "0,110.5\n1,oops\n" * 30, LOG)
    assert "line 21: 'oops'" in caplog.text
    assert "from line 23 to line 61" in caplog.text


def test_what_a_logger_appends_meanwhile_is_not_seen(tmp_path):
    (path := tmp_path / "log").write_text("time,R\n" + BODY)
    table = Table(path, LOG)
    with path.open("a") as file:
        file.write("7,11")
    assert len(list(table)) == len(ROWS)


@pytest.mark.parametrize(
    ("written", "zone"),
    [
        ("{:%Y-%m-%dT%H:%M:%S.%f}Z", "UTC"),
        ('"{:%d.%m.%Y %H:%M:%S,%f}"', "UTC"),
        ("{:%m/%d/%Y %I:%M:%S.%f %p}", "UTC"),
        ("{:%d/%m/%Y-%H:%M:%S.%f}", "UTC"),
        ("{}", "Europe/Berlin"),
    ],
)
def test_a_long_log_is_read_in_bulk_as_its_rows_are_alone(read, written, zone):
    """Through midnight and the end of summer time, with a few rows that are none."""
    rng, moment = random.Random(1), datetime(2026, 10, 24, 21, tzinfo=UTC)
    lines, rows = ["time,R"], []
    for count in range(3000):
        moment += timedelta(milliseconds=rng.choice([250, 1000, 20_000]))
        ohm = round(rng.uniform(90, 110), rng.choice([3, 6]))
        stamp = written.format(moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None))
        lines.append(f"{stamp},{'OVLD' if count == 2900 else ohm}")
        rows.append((moment.timestamp(), None if count == 2900 else ohm))
        lines += {500: ["# moved,1.5"], 1200: ["time,R"], 1201: ["Mean,100.5"]}.get(count, [])
    assert read("\n".join([*lines, ""]), LOG, f"zone={zone}") == rows


@pytest.mark.parametrize(("per_second", "since_s"), [(1, 0), (1000, 0), (1, 2082844800)])
def test_a_long_log_of_counted_times(read, per_second, since_s):
    times_s = [1777885200 + n / 4 for n in range(2000)]
    text = "time,R\n" + "".join(f"{(s + since_s) * per_second},110.5\n" for s in times_s)
    assert [time_s for time_s, _ in read(text, LOG)] == times_s


@pytest.mark.parametrize(
    ("text", "times_s"),
    [
        ("Time,ms,R\n09:00:00,250,1\n", [32400.25]),
        ("elapsed,R\n45000.00,1\n45000.01,1\n", [45000, 45000.01]),
        ("When,R\n1970-01-02 00:00:00,1\n", [86400]),
        ("When,R\n01/02/2026 00:00:00,1\n", [None]),
    ],
)
def test_times(read, text, times_s):
    assert [time_s for time_s, _ in read(text, LOG)] == times_s


# IEC 60751 at 0, 50 and 100 °C.
@pytest.mark.parametrize(
    ("unit", "temperatures"), [("K", [273.15, 323.15, 373.15]), ("F", [32, 122, 212])]
)
def test_temperatures_in_another_unit_than_celsius(read, unit, temperatures):
    ohms = [100, 119.3971, 138.5055]
    text = "T,R\n" + "".join(f"{t},{r}\n" for t, r in zip(temperatures, ohms, strict=True))
    with pytest.raises(InputError, match=f"fit it as .* --read-as t90_c:{unit}"):
        read(text, [T90_C, R_OHM])
    assert [t for t, _ in read(text, [T90_C, R_OHM], f"t90_c:{unit}")] == [0, 50, 100]
    assert [t for t, _ in read(text, [T90_C, R_OHM], "t90_c:C")] == temperatures


def test_an_option_states_a_unit_but_cannot_overrule_one(read):
    assert read("x,R\n273.16,0.1\n", [T90_C, R_OHM], "t90_k=x", "r_ohm:kohm") == [(0.01, 100)]
    assert read("u\n0.002\n", [U_MK], "u_mk:K") == [(2,)]
    with pytest.raises(InputError, match="cannot be in 'K'"):
        read("T / °C\n1\n", [T90_C], "t90_c:K")


def test_a_formula_without_its_result_is_no_zero(read):
    saved = workbook(Points=[["R", "u_mk", "note"], [100, "=20/2", "=1"], [110, 3, "=1"]])
    zeroed = repacked(saved, lambda xml: xml.replace(b"<v />", b"<v>0</v>"))
    for book in saved, zeroed:
        with pytest.raises(InputError, match=r"cell B2 .* open the workbook"):
            read(book, [R_OHM, U_MK.optional()])
        assert read(book, [R_OHM]) == [(100,), (110,)]
    worked_out = repacked(saved, lambda xml: xml.replace(b"<v />", b"<v>10</v>"))
    assert read(worked_out, [R_OHM, U_MK]) == [(100, 10), (110, 3)]


@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm:ss"])
def test_a_workbooks_hours_run_on_past_a_day(read, style):
    hours = [0, 23.5, 24, 49, 24 * 70 + 1]
    book = openpyxl.Workbook()
    for row in ["time", "R"], *([h / 24, 100] for h in hours):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = style
    book.save(saved := io.BytesIO())
    assert [time_s / 3600 for time_s, _ in read(saved.getvalue(), LOG)] == hours


def test_a_strict_workbook_is_refused_with_advice(read):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as book:
        book.writestr("xl/workbook.xml", '<workbook xmlns="http://purl.oclc.org/ooxml/x"/>')
    with pytest.raises(InputError, match="save it as an ordinary"):
        read(saved.getvalue(), LOG)


def test_the_copy_of_a_pipe_has_no_name_to_leave_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    out, into = os.pipe()
    os.write(into, b"R\n110\n")
    os.close(into)
    table = Table(Path(f"/dev/fd/{out}"), [R_OHM])
    os.close(out)
    assert (len(list(table)), list(tmp_path.iterdir())) == (1, [])
