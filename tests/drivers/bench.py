"""A driver wired to its simulator, and the least of a framework to run it."""

import asyncio
import contextlib
import tempfile
from dataclasses import dataclass, field

from drivers import Fault, NotReady, Sensor, registry
from drivers.scanner import parts
from drivers.simulated import serve, simulate
from drivers.simulated.clock import FastClock

STANDARD_OHM = 100.0
HEATING_OHM_PER_MA2 = 0.01
PATIENT_S = 20  # no healthy exchange takes this long, however loaded the machine
NAMES = sorted(registry._OURS)
# These differ from another only in their tables, so the dearer tests leave them out.
TWINS = ("asl-f900", "fluke-8845a", "keysight-34470a")
DISTINCT = [name for name in NAMES if name not in TWINS]
# The simulated RB-7, as a station file would describe it.
RB7 = {
    "ending": "\r",
    "sample_s": 1.4,
    "identify": {"ask": "ID?", "expect": r"RB-7\D*(?P<serial>\d+)"},
    "setup": ["UNIT OHM"],
    "select": "CH {input}",
    "currents": [{"ma": 1.0, "send": "I 1"}, {"ma": 1.414, "send": "I 2"}],
    "read": {"ask": "R?", "expect": r"R=(\S+) Ohm"},
    "overload": "OVER",
    "verify": [{"ask": "UNIT?", "expect": "OHM"}],
    "local": ["LOC"],
}
# For drivers with several inputs, two of them.
INPUTS = {
    "generic": (1, 3),
    "guildline-9975": (1, 2),
    "hart-1590": (1, 3),
    "isotech-microk": (1, 12),
    "isotech-millik": (1, 11),
    "keithley-2000": (2, 3),
    "keithley-dmm6500": (2, 3),
    "keysight-34970a": (101, 203),
}


@dataclass
class Resistor:
    """Its resistance gives away the current that it carries."""

    ohm: float
    current_ma: float = 0.0
    most_ma: float = 0.0

    def carry(self, current_ma):
        self.current_ma = current_ma
        self.most_ma = max(self.most_ma, current_ma)

    def resistance_ohm(self):
        return self.at(self.current_ma)

    def at(self, current_ma):
        return self.ohm + HEATING_OHM_PER_MA2 * current_ma**2


@dataclass
class Bench:
    name: str
    driver: object
    simulator: object
    clock: FastClock
    loads: dict
    sent: list = field(default_factory=list)

    def sensor(self, index=0, **changes):
        usual = {"max_current_ma": 2.0, "highest_ohm": 110.0, "standard_ohm": STANDARD_OHM}
        return Sensor(**usual | {"input": list(self.loads)[index]} | changes)

    def pair(self, sensor=None):
        meter = hasattr(registry.driver_class(self.name), "ranges")
        return self.driver.excitations(sensor or self.sensor(), [1, 0.1] if meter else None)

    async def connect(self):
        await self.driver.close()
        await self.driver.open()
        identity = await self.driver.identify()
        await self.driver.configure()
        await self.driver.select(self.sensor())
        return identity

    async def ohm(self):
        """One sample, retried as the framework does."""
        patience_s = min(self.driver.timeout_s, PATIENT_S) + 2 * self.driver.sample_s
        give_up_s = self.clock.monotonic() + patience_s
        while True:
            try:
                value = await self.driver.sample()
            except NotReady:
                if self.clock.monotonic() > give_up_s:
                    raise
                continue
            if value <= 0:
                raise Fault("zero", "the framework refuses this", in_step=True)
            return value * (STANDARD_OHM if self.driver.quantity == "ratio" else 1)

    async def block(self, excitation, samples=2):
        await self.driver.set_current(excitation)
        values = [await self.ohm() for _ in range(samples)]
        await self.driver.verify()
        return values

    async def check_block(self, excitation, index=0, samples=2):
        expected = self.loads[self.sensor(index).input].at(excitation.current_ma)
        for ohm in await self.block(excitation, samples):
            assert abs(ohm - expected) < 1e-5, f"{ohm} ohm was read for {expected}"

    def set_timeout(self, seconds):
        parts(self.driver)["instrument"].link.timeout_s = seconds


def build(name, address, clock=None, timeout_s=PATIENT_S, **keys):
    keys = RB7 | keys if name == "generic" else keys
    options = registry.driver_class(name).Options.model_validate(keys)
    return registry.build(name, address, options, timeout_s=timeout_s, clock=clock or FastClock())


@contextlib.asynccontextmanager
async def bench(name, link="tcp", *, keys=None, inputs=None, timeout_s=PATIENT_S, **options):
    """`link` is tcp, pty, visa, visa-pty, prologix, prologix-pty, usb, gpib or vxi11."""
    clock = FastClock()
    numbers = inputs or INPUTS.get(name, (1,))
    loads = {number: Resistor(25.5 + 75 * index) for index, number in enumerate(numbers)}
    if link.startswith("prologix"):
        options["gpib"] = 4
    simulator = simulate(name, loads, clock=clock, options={"quantise": False} | options)
    async with contextlib.AsyncExitStack() as stack:
        listen = "tcp://127.0.0.1:0"
        if link.endswith("pty"):
            listen = f"pty:{stack.enter_context(tempfile.TemporaryDirectory())}/port"
        address = await stack.enter_async_context(serve(simulator, listen))
        if link == "visa":
            address = f"visa:TCPIP::127.0.0.1::{address.rpartition(':')[2]}::SOCKET"
        elif link == "visa-pty":
            address = f"visa:ASRL{listen.removeprefix('pty:')}::INSTR"
        elif link in ("usb", "gpib", "vxi11"):
            from tests.drivers.buses import attach

            address = await stack.enter_async_context(attach(simulator, link))
        # Short reversals leave a comparator fewer polls to answer.
        keys = ({"reversal_s": 1} if name == "guildline-6675a" else {}) | (keys or {})
        if simulator.scanner:
            keys["scanner"] = keys["scanner"] | {"address": simulator.scanner.address}
        driver = build(name, address, clock, timeout_s, **keys)
        stack.push_async_callback(driver.close)
        made = Bench(name, driver, simulator, clock, loads)
        wire = parts(driver)["instrument"].link
        wire.tap = lambda way, data: way == "sent" and made.sent.append(data)
        yield made


def rewrite(simulator, change):
    """From now on the simulator obeys `change(line)`, or answers `change(line)[0]` if a tuple."""
    execute = simulator.execute

    async def changed(line):
        line = change(line)
        return line[0] if isinstance(line, tuple) else await execute(line)

    simulator.execute = changed


async def until(condition):
    """Wait for a command without a reply to take effect."""
    async with asyncio.timeout(PATIENT_S):
        while not condition():
            await asyncio.sleep(0.002)


@contextlib.asynccontextmanager
async def fake(answer, ending=b"\n"):
    """A TCP server that sends `answer(line)` for each line, across connections."""

    async def client(reader, writer):
        with contextlib.suppress(ConnectionError, EOFError), contextlib.closing(writer):
            while line := await reader.readuntil(ending):
                writer.write(answer(line.strip().decode()).encode())

    server = await asyncio.start_server(client, "127.0.0.1", 0)
    with contextlib.closing(server):
        yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
