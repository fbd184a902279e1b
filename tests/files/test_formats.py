"""The layouts of instruments and loggers, typed anew with numbers of our own."""

from datetime import UTC, datetime

import pytest

from daq.errors import InputError
from daq.files.columns import CHANNEL, CURRENT_MA, R_OHM, T90_C, TIME
from daq.files.formats import FORMATS
from daq.files.table import Table

NINE_S = datetime(2026, 5, 4, 9, tzinfo=UTC).timestamp()
OHMS = [138.5055, 138.5061]


def log(column=None):
    return [TIME.with_gaps().optional(), R_OHM.with_gaps().named(column)]


def lvm_segment(rows, unit="Ohms", names="X_Value\tUntitled\tComment"):
    return (
        f"\t\nChannels\t1\t\nSamples\t100\t\nDate\t2026/05/04\t\nY_Unit_Label\t{unit}\t\n"
        f"X_Dimension\tTime\t\nX0\t0.0E+0\t\nDelta_X\t110.0\t\n***End_of_Header***\t\t\n{names}\n"
    ) + "".join(f"{row}\n" for row in rows)


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\n"
    "Time\t09:00:00.0352557312499836422\n***End_of_Header***\t\n"
)
BENCHLINK = (
    "Name:,Night\nTotal Channels:,2\nChannel,Name,Function,Range,Gain,Label\n"
    "101,,Four-wire Ohms,Auto,1,OHM\n102,oil,Four-wire Ohms,Auto,1,OHM\n"
    "Scan  Control:,Start Action:,Immediately\n"
)
BUFFER = (
    "Style,Standard\nCapacity,100000\nBase Time Seconds,1777885200\nBase Time Fractional,.25\n"
    "Index,Reading,Unit,Range Digits,Math,Date,Time,Fractional Seconds\n"
    "1,138.5055,{0},1000,F,05/04/2026,09:00:00,.250000000\n"
    "2,138.5061,{1},1000,F,05/04/2026,09:00:10,.250000000\n"
)
TOA5 = (
    '"TOA5","lab","CR6"\n"TIMESTAMP","RECORD","Batt","Probe_Avg"\n"TS","RN","Volts","{}"\n'
    '"","","Smp","Avg"\n"2026-05-04 09:00:00.25",0,12.1,138.5055\n'
    '"2026-05-04 09:00:10.25",1,12.1,138.5061\n'
)
STAMPED, ELAPSED = [NINE_S + 0.25, NINE_S + 10.25], [0.25, 10.25]
# The format, a file, the column if one must be chosen, and the times.
FILES = [
    (
        "LabVIEW measurement",
        LVM + lvm_segment(["0.25\t138.5055", "10.25\t138.5061"]),
        None,
        ELAPSED,
    ),
    (
        "LabVIEW measurement",
        LVM + lvm_segment(["0,25\t138,5055"]) + lvm_segment(["10,25\t0,1385061"], "kOhm"),
        "2",
        ELAPSED,
    ),
    (
        "LabVIEW measurement",
        LVM
        + lvm_segment(
            ["0\t1.5\t0.25\t138.5055", "9\t1.5\t10.25\t138.5061"],
            "Volts\t\tOhms",
            "X_Value\tSupply\tX_Value\tProbe\tComment",
        ),
        None,
        ELAPSED,
    ),
    ("LabVIEW measurement", LVM + lvm_segment(["\t138.5055", "\t138.5061"]), None, [None] * 2),
    (
        "Keysight BenchLink",
        BENCHLINK + "Scan,Time,101 (OHM),Alarm 101,102 <oil> (OHM),Alarm 102\n"
        "1,5/4/2026 09:00:00:250,100.1,0,138.5055,0\n" + BENCHLINK + ""
        "Scan,Time,101 (OHM),Alarm 101,102 <oil> (OHM),Alarm 102\n"
        "1,5/4/2026 09:00:10:250,100.1,0,138.5061,0\n",
        "102",
        STAMPED,
    ),
    (
        "Keysight BenchLink",
        BENCHLINK + "Scan,101 (Time stamp),101 (OHM),102 <oil> (Time stamp),102 <oil> (OHM)\n"
        "1,5/4/2026 08:59:58:000,100.1,5/4/2026 09:00:00:250,138.5055\n"
        "2,5/4/2026 09:00:08:000,100.1,5/4/2026 09:00:10:250,138.5061\n",
        "oil",
        STAMPED,
    ),
    (
        "Keysight BenchVue",
        "Address;USB0\nModel;DAQ970A\nScan Sweep Time (Sec);Scan Number;101 (°C);102 (Ω)- oil\n"
        "2026-05-04 09:00:00,250;1;23,1;138,5055\n2026-05-04 09:00:10,250;2;23,1;138,5061\n",
        "oil",
        STAMPED,
    ),
    (
        "Keysight 34972A",
        "Sweep #,Time,Chan 101 (C),Chan 102 (OHM)\n1,05/04/2026 09:00:00:250,+2.3E+01,"
        "+1.385055E+02\n2,05/04/2026 09:00:10:250,+2.3E+01,+1.385061E+02\n",
        "102",
        STAMPED,
    ),
    ("Keithley buffer", BUFFER.format("Ohm", "Ohm"), None, STAMPED),
    (
        "Keithley readings",
        "+1.385055E+02OHM4W,+0.250SECS,+00000RDNG#\n+1.385061E+02OHM4W,+10.250SECS,+00001RDNG#\n",
        None,
        ELAPSED,
    ),
    (
        "Fluke scan",
        "Record #,Time,Ch 101 (Ω),Ch 102 (°C)\n1,59:50.25,138.5055,23\n2,00:00.25,138.5061,23\n",
        "101",
        [3590.25, 3600.25],
    ),
    (
        "Fluke readout",
        "t:  138.5055 O 05-04-2026 09:00:00\nt:  138.5061 O 05-04-2026 09:00:10\n",
        None,
        [NINE_S, NINE_S + 10],
    ),
    (
        "Fluke stamped readings",
        "1,2,138.5055,O,9,0,0,2026,5,4\n1,2,138.5061,O,9,0,10,2026,5,4\n",
        None,
        [NINE_S, NINE_S + 10],
    ),
    ("Campbell TOA5", TOA5.format("ohms"), None, STAMPED),
    (
        "PicoLog",
        '"","Air Ave. (C)","Oil Ave. (Ω)"\n"2026-05-04T11:00:00.25+02:00","23.1","138.5055"\n'
        '"2026-05-04T11:00:10.25+02:00","23.1","138.5061"\n',
        "Oil",
        STAMPED,
    ),
    (
        "bridge log",
        "3;2026-05-04 09:00:00.25;138.5055;1.00mA;Channel3;3\n"
        "4;2026-05-04 09:00:10.25;138.5061;1.00mA;Channel3;4\n",
        "3",
        STAMPED,
    ),
]


@pytest.mark.parametrize(("name", "text", "column", "times_s"), FILES, ids=[f[0] for f in FILES])
def test_a_known_format(tmp_path, caplog, name, text, column, times_s):
    (tmp_path / "log").write_text(text)
    table = Table(tmp_path / "log", log(column), ["month-first"] * ("Keysight" in name))
    assert [tuple(row.values.values()) for row in table] == list(zip(times_s, OHMS, strict=True))
    assert table.taken.startswith(f"{name}; ")
    assert "minutes and seconds" in caplog.text if name == "Fluke scan" else not caplog.text


def test_each_format_has_an_example_and_stands_in_the_manual(request):
    manual = (request.config.rootpath / "docs" / "files.md").read_text()
    assert {each.name for each in FORMATS} == {name for name, *_ in FILES}
    assert [each.name for each in FORMATS if f"| {each.name} |" not in manual] == []


@pytest.mark.parametrize(
    ("text", "column", "unit"),
    [
        (LVM + lvm_segment(["0\t100.012"], "Deg C"), "Untitled", "Deg C"),
        (LVM + lvm_segment(["0\t100.012"], "Newtons"), "2", "Newtons"),
        (LVM + lvm_segment(["0\t100.1"]) + lvm_segment(["1\t100.1"], "Volts"), "2", "Volts"),
        (BUFFER.format("Celsius", "Celsius"), None, "Celsius"),
        (BUFFER.format("Volt DC", "Volt DC"), "Reading", "Volt DC"),
        (TOA5.format("Deg C"), "Probe_Avg", "Deg C"),
        ("+1.0012E+02VDC,+0.000SECS\n", "1", "VDC"),
        ("Reading\n100.012C\n", "Reading", "C"),
        ("n,Probe,Units\n1,100.012,°C\n", "Probe", "°C"),
        ("n,Probe\n,[K]\n1,100.012\n", "2", "K"),
        ("09:00:00 100.012 C\n", "2", "C"),
        ("n,Temperature\n1,100.012\n", "2", "temperature"),
    ],
)
def test_what_is_not_a_resistance_never_becomes_one(read, text, column, unit):
    with pytest.raises(InputError, match=rf"line \d+: .*{unit}"):
        read(text, log(column))


@pytest.mark.parametrize(
    "text",
    [
        LVM + lvm_segment(["0\t138.5055", "1\t138.5061"]) + lvm_segment(["2\t100.1"], "Deg C"),
        TOA5.format("ohms") + TOA5.format("Deg C"),
        "time,R\n0,138.5055\n1,138.5061\ntime,Temp\n2,100.1\n",
    ],
)
def test_a_later_table_of_something_else_gives_no_resistance(read, caplog, text):
    assert [ohm for _, ohm in read(text, log()) if ohm] == OHMS
    assert "belongs to another table" in caplog.text


def test_each_row_may_have_its_own_unit(read, caplog):
    assert [ohm for _, ohm in read(BUFFER.format("Ohm", "Volt DC"), log())] == [138.5055, None]
    assert "line 7: '138.5061 Volt DC'" in caplog.text
    text = "value,unit\n0.1385,kΩ\n373.15,K\n138.5,Ω\n"
    either = [(R_OHM.with_gaps(), T90_C.with_gaps())]
    assert read(text, either) == [(138.5, None), (None, 100), (138.5, None)]


def test_a_column_of_units_under_test_is_no_unit(read):
    assert read("R,Unit\n138.5,A\n138.6,B\n", [R_OHM]) == [(138.5,), (138.6,)]
    assert read("R,Unit\n138.5,A\n", [R_OHM], "unit=none") == [(138.5,)]


@pytest.mark.parametrize(
    ("text", "column", "time_s"),
    [
        (
            '"#","Date Time, GMT-05:00","Temp, °F (LBL: cell)"\n1,05/14/26 04:00:00 AM,212\n',
            None,
            NINE_S + 10 * 86400,
        ),
        (
            "Number,Date&Time,ms,CH1,Alarm,Out\nNO.,Time,ms,degC,A12,A1\n"
            "1,2026/05/04 09:00:00,500,+100.0,LL,L\n",
            "CH1",
            NINE_S + 0.5,
        ),
        ("Date/Time,Unit,Value\n2026-05-04 09:00:00,C,100.0\n", None, NINE_S),
        ("0.5, s, 100.0, degC\n", None, 0.5),
    ],
    ids=["HOBOware", "Graphtec", "iButton", "PeakTech"],
)
def test_a_temperature_in_a_layout_that_has_no_entry(read, text, column, time_s):
    either = tuple(each.with_gaps().named(column) for each in (R_OHM, T90_C))
    assert read(text, [TIME.with_gaps(), either]) == [(time_s, None, 100)]


def test_a_loggers_number_for_no_value(read):
    assert read(TOA5.format("ohms").replace("138.5061", "7999"), log())[1][1] is None


def test_cells_tell_what_a_column_without_a_header_is(read):
    text = "04.05.2026 09:00:00 CH2 1.414mA 138.5055\n"
    wanted = [*log("5"), CHANNEL.optional(), CURRENT_MA.optional()]
    assert read(text, wanted) == [(NINE_S, 138.5055, "CH2", 1.414)]
