"""Drivers that others wrote for the real meters read our simulators."""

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
