"""`convert --input`, against the closed form of a Pt100 above 0 °C."""

import csv
import json
import math
import os
import pty
import subprocess
from pathlib import Path

import pytest

from tests.support.processes import T90DAQ

A, B = 3.9083e-3, -5.775e-7
ROOT_2 = math.sqrt(2)
RISE_K_PER_MA2 = 0.004


def pt100_ohm(t90_c):
    return 100 * (1 + A * t90_c + B * t90_c**2)


def bath_c(time_s):
    return 50 + 1e-4 * time_s


def two_current_rows(blocks, per_ohm=1.0):
    """A row a second from a self-heated Pt100 in a drifting bath. A block is (mA, rows)."""
    currents_ma = [current_ma for current_ma, rows in blocks for _ in range(rows)]
    return [
        [time_s, at, pt100_ohm(bath_c(time_s) + RISE_K_PER_MA2 * at**2) * per_ohm]
        for time_s, at in enumerate(currents_ma)
    ]


@pytest.fixture
def convert(t90daq):
    def convert(header, rows, *options, current_ma=0):
        Path("pt100.toml").write_text(
            f'serial = "1"\nmodel = "cvd"\ncurrent_ma = {current_ma}\nr0_ohm = 100\n'
            f"a = {A}\nb = {B}\nvalid_c = [0, 400]\nu_calibration_mk = 4\n"
        )
        lines = [header, *(",".join(map(str, row)) for row in rows), ""]
        Path("log.csv").write_text("\n".join(lines))
        done = t90daq("convert", "pt100.toml", "--input", "log.csv", *options)
        if "--json" in options:
            done.lines = [json.loads(line) for line in done.stdout.splitlines()]
        return done

    return convert


def test_every_row_gives_a_line_and_only_good_ones_a_temperature(convert):
    cells = [pt100_ohm(100), "", "9.9E37", "Err 12", 0, "25,5012", pt100_ohm(200)]
    rows = [[f"2025-03-31T14:05:0{n}+02:00", cell] for n, cell in enumerate(cells)]
    done = convert("time,R", rows, "--json")
    assert [line["status"] for line in done.lines] == [
        *("ok", "empty", "overload", "unreadable", "out-of-range", "unreadable", "ok")
    ]
    expected = [pytest.approx(100, abs=1e-9), *[None] * 5, pytest.approx(200, abs=1e-9)]
    assert [line["t90_c"] for line in done.lines] == expected
    assert done.lines[1]["time"] == "2025-03-31T12:05:01.000000Z"
    assert len({frozenset(line) for line in done.lines}) == 1
    assert "no temperature in 5 of 7" in done.stderr


def test_the_csv_says_what_the_json_says(convert):
    cells = [138.5055, "", 0, "OVLD", 99.0, 1e-7, 250.123456789012, 119.5] * 3
    rows = [[f"2025-03-31 14:05:{n:02}.25" if n else "", cell] for n, cell in enumerate(cells)]
    lines = convert("time,R", rows, "--u-r", 0.001, "--json").lines
    styles = {
        "time": "",
        "r_ohm": ".12g",
        "t90_c": "z.6f",
        "u_mk": ".4f",
        "status": "",
        "flags": "",
    }
    assert list(csv.DictReader(convert("time,R", rows, "--u-r", 0.001).stdout.splitlines())) == [
        {key: "" if line[key] is None else format(line[key], s) for key, s in styles.items()}
        for line in lines
    ]


def test_a_guessed_column_of_channels_draws_a_remark(convert):
    rows = [["Channel1", 100], ["Channel2", 138.5055]]
    done = convert("", rows, "--column", 2, "--json")
    assert (len(done.lines), "--channel chooses one" in done.stderr) == (2, True)
    assert len(convert("", rows, "--column", 2, "--channel", "Channel2", "--json").lines) == 1


def test_a_row_gives_what_its_value_gives_on_the_command_line(convert, t90daq):
    stated = "--u-r", 0.001, "--u-t", 0.002, "--json"
    [line] = convert("r_ohm", [[138.5055]], *stated).lines
    assert line == json.loads(t90daq("convert", "pt100.toml", 138.5055, *stated).stdout)
    assert line["budget"]["instrument"] == pytest.approx(1 / (100 * (A + 2 * B * 100)))


def test_csv_from_a_named_column_below_titles(convert):
    header = "run 7\ncomment\nno.\tdatetime\tp\tp\tTc c12"
    done = convert(header, [["1\t2021-06-25 10:44:57\t1\t2\t138.5055"]], "--column", "Tc c12")
    [row] = csv.DictReader(done.stdout.splitlines())
    assert (row["time"], row["t90_c"]) == ("2021-06-25T10:44:57.000000", "100.000000")
    assert done.stderr == (
        "log.csv: header in line 3; time from column 2 'datetime' in no stated zone; "
        "r_ohm from column 5 'Tc c12' in Ω\n"
    )


def test_the_status_and_the_current_of_a_log_count(convert):
    rows = [[138.5055, 1, "Balanced"], [138.5055, 1, "Unbalanced"]]
    good, bad = convert("R,I (mA),status", rows, "--json").lines
    assert "self-heating-uncorrected" in good["flags"]
    assert (bad["status"], bad["t90_c"]) == ("logged-fault", None)
    good, _ = convert("R,I (mA),status", rows, "--json", current_ma=1).lines
    assert "self-heating" not in good["flags"]


def test_channels_are_not_mixed(convert):
    rows = [["a", 100], ["b", 138.5055]]
    done = convert("channel,r_ohm", rows)
    assert (done.returncode, done.stdout) == (2, "")
    assert "--channel" in done.stderr
    [line] = convert("channel,r_ohm", rows, "--channel", "b", "--json").lines
    assert line["t90_c"] == pytest.approx(100)
    assert "no channel 'c'" in convert("channel,r_ohm", rows, "--channel", "c").stderr


LOW, HIGH = (1, 4), (ROOT_2, 4)


@pytest.mark.parametrize("current_ma", [0, 1])
@pytest.mark.parametrize(
    ("blocks", "centres_s"),
    [
        ([LOW, HIGH, LOW, HIGH, LOW], [5.5, 13.5]),
        ([LOW, HIGH, LOW] * 2, [5.5, 17.5]),
        ([(1, 1), (ROOT_2, 1)] * 20 + [(1, 1)], list(range(1, 40, 2))),
        ([LOW, (0.5, 4), (1, 2)], [5.5]),
        ([(1, 2), (0.5, 4), (1, 2)], [3.5]),
        ([(1, 2), (0.5, 6), (1, 3), (0.5, 9), (1, 1)], [4.5, 15]),
    ],
    ids=["shared", "doubled", "single-samples", "lower-and-cut-short", "lower-tie", "any-lengths"],
)
def test_two_currents_go_to_the_certificates_current(convert, blocks, centres_s, current_ma):
    done = convert("time,current,ohms", two_current_rows(blocks), "--json", current_ma=current_ma)
    assert [line["time"] for line in done.lines] == centres_s
    for line in done.lines:
        true_c = bath_c(line["time"]) + RISE_K_PER_MA2 * current_ma**2
        assert line["t90_c"] == pytest.approx(true_c, abs=1e-7)
        assert line["self_heating_mk"] == pytest.approx(4, abs=1e-3)
    assert done.stderr.count("\n") == 1


def test_ratios_need_their_resistor(convert):
    rows = two_current_rows([LOW, HIGH, LOW], per_ohm=1 / 99.9998)
    assert "--resistor-ohm" in convert("time,current,ratio", rows).stderr
    options = "--resistor-ohm", 99.9998, "--u-resistor-ppm", 1, "--json"
    [line] = convert("time,current,ratio", rows, *options).lines
    assert line["t90_c"] == pytest.approx(bath_c(5.5), abs=1e-7)
    mk_per_ppm = 1e-3 * pt100_ohm(50) / (100 * (A + 2 * B * 50))
    assert line["budget"]["resistor"] == pytest.approx(mk_per_ppm, rel=1e-4)
    [line] = convert("ratio", [[1.385055]], "--resistor-ohm", 100, "--json").lines
    assert line["t90_c"] == pytest.approx(100)


def test_an_export_of_samples_fills_one_of_its_two_columns(convert):
    [line] = convert("ratio,r_ohm", [["", 138.5055]], "--json").lines
    assert line["t90_c"] == pytest.approx(100)
    assert "--resistor-ohm" in convert("ratio,r_ohm", [[1.385055, ""]]).stderr


def test_rows_that_are_still_settling_are_discarded(convert):
    rows = two_current_rows([LOW, HIGH, LOW])
    for time_s in (0, 1, 4, 5, 8, 9):
        rows[time_s][2] += 1e-3 * (-1) ** (time_s // 4)
    [line] = convert("time,current,ohms", rows, "--settle-s", 2, "--json").lines
    assert line["t90_c"] == pytest.approx(bath_c(6.5), abs=1e-7)
    done = convert("time,current,ohms", rows, "--settle-s", 5)
    assert (done.returncode, done.stdout) == (2, "")
    assert "--settle-s" in done.stderr


def test_incomplete_and_faulty_cycles_have_a_status(convert):
    rows = two_current_rows([HIGH, LOW, HIGH, LOW, HIGH, LOW, HIGH, (1, 11), HIGH, LOW, HIGH])
    rows[17][2] = "9.9E37"
    for row in rows[43:]:
        row[0] += 3600
    done = convert("time,current,ohms", rows, "--json")
    statuses = ["incomplete-cycle", "ok", "overload", "ok", "incomplete-cycle", "incomplete-cycle"]
    assert [line["status"] for line in done.lines] == statuses
    assert [line["t90_c"] is None for line in done.lines] == [s != "ok" for s in statuses]
    assert "3 rows at the first current belong to no cycle" in done.stderr


@pytest.mark.parametrize(
    ("header", "rows", "options", "message"),
    [
        ("time,current,R", [[0, 1, 100], [1, 2, 100], [2, 3, 100]], [], "more than two currents"),
        ("time,current,R", [[0, 0.001, 100]], [], "put the unit in its header"),
        ("current,R", [[1, 100], [2, 100]], [], "no column of times"),
        ("R", [[100]], ["--settle-s", 1], "two currents"),
        ("R", [[100]], ["--u-resistor-ppm", 1], "needs --resistor-ohm"),
        ("ratio", [[1]], ["--resistor-ohm", "nan"], "above 0"),
        ("n,Ratio 1", [[1, 1.2]], ["--column", "Ratio 1"], "--resistor-ohm"),
    ],
)
def test_refusal(convert, header, rows, options, message):
    done = convert(header, rows, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_progress_bar_on_the_terminal_leaves_the_results_alone(convert):
    plain = convert("R", [[138.5055]] * 3)
    screen, terminal = pty.openpty()
    done = subprocess.run(
        [T90DAQ, "convert", "pt100.toml", "--input", "log.csv"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        text=True,
        env=os.environ | {"TERM": "xterm", "TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1"},
        check=True,
    )
    os.write(terminal, b"\n")
    shown = os.read(screen, 1 << 16)
    os.close(terminal)
    os.close(screen)
    assert done.stdout == plain.stdout
    assert b"log.csv" in shown
