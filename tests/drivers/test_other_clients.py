"""Programs that others wrote for the real instruments get their answers from our simulators."""

import asyncio

import pytest

from tests.drivers.bench import bench


def hp34401a(adapter):
    from pymeasure.instruments.hp import HP34401A

    meter = HP34401A(adapter)
    meter.remote_control_enabled = True
    meter.function_ = "R4W"
    meter.range_ = 100
    meter.nplc = 10
    return meter.reading


def keithley2000(adapter):
    from pymeasure.instruments.keithley import Keithley2000

    meter = Keithley2000(adapter)
    meter.remote()
    meter.measure_resistance(100, wires=4)
    return meter.resistance


def dmm6500(adapter):
    from pymeasure.instruments.keithley import KeithleyDMM6500

    meter = KeithleyDMM6500(adapter)
    meter.measure_resistance(100, wires=4)
    return meter.resistance


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("name", "read"),
    [("keysight-34401a", hp34401a), ("keithley-2000", keithley2000), ("keithley-dmm6500", dmm6500)],
)
async def test_a_four_wire_reading(name, read):
    def session(port):
        from pymeasure.adapters import VISAAdapter

        ends = {"read_termination": "\n", "write_termination": "\n", "timeout": 20_000}
        adapter = VISAAdapter(f"TCPIP::127.0.0.1::{port}::SOCKET", visa_library="@py", **ends)
        try:
            return read(adapter)
        finally:
            adapter.close()

    async with bench(name, inputs=(1,), quantise=True) as b:
        ohm = await asyncio.to_thread(session, b.simulator.address.rpartition(":")[2])
    assert ohm == pytest.approx(25.51)
    assert not b.simulator.refused


async def test_qcodes_reads_the_34465a():
    def session(port):
        from qcodes.instrument_drivers.Keysight import Keysight34465A

        address = f"TCPIP::127.0.0.1::{port}::SOCKET"
        meter = Keysight34465A("meter", address, visalib="@py", silent=True, timeout=20)
        try:
            meter.sense_function("4 Wire Resistance")
            meter.NPLC(100)
            return meter.IDN()["model"], meter.line_frequency(), meter.NPLC(), list(meter.read())
        finally:
            meter.close()

    async with bench("keysight-34465a", quantise=True) as b:
        found = await asyncio.to_thread(session, b.simulator.address.rpartition(":")[2])
    assert found == ("34465A", 50, 100, [pytest.approx(25.51)])
    assert not b.simulator.refused


@pytest.mark.parametrize(
    ("name", "dialogue"),
    [
        ("keysight-34465a", {"*OPT?": "0,0,0", "SYST:LFR?": r"\+50", "SAMP:COUN?": "1"}),
        (
            "fluke-8846a",
            {
                "SYST:REM;:CONF:FRES 100;:TRIG:SOUR?": "IMM",
                "TRIG:SOUR BUS;DEL 0.5;SOUR?;DEL?": "BUS;0.5",
                "DISP OFF;DISP?": "0",
                "INIT;*TRG;FETC?": r"\+2.55100000E\+01",
            },
        ),
        (
            "hart-1590",
            {
                "ct=4 & ct": "4",
                "ieed": ".*OFF",
                "rr(0)": r"REF RES 0 \(EXT\): 100.0+",
                "rr(3)": r"REF RES 3 \(INT\): 100.0+",
                "sact=r & ieed=on & ter": "IEEE TERM: LF",
                "tc(1)": r"1: 25.510+ O +7:57:00 +11-1-22",
            },
        ),
        (
            "isotech-millik",
            {
                "SENSE:FUNCTION RESISTANCE;SENSE:CURRENT NORMAL;READ? 3": "(25.51000,?){3}",
                "MEAS:RES1? 100,ROOT2,4": "25.52000",
                "SENS:CURR NORM;INIT;FETC?": "25.51000",
            },
        ),
    ],
)
async def test_the_questions_of_other_public_drivers_are_answered(name, dialogue):
    async with bench(name, quantise=True, sample_s=0) as b:
        await b.driver.open()
        for command, form in dialogue.items():
            await b.driver.expect(command, form)
    assert not b.simulator.refused


async def test_a_prologix_marks_eoi_with_its_eot_char():
    async with bench("keithley-2000", "prologix") as b:
        port = b.simulator.address.rpartition(":")[2].partition("/")[0]
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"++mode 1\n++addr 4\n++eot_enable 1\n++eot_char 35\n++eot_char\n*OPC?\n")
        assert await reader.readuntil(b"#") == b"35\r\n1\n#"
        writer.close()
