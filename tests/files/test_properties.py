"""Seeded: the readers never crash, never accept garbage, and never change a value."""

import contextlib
import math
import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from daq.errors import InputError
from daq.files.columns import R_OHM, SERIAL, T90_C, TIME
from daq.settings.toml import read_toml
from tests.files.test_sources import POINTS, workbook

LOG = b"Run 7\ntime,T90 / K,R (ohm),serial\n" + b'2024-03-25 14:05:06,273.16,25.478,"A 1"\n' * 3
SETTINGS = b'serial = "1"\n[[range]]\nw = { Sn = 1.89 }  # tin\nvalid_c = [-50, 4e2]\n'
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#'(),-./0159:;=E[\\]|\x81\xa0\xff"),
    *(text.encode() for text in ("−", "“", "²", "٣", "K", "1e999", "Total", "\ufeff", "\nR,T\n")),
]


def mutated(rng, content):
    content = bytearray(content)
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.choice([0, 0, 1, 1, 9])] = rng.choice([b"", *PIECES])
    return bytes(content)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_mangled_table_is_read_or_refused(read, gaps):
    rng = random.Random(gaps)
    wanted = [column.with_gaps() if gaps else column for column in (TIME, T90_C, R_OHM)]
    rows = []
    for _ in range(300):
        with contextlib.suppress(InputError):
            rows += read(mutated(rng, LOG), [*wanted, SERIAL.optional()])
    assert len(rows) > 50
    assert all(gaps if value is None else math.isfinite(value) for r in rows for value in r[:3])


def test_a_mangled_workbook_is_read_rightly_or_refused(read):
    rng, saved = random.Random(1), workbook(Points=POINTS)
    for _ in range(40):
        with contextlib.suppress(InputError):
            assert read(mutated(rng, saved), [R_OHM]) == [(1.234,), (2,)]


def test_mangled_settings_are_read_or_refused_by_name(tmp_path):
    rng, path = random.Random(2), tmp_path / "a.toml"
    for _ in range(500):
        path.write_bytes(mutated(rng, SETTINGS))
        try:
            assert isinstance(read_toml(path), dict)
        except InputError as refusal:
            assert str(path) in str(refusal)


def test_random_bytes_are_never_a_table(read):
    rng = random.Random(3)
    for _ in range(30):
        with pytest.raises(InputError):
            read(rng.randbytes(rng.randrange(2000)), [T90_C, R_OHM])


def test_a_number_with_a_stray_character_is_a_gap(read):
    rng = random.Random(4)
    cells = []
    for _ in range(2000):
        number = f"{rng.uniform(10, 400):.5f}"
        at = rng.randrange(1, len(number) + 1)
        cells.append(number[:at] + rng.choice("!$%&()*/:<=>?@OSlx_~\x01\x7f²٣±") + number[at:])
    text = "n\tR\n0\t1\n" * 100 + "".join(f"0\t{cell}\n" for cell in cells)
    assert read(text, [R_OHM.with_gaps()]) == [(1,)] * 100 + [(None,)] * len(cells)


def test_a_table_saved_in_any_way_is_read_exactly_or_asked_about(read):
    rng, answered = random.Random(5), 0
    for _ in range(200):
        delimiter, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,", "|."])
        stamp = rng.choice(["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p"])
        kelvin, places = rng.random() < 0.5, rng.randint(2, 6)
        start = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=rng.randrange(30_000_000))
        order = rng.sample(range(3), 3)
        rows = [["Time", "T90 (K)" if kelvin else "t90 / °C", rng.choice(["R", "R_OHM"])]]
        expected = []
        for step in range(rng.randint(1, 4)):
            moment = start + timedelta(hours=3 * step)
            t, r = (round(Decimal(rng.uniform(*span)), places) for span in ((-200, 962), (1, 3000)))
            expected.append((moment.timestamp(), float(t), float(r)))
            numbers = (t + Decimal("273.15") * kelvin, r)
            rows.append([moment.strftime(stamp), *(str(n).replace(".", mark) for n in numbers)])
        quote, end = rng.choice(["", '"']), rng.choice(["\n", "\r\n", f"{delimiter}\n", "\n\n"])
        lines = (delimiter.join(f"{quote}{row[n]}{quote}" for n in order) + end for row in rows)
        text = rng.choice(["", "Run 7, zinc\n"]) + "".join(lines)
        saved = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
        try:
            assert read(saved, [TIME, T90_C, R_OHM]) == expected, text
            answered += 1
        except InputError as question:
            assert "the rest of the file does not tell" in str(question), text
    assert answered > 140
