"""Whatever comes in place of a sample, a driver gives the number that was meant, or a Fault."""

import asyncio
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import Fault
from tests.drivers.test_transcripts import CASES, converse

# For each parser, a driver and the reply that holds its sample.
SAMPLES = {
    "asl-f18": "0.2554321B",
    "fluke-8846a": "+3.09934900E+00",
    "keithley-dmm6500": "1.000234E+02",
    "isotech-microk": "2.5040680462E-001",
    "hart-1590": "1: 10000.0900 O  7:57:00    11-1-22  ",
    "fluke-1502a": "t:  100.0123 O",
    "isotech-millik": "100.01234",
    "guildline-6675a": "0.255432101",
    "generic": "R=25.54321 Ohm",
}
FIXED_FORM = list(SAMPLES)[:6]
GARBAGE = [
    *("25,5012", "nan", "NaN", "inf", "-inf", "1_0", "1_0.0000000B", "0x10", "1e", "E+02", "--1.0"),
    *("1.0.0", "ERROR", "+1.00000000E+02,+1.00000000E+02", "1.2345678 9", "\xb2.5000000B", "."),
    *("+1.0000\x00000E+02", "\x1c1.00000000E+02", "0.2554321b", "2.554321", "1.0E+999", "255"),
]


async def value_from(name, reply):
    """None for a Fault."""
    conversation = [
        (step[0], reply + "\r\n") if step[1:] and step[1].rstrip("\r\n") == SAMPLES[name] else step
        for step in CASES[name][-1]
    ]
    try:
        return (await converse(name, conversation))[1]
    except Fault:
        return None


@pytest.mark.parametrize("name", SAMPLES)
async def test_garbage_is_refused(name):
    assert await value_from(name, SAMPLES[name]) == pytest.approx(CASES[name][3])
    for reply in GARBAGE:
        if reply != "2.554321" or name in FIXED_FORM:
            assert await value_from(name, reply) is None, reply


@pytest.mark.parametrize("name", FIXED_FORM)
async def test_no_piece_of_a_reply_passes_for_another_value(name):
    whole = SAMPLES[name]
    pieces = {whole[start:end] for end in range(len(whole) + 1) for start in range(end)}
    right = await value_from(name, whole)
    for piece in pieces:
        if whole.startswith(piece) or whole.endswith(piece):
            assert await value_from(name, piece) in (None, right), piece


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=60)
@given(data=st.data())
def test_a_damaged_reply_never_crashes_and_is_read_only_as_what_it_says(name, data):
    whole = SAMPLES[name]
    start = data.draw(st.integers(0, len(whole)))
    end = data.draw(st.integers(start, len(whole)))
    filling = data.draw(
        st.text("0123456789+-.,Ee_ nB\r") | st.binary().map(lambda b: b.decode("latin-1"))
    )
    reply = whole[:start] + filling + whole[end:]
    if (value := asyncio.run(value_from(name, reply))) is not None:
        numbers = re.findall(r"(?<![\d.,_])-? *\d*\.?\d+(?:[Ee][+-]?\d+)?(?![\d.,_])", reply)
        said = [float(number.replace(" ", "")) for number in numbers]
        assert pytest.approx(value) in said
        # What stands outside a generic instrument's pattern is not looked at.
        assert name == "generic" or re.fullmatch(r"[ -~\r\n\t\x00\x11\x13]*", reply)
