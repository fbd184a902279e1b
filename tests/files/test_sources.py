"""Workbooks, pipes, and files that are no tables."""

import gzip
import io
import os
import zipfile
from datetime import UTC, date, datetime, time
from pathlib import Path

import openpyxl
import pytest

from daq.errors import InputError
from daq.files.columns import R_OHM, SERIAL, T90_C, TIME
from daq.files.table import Table

POINTS = [["Run 7"], [], ["Serial", "T90 / K", "R (Ω)"], [3504, 273.16, 1.234], ["B", "300", 2]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def repacked(saved, change):
    with (
        zipfile.ZipFile(io.BytesIO(saved)) as old,
        zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            part = old.read(name)
            new.writestr(name, change(part) if "worksheets/" in name else part)
    return packed.getvalue()


def test_the_sheet_with_the_table_is_found(read):
    saved = workbook(Notes=[["Measured in March"]], Points=POINTS)
    expected = [("3504", 0.01, 1.234), ("B", 26.85, 2)]
    assert read(saved, [SERIAL, T90_C, R_OHM]) == expected
    assert read(saved, [SERIAL, T90_C, R_OHM], "decimal-comma") == expected
    understated = repacked(saved, lambda xml: xml.replace(b'ref="A1:C5"', b'ref="A1:A1"'))
    assert read(understated, [SERIAL, T90_C, R_OHM]) == expected


def test_two_such_sheets_are_a_question(read):
    saved = workbook(March=POINTS, April=[["r_ohm"], [7]])
    with pytest.raises(InputError, match=r"'March', 'April' .* --read-as 'sheet=March'"):
        read(saved, [R_OHM])
    assert read(saved, [R_OHM], "sheet=april") == [(7,)]
    with pytest.raises(InputError, match="no sheet 'May'"):
        read(saved, [R_OHM], "sheet=May")


def test_dates_and_times_of_a_workbook(read):
    moment = datetime(2024, 2, 1, 10, 30, tzinfo=UTC)
    joined = [["time", "R"], [moment.replace(tzinfo=None), 1]]
    apart = [["date", "time", "R"], [date(2024, 2, 1), time(10, 30), 1]]
    for rows in (joined, apart):
        assert read(workbook(Log=rows), [TIME, R_OHM]) == [(moment.timestamp(), 1)]


def test_a_bad_cell_is_named_by_sheet_and_row(read):
    with pytest.raises(InputError, match="sheet 'A', row 3: '#DIV/0!'"):
        read(workbook(A=[["R"], [1], ["#DIV/0!"]]), [R_OHM])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 3_000_000, "unpacks to"),
        (lambda xml: xml[:-80], "damaged"),
        (lambda xml: xml.replace(b'<row r="5"', b'<row r="2000000000"'), "more rows than"),
    ],
)
def test_a_hostile_or_damaged_workbook(read, monkeypatch, change, message):
    monkeypatch.setattr("daq.files.workbooks.MAX_SHEET_ROWS", 1000)
    with pytest.raises(InputError, match=message):
        read(repacked(workbook(Points=POINTS), change), [R_OHM])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(range(256)) * 20, "not a text file"),
        (gzip.compress(b"r_ohm\n1\n"), "compressed"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "office document"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"r_ohm\n" + b"1" * 200_000, "line 2: longer than the limit"),
    ],
    ids=["binary", "gzip", "xls", "zip", "endless"],
)
def test_what_is_no_table(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, [R_OHM])


@pytest.mark.parametrize("path", ["/dev/zero", "/dev/null", "/", "/no/such/file"])
def test_what_is_no_file(path):
    with pytest.raises(InputError, match=path):
        Table(Path(path), [R_OHM])


def test_a_pipe_can_be_read_ahead_and_again():
    out, into = os.pipe()
    os.write(into, b"r_ohm\n1,234\n1,5\n")
    os.close(into)
    table = Table(Path(f"/dev/fd/{out}"), [R_OHM])
    os.close(out)
    assert [row.values["r_ohm"] for row in [*table, *table]] == [1.234, 1.5, 1.234, 1.5]


def test_rows_come_as_the_file_is_read(tmp_path):
    (tmp_path / "log").write_text("r_ohm\n" + "25.47864\n" * 20_000)
    shares = []
    rows = iter(Table(tmp_path / "log", [R_OHM], progress=shares.append))
    next(rows)
    assert max(shares, default=0) < 0.1
    assert sum(1 for _ in rows) == 19_999
    assert shares == sorted(shares)
    assert 0 < shares[0] < 0.5 < shares[-1] <= 1
