"""What a log says beside its values. By IEC 60751, 138.5055 Ω is 100 °C."""

import json
from pathlib import Path

import pytest

RATIOS = "--resistor-ohm", "100"


@pytest.fixture
def convert(t90daq):
    def convert(text, *options):
        Path("pt100.toml").write_text('serial = "P"\nmodel = "iec60751"\ncurrent_ma = 0\n')
        Path("log.csv").write_text(text, encoding="utf-8")
        return t90daq("convert", "pt100.toml", "--input", "log.csv", "--json", *options)

    return convert


def column(result, key):
    return [json.loads(line)[key] for line in result.stdout.splitlines()]


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Valid", "TRUE", "FALSE"),
        ("is_valid", "1", "0"),
        ("Quality", "0", "Bad"),
        ("Error", "0.003", "1"),
        ("Overload", "no", "yes"),
        ("Status", "B", "L"),
    ],
)
def test_a_row_that_the_log_disowns_has_no_temperature(convert, header, good, bad):
    text = f"Time,Ratio,{header}\n0,1.385055,{good}\n1,1.39,{bad}\n"
    assert column(convert(text, *RATIOS), "status") == ["ok", "logged-fault"]


def test_a_verdict_can_be_passed_over(convert):
    result = convert("R,Valid\n138.5,0\n138.6,0\n", "--read-as", "valid=none")
    assert column(result, "status") == ["ok", "ok"]


def test_a_scanners_alarm_letter_is_no_fault(convert):
    assert column(convert("R,Status\n138.5,H\n138.6,L\n"), "status") == ["ok", "ok"]


@pytest.mark.parametrize(
    "text",
    [
        "Ratio,Rs\n1.385055,100\n1.385055,100.0012\n1.385055,\n",
        "Standard resistor (kΩ);Ratio\n0,1000012;1,385055\n",
        "Rs Value,100.0012\nRs Serial,1234\n\nNo,Ratio\n1,1.385055\n2,1.385055\n",
        "# Rs = 100,0012 Ω\nNo;Ratio\n1;1,385055\n2;1,385055\n",
    ],
)
def test_another_resistor_in_the_log_draws_a_remark(convert, text):
    result = convert(text, *RATIOS)
    assert "100.0012 Ω, +12.00 ppm from the 100 Ω that is used" in result.stderr
    assert column(result, "t90_c")[0] == pytest.approx(100, abs=1e-6)


def test_the_same_resistor_draws_none(convert):
    assert "ppm" not in convert("Ratio,Rs\n1.385055,100.0000\n", *RATIOS).stderr


@pytest.mark.parametrize("header", ["Rs/Rt", "Ratio Rs / Rx", "R_ref/R"])
def test_an_inverse_ratio_is_refused(convert, header):
    result = convert(f"Time,{header}\n0,0.721993\n1,0.721993\n", *RATIOS, "--column", "2")
    assert "must be Rt/Rs" in result.stderr
    assert not result.stdout


def test_a_sense_current_is_a_current(convert):
    text = "Time,R,I_sense (A)\n0,138.5060,0.001\n1,138.5075,0.002\n2,138.5060,0.001\n"
    assert column(convert(text), "t90_c") == [pytest.approx(100, abs=1e-6)]


@pytest.mark.parametrize("header", ["Root2", "Drive (mA)", "Exclude"])
def test_an_unused_column_that_may_matter_is_named(convert, header):
    result = convert(f"Time,R,{header}\n0,138.5,1\n1,138.6,0\n")
    assert f"the column {header.lower()!r} is not used" in result.stderr


@pytest.mark.parametrize("letter", "AC")
def test_lettered_channels_hold_ohms(convert, letter):
    text = "Time,A,B,C\n0,138.5055,119.4,138.5055\n1,138.5055,119.4,138.5055\n"
    assert column(convert(text, "--channel", letter), "t90_c") == pytest.approx([100, 100])


def test_a_lone_c_is_still_degrees(convert):
    assert "no known unit" in convert("Time,C\n0,138.5\n1,138.6\n", "--column", "C").stderr
