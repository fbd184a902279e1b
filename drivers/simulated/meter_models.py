"""How the simulated multimeters differ. Written apart from the drivers' tables, to check them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace


@dataclass(frozen=True, kw_only=True)
class Model:
    identity: str  # with # for the serial number
    milliamps: Mapping[float, float]  # by range
    low_power: Mapping[float, float] = field(default_factory=dict)
    flags: Sequence[str] = ()  # settings that are on or off
    math: Sequence[str] = ("CALC",)  # the same, for a null or a scale on the readings
    extras: Sequence[str] = ("SYST:REM", "SYST:LOC", "ROUT:TERM?", "ZERO:AUTO")
    remembered: Mapping[str, str] = field(default_factory=dict)  # settings without any effect
    constants: Mapping[str, str] = field(default_factory=dict)  # replies that never change
    channels: Sequence[int] = ()
    setup_by_channel: bool = False
    has_conf: bool = True
    most_nplc: float = 100
    step: float = 1e-6  # of the range
    other_identity: str = ""  # under the quirk "spelling"
    form: str = "+.8E"
    no_error: str = '+0,"No error"'
    ending: bytes = b"\r\n"


_CARD = ("ROUT:CLOS", "ROUT:CLOS?", "ROUT:OPEN:ALL")
_FLUKE = {100: 1, 1e3: 1, 1e4: 0.1, 1e5: 0.01, 1e6: 0.01}
_KEYSIGHT = {100: 1, 1e3: 1, 1e4: 0.1, 1e5: 0.01, 1e6: 0.005}
_KEITHLEY = {100: 1, 1e3: 1, 1e4: 0.1, 1e5: 0.01, 1e6: 0.01}
_TRUEVOLT = Model(
    identity="Keysight Technologies,34465A,#,A.03.01",
    milliamps=_KEYSIGHT,
    low_power={100: 0.1, 1e3: 0.1, 1e4: 0.01, 1e5: 0.005, 1e6: 0.005},
    flags=["FRES:OCOM", "FRES:POW:LIM"],
    math=["FRES:NULL", "CALC:SCAL"],
    extras=["SYST:LOC", "ROUT:TERM?"],
    remembered={"DISP:TEXT": '""', "FRES:APER:ENAB": "0"},
    constants={
        "*OPT?": "0,0,0",
        "SYST:LFR?": "+50",
        "SYST:LIC:CAT?": '""',
        "VOLT:DC:RES?": "+1.00000000E-06",
    },
    step=1e-7,
    ending=b"\n",
)

MODELS = {
    "fluke-8845a": Model(
        identity="FLUKE, 8845A, #, 08/02/10-11:53", milliamps=_FLUKE, flags=["FRES:FILT:DIG"]
    ),
    "fluke-8846a": Model(
        identity="FLUKE,8846A,#,08/02/10-11:53",
        other_identity="TEKTRONIX,DMM4050,#,08/02/10-11:53",
        milliamps={10: 5} | _FLUKE,
        flags=["FRES:FILT:DIG"],
    ),
    "keysight-34401a": Model(identity="HEWLETT-PACKARD,34401A,0,11-5-2", milliamps=_KEYSIGHT),
    "keysight-34420a": Model(
        identity="HEWLETT-PACKARD,34420A,0,9.0-5.0-2.0",
        milliamps={1: 10, 10: 10, 100: 10, 1e3: 1, 1e4: 0.1, 1e5: 0.01, 1e6: 0.005},
        low_power={1: 10, 10: 10, 100: 1, 1e3: 0.1, 1e4: 0.01, 1e5: 0.005, 1e6: 0.005},
        flags=["FRES:OCOM", "FRES:POW:LIM"],
        math=["FRES:NULL", "CALC"],
        most_nplc=200,
        step=1e-7,
    ),
    "keysight-34465a": _TRUEVOLT,
    "keysight-34470a": replace(_TRUEVOLT, identity="Keysight Technologies,34470A,#,A.03.01"),
    "keysight-34970a": Model(
        identity="HEWLETT-PACKARD,34970A,0,13-2-2",
        other_identity="Agilent Technologies,34972A,#,1.16-1.12-02-02",
        milliamps=_KEYSIGHT,
        flags=["FRES:OCOM"],
        math=["CALC:SCAL"],
        extras=[
            *("SYST:REM", "SYST:LOC", "ROUT:SCAN", "ROUT:SCAN?"),
            *("FORM:READ:CHAN", "FORM:READ:TIME", "FORM:READ:UNIT", "FORM:READ:ALAR"),
        ],
        channels=[*range(101, 111), *range(201, 211), *range(301, 311)],
        setup_by_channel=True,
        most_nplc=200,
    ),
    "keithley-2000": Model(
        identity="KEITHLEY INSTRUMENTS INC.,MODEL 2000,#,A20",
        other_identity="Keithley Model2000",
        milliamps=_KEITHLEY,
        math=["FRES:REF"],
        extras=[*("SYST:REM", "SYST:LOC", "SYST:FRSW?", "INIT:CONT", "FORM:ELEM"), *_CARD],
        channels=range(1, 6),
        most_nplc=10,
        no_error='0,"No error"',
        ending=b"\n",
    ),
    "keithley-dmm6500": Model(
        identity="KEITHLEY INSTRUMENTS,MODEL DMM6500,#,1.7.12b",
        milliamps={1: 10, 10: 10} | _KEITHLEY,
        flags=["FRES:OCOM", "FRES:AVER", "FRES:AZER", "FRES:ODET"],
        math=["FRES:REL", "CALC:FRES:MATH"],
        extras=["LOGOUT", "*LANG", "*LANG?", "ROUT:TERM?", *_CARD],
        channels=range(1, 6),
        setup_by_channel=True,
        has_conf=False,
        most_nplc=12,
        form=".6E",
        no_error='0,"No error;0;0 0"',
        ending=b"\n",
    ),
}
