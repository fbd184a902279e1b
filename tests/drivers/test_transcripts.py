"""Each driver against a conversation written out by hand, with no simulator.

Replies marked "real" are quoted from manuals and public logs; the rest are constructed.
"""

import pytest

from drivers import Fault, Sensor, registry
from drivers.transcript import replay
from tests.drivers.bench import NAMES, STANDARD_OHM, Bench, build

Q = "x" * 70 + "\r\n"  # 72 bytes of unknown layout
NO_ERROR = ("SYST:ERR?", '+0,"No error"\r\n')
EACH_BLOCK = "FUNC?;:FRES:RANG?;:ROUT:TERM?;:CALC:STAT?"
FRONT = ("ROUT:TERM?", "FRON")
SETTINGS = "AU|CHK0|MET0|SRC2|FRQ1|B0|G5"


def asl(first, second):
    return [
        *("ONL|C0", ("Q", Q), ("?", "+0.0000000L\r\n"), SETTINGS),
        *("C13", ("Q", Q), f"ONL|C13|{SETTINGS}", ("Q", Q)),
        *(("?", first), ("Q", Q), ("?", second)),
        *(("Q", Q), f"ONL|C13|{SETTINGS}", "OFL"),
    ]


def read_back(essential, further):
    """The first check of the settings, which tries the unconfirmed queries; and a later one."""

    def joined(pairs):
        return ";:".join(q for q, _ in pairs), ";".join(r for _, r in pairs) + "\r\n"

    confirmed = ("FUNC?", "FRES:RANG?", "FRES:POW:LIM?")
    trials = [joined([pair]) for pair in essential + further if not pair[0].startswith(confirmed)]
    return [*trials, *[joined(essential + further)] * 2], joined(essential)


def meter(
    identity,
    set_up,
    reading,
    *,
    remote="SYST:REM|",
    prelude="",
    check=(FRONT,),
    math=("CALC:STAT?",),
    switches=(),
    more=(),
    on="",
    clear="",
):
    essential = [(f"FUNC?{on}", '"FRES"'), (f"FRES:RANG?{on}", "+1.00000000E+02"), *check]
    essential += [(query + on, "0") for query in math] + list(switches)
    further = [(f"FRES:NPLC?{on}", "+1.00000000E+01"), (f"FRES:RANG:AUTO?{on}", "0"), *more]
    first, later = read_back(essential, further)
    return [
        *(clear + remote, ("*IDN?", identity), f"*RST|{remote}*CLS|{prelude}", NO_ERROR),
        *(*set_up, NO_ERROR, *first, ("READ?", reading), later, "SYST:LOC"),
    ]


def low_power(identity, remote, scale, *check):
    set_up = ["CONF:FRES 1000000|SENS:FRES:NPLC 10|FRES:POW:LIM ON", ("FRES:POW:LIM?", "1\n")]
    return meter(
        *(identity, [*set_up, "FRES:RANG 100"], "+1.00023450E+02\n"),
        remote=remote,
        check=[("FRES:POW:LIM?", "1"), *check],
        math=["FRES:NULL:STAT?", scale],
        switches=[("FRES:OCOM?", "0")],
    )


def fluke(identity):
    set_up = ["CONF:FRES 100|SENS:FRES:NPLC 10", NO_ERROR, "SENS:FRES:FILT:DIG OFF", NO_ERROR]
    more = [("FRES:FILT:DIG?", "0")]
    return meter(identity, [*set_up, "FRES:RANG 100"], "+3.09934900E+00\r\n", more=more)  # real


DMM6500 = meter(
    "KEITHLEY INSTRUMENTS,MODEL DMM6500,04400001,1.7.12b\n",
    [
        'SENS:FUNC "FRES",(@2)|FRES:RANG 100,(@2)|FRES:OCOM OFF,(@2)|SENS:FRES:NPLC 10,(@2)',
        "FRES:RANG 100,(@2)|ROUT:CLOS (@2)",
    ],
    "1.000234E+02\n",
    remote="",
    check=[("ROUT:CLOS?", "(@2)"), ("ROUT:TERM?", "REAR")],
    math=["FRES:REL:STAT?", "CALC:FRES:MATH:STAT?"],
    switches=[("FRES:OCOM? (@2)", "OFF"), ("FRES:AVER:STAT? (@2)", "0"), ("FRES:AZER? (@2)", "1")],
    on=" (@2)",
)
MILLIK_SETTINGS = [
    ("SENS:CHAN?", "10\r"),
    ("SENS:RES:RANG?", "115\r"),
    ("SENS:CURR?", "0.001414\r"),
]
MICROK = "MEAS:RAT1:REF204? 110,0.56"
MILLIK = (
    "SENSE:CHANNEL 10;SENSE:FUNCTION RESISTANCE;SENSE:RESISTANCE:RANGE 115;SENS:RES:WIR 4;"
    "SENS:CURR ROOT2;READ?"
)
SET_UP = [("CONF:RESI?", "0, 100.0, RS, 110.0, 20, 1.4140, 10.0\r\n"), ("MEAS:UNIT?", "R\r\n")]
SET_UP += [("*ESR?", "0\r\n")]
STOP, RUNNING = ["MEAS 0", ("MEAS?", "0\r\n")], ("MEAS?", "1\r\n")
READOUT = [("CU", "cu: 0.5\r\n"), ("FI", "fi: 0\r\n")]

# name: (command ending, input, current, the sample, serial number, conversation)
CASES = {
    "asl-f18": ("\r\n", None, 1.414, 0.2554321, None, asl("+0.25543210L\r\n", "0.2554321B\r\n")),
    "asl-f900": (
        *("\r\n", None, 1.414, 0.255432101, None),
        asl("+0.255432000H\r\n", "+0.255432101B\r\n"),
    ),
    "fluke-8845a": (
        *("\n", None, 1, 3.099349, "2540017"),
        fluke("FLUKE, 8845A, 2540017, 08/02/10-11:53\r\n"),  # real
    ),
    "fluke-8846a": (
        *("\n", None, 1, 3.099349, "2540017"),
        fluke("FLUKE,8846A,2540017,08/02/10-11:53\r\n"),
    ),
    "keysight-34401a": (
        *("\n", None, 1, 100.02345, None),
        meter(
            "HEWLETT-PACKARD,34401A,0,11-5-2\r\n",
            ["CONF:FRES 100|SENS:FRES:NPLC 10|FRES:RANG 100"],
            "+1.00023450E+02\r\n",
        ),
    ),
    "keysight-34420a": (
        *("\n", None, 1, 100.02345, None),
        low_power("HEWLETT-PACKARD,34420A,0,9.0-5.0-2.0\n", "SYST:REM|", "CALC:STAT?"),
    ),
    "keysight-34465a": (
        *("\n", None, 0.1, 100.02345, "MY5450"),
        low_power("Keysight Technologies,34465A,MY5450,A.03.01\n", "", "CALC:SCAL:STAT?", FRONT),
    ),
    "keysight-34470a": (
        *("\n", None, 0.1, 100.02345, "MY5451"),
        low_power("Keysight Technologies,34470A,MY5451,A.03.01\n", "", "CALC:SCAL:STAT?", FRONT),
    ),
    "keysight-34970a": (
        *("\n", 101, 1, 100.02345, None),
        meter(
            "HEWLETT-PACKARD,34970A,0,13-2-2\n",
            ["CONF:FRES 100,(@101)|SENS:FRES:NPLC 10,(@101)|FRES:RANG 100,(@101)|ROUT:SCAN (@101)"],
            "+1.00023450E+02\n",
            prelude="FORM:READ:CHAN OFF|FORM:READ:TIME OFF|FORM:READ:UNIT OFF|FORM:READ:ALAR OFF",
            check=[("ROUT:SCAN?", "#16(@101)")],
            math=["CALC:SCAL:STAT?"],
            switches=[("FRES:OCOM? (@101)", "0")],
            on=" (@101)",
        ),
    ),
    "keithley-2000": (
        *("\n", 2, 1, 100.02345, "1234567"),
        meter(
            "KEITHLEY INSTRUMENTS INC.,MODEL 2000,1234567,A20 /A02\n",
            ['FRES:RANG 100|FUNC "FRES"|SENS:FRES:NPLC 10|FRES:RANG 100|ROUT:CLOS (@2)'],
            "+1.00023450E+02\n",
            prelude="INIT:CONT OFF|FORM:ELEM READ",
            clear="\x03|",
            check=[("ROUT:CLOS:STAT?", "(@2,7)"), ("SYST:FRSW?", "0")],
            math=["FRES:REF:STAT?"],
        ),
    ),
    "keithley-dmm6500": (
        *("\n", 2, 1, 100.0234, "04400001"),
        [*DMM6500[:2], ("*LANG?", "SCPI\n"), *DMM6500[2:-1], "logout"],
    ),
    "isotech-microk": (
        *("\r\n", 1, 0.56, 0.25040680462, "11-P0001"),
        [
            ("*IDN?", "Isothermal Technology, microK 70, 11-P0001, 1.24\r"),
            (MICROK, "2.5040680462E-001\r"),  # real
            ("*IDN?", "Isothermal Technology, microK 70, 11-P0001, 1.24\r"),
        ],
    ),
    "isotech-millik": (
        *("\r", 10, 1.414, 100.01234, "21-P2460"),
        [
            "MILLIK:REMOTE",
            (
                "mill:list?",  # real
                "Isothermal Technology,millisKanner,21-P2593,2.01\r"
                "Isothermal Technology,milliK,21-P2460,4.0.0\r",
            ),
            *((MILLIK, "100.01233\r"), (MILLIK, "100.01234\r"), *MILLIK_SETTINGS),
            *(MILLIK_SETTINGS[0], ("SENS:RES:WIR?", "4\r"), *MILLIK_SETTINGS[1:]),
            "MILLIK:REMOTE|MILLIK:LOCAL",
        ],
    ),
    "hart-1590": (
        *("\n", 1, 1, 10000.09, None),
        [
            *(("v", "VER: 1590,1.10\n"), "ct=2|si=2|st=2|pcu(1)=1", ("pcu(1)", "1.000\n")),
            *("ch=1|sact=r|rf", ("tem", "1: 10000.0869 O\n")),  # the results are real
            *(("new", "NEW: 1\n"), ("tem", "1: 10000.0902 O  15:24:06 \n"), ("new", "NEW: 0\n")),
            *(("new", "NEW: 2\n"), ("tem", "1: 10000.0900 O  7:57:00    11-1-22  \n")),
            ("pcu(1)", "1.000\n"),
        ],
    ),
    "fluke-1502a": (
        *("\r", None, 0.5, 100.0123, "6A1202"),
        [
            *(("SA=0", "t:   21.345 C\r\nSA=0\r\n"), ("DU=H", "DU=H\r\n"), "LF=ON"),
            ("*IDN?", "HART,1502A,6A1202,1.10\r\n"),  # real
            *("U=O|FI=0|ST=OFF|CU=.5", *READOUT, ("T", "t:  100.0123 O\r\n"), *READOUT),
        ],
    ),
    "guildline-6675a": (
        *("\n", None, 1.414, 0.255432101, "55001"),
        [
            ("*IDN?", "Guildline Instruments,6622A,55001,E\r\n"),
            *("SYST:REMO|*CLS|SYST:TERS", *STOP, "CONF 0|MEAS:UNIT R", *STOP),
            *("CONF:RESI 0,100,RS,110,20,1.414,10", *SET_UP, "MEAS 1", RUNNING),
            *(("*STB?", "0\r\n"), RUNNING, ("*STB?", "18\r\n")),
            *(("FETC?", "0.255432101\r\n"), ("FETC?", "0.255432101\r\n"), ("*STB?", "0\r\n")),
            *(*SET_UP, RUNNING, "SYST:LOCA"),
        ],
    ),
    "generic": (
        *("\r", 3, 1.414, 25.54321, "0042"),
        [
            *(("ID?", "RB-7 no. 0042\r"), "UNIT OHM|I 1|CH 3|I 2", ("ID?", "RB-7 no. 0042\r")),
            *(("R?", "R=25.54320 Ohm\r"), ("R?", "R=25.54321 Ohm\r")),
            *(("UNIT?", "OHM\r"), ("ID?", "RB-7 no. 0042\r"), "LOC"),
        ],
    ),
    "guildline-9975": (
        *("\n", None, 1.414, 0.2554321, None),
        [
            ("Set the current to 1.414 mA, press Enter.", "\n"),
            ("Balance at 1.414 mA and type the ratio, or 'none':", "0,2554321\n"),
            ("'0,2554321' is no ratio. Type it with a point, like 0.2554321:", "0.2545321\n"),
            ("This is the first ratio. Look at the dials and type the ratio again:", ".2554321\n"),
            ("The two differ. Look at the dials and type the ratio again:", "0.2554321\n"),
        ],
    ),
}


def entries(conversation, ending):
    for step in conversation:
        commands, reply = (step, None) if isinstance(step, str) else step
        for command in filter(None, commands.split("|")):
            yield {"link": "instrument", "sent": command + ending}
        if reply:
            yield {"link": "instrument", "received": reply}


async def converse(name, conversation=None):
    ending, number, current_ma, *_, usual = CASES[name]
    driver = build(name, "tcp://127.0.0.1:9")
    (link,) = replay(driver, entries(conversation or usual, ending))
    sensor = Sensor(max_current_ma=2, input=number, highest_ohm=110, standard_ohm=STANDARD_OHM)
    await driver.open()
    identity = await driver.identify()
    await driver.configure()
    await driver.select(sensor)
    (excitation,) = driver.excitations(sensor, [current_ma])
    (ohm,) = await Bench(name, driver, None, driver.clock, {}).block(excitation, samples=1)
    await driver.local()
    assert not link.left
    return identity, ohm / (STANDARD_OHM if driver.quantity == "ratio" else 1)


@pytest.mark.parametrize("name", NAMES)
async def test_conversation(name):
    identity, value = await converse(name)
    assert value == pytest.approx(CASES[name][3], rel=1e-15)
    assert identity.serial_number == CASES[name][4]
    assert registry.driver_class(name).tells_serial_number or identity.serial_number is None


def altered(name, command, reply):
    """The usual conversation, with another reply to every `command`."""
    usual = CASES[name][-1]
    return [(command, reply) if step[:1] == (command,) else step for step in usual]


@pytest.mark.parametrize(
    ("name", "command", "reply", "status", "words"),
    [
        ("fluke-8846a", "*IDN?", "FLUKE, 45, 9080025, 2.0, D2.0\r\n", "misconfigured", "language"),
        ("fluke-8846a", "*IDN?", "HART,1502A,6A1202,1.10\r\n", "wrong-instrument", "1502A"),
        ("fluke-8846a", "*IDN?", "*IDN?\r\n3>\r\n", "garbled", "answered only by '3>'"),
        ("fluke-8846a", EACH_BLOCK, '"VOLT";+1.0E+02;FRON;0\r\n', "misconfigured", "VOLT"),
        ("fluke-8846a", EACH_BLOCK, '"FRES";+1.0E+03;FRON;0\r\n', "misconfigured", "100 ohm range"),
        ("fluke-8846a", EACH_BLOCK, '"FRES";+1.0E+02;REAR;0\r\n', "misconfigured", "been moved"),
        ("fluke-8846a", EACH_BLOCK, '"FRES";+1.0E+02\r\n', "garbled", "was answered by"),
        ("fluke-8846a", EACH_BLOCK, "+3.09934900E+00\r\n", "garbled", "was answered by"),
        ("fluke-8846a", "READ?", "+9.90000000E+37\r\n", "overload", "open"),
        ("fluke-8846a", "READ?", "-1.00000000E+38\r\n", "overload", "open"),
        ("fluke-8846a", "READ?", "345E+02\r\n", "garbled", "345E"),
        ("fluke-8846a", "READ?", "+1.0E+02\r\n+1.00000000E+02\r\n", "garbled", "out of step"),
        ("fluke-8846a", "SYST:ERR?", '-113,"Undefined header"\r\n', "misconfigured", "-113"),
        ("keysight-34420a", "FRES:POW:LIM?", "0\n", "misconfigured", "low-power"),
        ("keithley-dmm6500", "*LANG?", "TSP\n", "misconfigured", "SCPI"),
        ("hart-1590", "tem", "1: 21.0869 C\n", "misconfigured", "ohms"),
        ("hart-1590", "tem", "3: 100.0869 O\n", "misconfigured", "channel 3"),
        ("hart-1590", "pcu(1)", "20.000\n", "misconfigured", "20.000 mA"),
        ("fluke-1502a", "T", "t:   21.345 C\r\n", "misconfigured", "ohms"),
        ("fluke-1502a", "FI", "t: 100.012 O 14:04:00\r\n", "garbled", "was answered by"),
        ("fluke-1502a", "FI", "fi: 4\r\n", "misconfigured", "filter"),
        ("guildline-6675a", "CONF:RESI?", "0,100,RS,110,20,1,10\r\n", "misconfigured", "back"),
        ("guildline-6675a", "MEAS:UNIT?", "O\r\n", "misconfigured", "ratio"),
        ("guildline-6675a", "MEAS:UNIT?", "Resistance\r\n", "misconfigured", "ratio"),
        ("isotech-millik", "SENS:CHAN?", "1\r", "misconfigured", "input 1, not 10"),
        ("isotech-millik", "SENS:CURR?", "1.000\r", "misconfigured", "not 1.414 mA"),
        ("isotech-millik", "SENS:CURR?", "0.001\r", "misconfigured", "not 1.414 mA"),
        ("isotech-millik", "SENS:RES:RANG?", "500000\r", "misconfigured", "not 115"),
        ("isotech-millik", "SENS:RES:WIR?", "3\r", "misconfigured", "3 wires"),
        ("isotech-microk", "*IDN?", "Isotech,millisKanner,1,1\r", "wrong-instrument", "millisK"),
        ("generic", "UNIT?", "DEG C\r", "misconfigured", "lacks 'OHM'"),
        ("generic", "ID?", "RB-9 no. 0042\r", "wrong-instrument", "RB-9"),
        ("generic", "ID?", "\xfe\x80\xf8\r", "garbled", "answered only by"),
        ("guildline-6675a", "MEAS?", "1\r\n", "misconfigured", "local"),
        ("guildline-6675a", "*ESR?", "32\r\n", "misconfigured", "error"),
        ("asl-f18", "?", "+1.00023450E+02\r\n", "garbled", "is it an ASL F18"),
    ],
)
async def test_a_wrong_reply_is_named(name, command, reply, status, words):
    with pytest.raises(Fault, match=words) as caught:
        await converse(name, altered(name, command, reply))
    assert caught.value.status == status


@pytest.mark.parametrize(
    ("name", "command", "reply", "value"),
    [
        ("isotech-microk", MICROK, "1.0836374547E000\r", 1.0836374547),
        ("isotech-microk", MICROK, "1.0836374547E+000\n", 1.0836374547),
        ("isotech-microk", MICROK, "1.6036374547e001 \r\n", 16.036374547),
        ("isotech-microk", "*IDN?", "Isothermal Technology,microsKanner,11-P2,1.02\r", None),
        ("asl-f18", "Q", "1234567890" * 7 + "\r\n", None),
        ("asl-f18", "Q", "0" * 4 + " " * 66 + "\r\n", None),
        ("fluke-8846a", "*IDN?", "TEKTRONIX,DMM4050,2633206,08/02/10-11:53\r\n", None),  # real
        ("fluke-8845a", "*IDN?", "FLUKE,8845A,2540017,08/02/10-11:53\r\n", None),
        ("fluke-8846a", "READ?", "\x11 +1.00023450e+002\r\n\x00", 100.02345),
        ("keithley-2000", "READ?", "+1.00023450E+02OHM4W\r", 100.02345),
        ("keithley-dmm6500", "SYST:ERR?", '0,"No error;0;0 0"\n', None),  # real
        ("keithley-dmm6500", "*LANG?", '"scpi"\n', None),
        ("hart-1590", "v", "VER: 1575,2.02\n", None),
        ("fluke-1502a", "T", "T:0100.012 ohm\r", 100.012),
        ("fluke-1502a", "CU", "cur .5 mA\r", None),
        ("hart-1590", "pcu(1)", "PCU(1)=1\n", None),
        ("isotech-millik", "SENS:CURR?", "1.4\r", None),
        ("fluke-1502a", "FI", "fi: OFF\r", None),
        ("guildline-6675a", "FETC?", "Ratio = .255432101\r\n", None),
        ("guildline-6675a", "MEAS:UNIT?", "Units Ratio\r\n", None),
    ],
)
async def test_another_spelling_is_understood(name, command, reply, value):
    conversation = altered(name, command, reply)
    assert conversation != CASES[name][-1]
    assert (await converse(name, conversation))[1] == pytest.approx(value or CASES[name][3], 1e-15)


async def test_a_1590_that_echoes_is_understood():
    echoed = []
    for step in CASES["hart-1590"][-1]:
        commands, reply = (step, "") if isinstance(step, str) else step
        echoed += [(command, f"{command}\r\n{reply}") for command in commands.split("|")]
    assert (await converse("hart-1590", echoed))[1] == 10000.09
