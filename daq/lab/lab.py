"""A lab file: places, the thermometers in them, and the instruments that read those."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field

from daq.errors import InputError
from daq.lab.places import AIR, Bath, Cell, Place
from daq.lab.sensor import SharedInput, SimulatedSensor, Stay
from daq.lab.thermal import Thermal, Wander
from daq.settings.thermometer import load_thermometer
from daq.settings.toml import Name, NonNegative, Section, nearest, read_toml, validate
from drivers.clock import Clock
from drivers.simulated import Simulator, options_model, serve, simulate
from drivers.simulated.load import Load

T = TypeVar("T")


class _Move(Section):
    at_s: NonNegative
    place: Name


class _Thermometer(Thermal):
    file: str  # its true curve
    place: Name
    moves: list[_Move] = Field(default_factory=list)
    position_m: float = 0.0  # along a bath's gradient
    time_constant_s: NonNegative = 0.0  # of the self-heating


class _Swap(Section):
    at_s: NonNegative
    input: int = 1
    thermometer: Name | None = None  # without one, the input is left open


class _Instrument(Section):
    model_config = ConfigDict(extra="allow")  # the simulator's own keys
    driver: str
    listen: str = "tcp://127.0.0.1:0"
    inputs: dict[Annotated[str, Field(pattern=r"^[0-9]{1,4}$")], Name]
    swaps: list[_Swap] = Field(default_factory=list)


class _File(Section):
    seed: int = 0  # of the wander
    bath: dict[Name, Bath] = Field(default_factory=dict)
    cell: dict[Name, Cell] = Field(default_factory=dict)
    thermometer: dict[Name, _Thermometer]
    instrument: dict[Name, _Instrument] = Field(min_length=1)


class Lab:
    """The simulated lab of a lab file. Its time starts when it is made."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self._path = path
        self._clock = clock
        self._start_s = clock.monotonic()
        self._file = file = validate(_File, read_toml(path), path)
        if twice := file.bath.keys() & file.cell.keys():
            raise InputError(f"{path}: {twice.pop()!r} names both a bath and a cell")
        self._places: dict[str, Place] = {"air": AIR, **file.bath, **file.cell}
        self._wanders = {n: Wander(p, f"{file.seed} place {n}") for n, p in self._places.items()}
        self.sensors = {name: self._sensor(name, t) for name, t in file.thermometer.items()}
        self.simulators = {name: self._simulator(name, i) for name, i in file.instrument.items()}

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[dict[str, str]]:
        """Yields each instrument's address, as a station file would give it."""
        async with AsyncExitStack() as stack:
            addresses = {}
            for name, simulator in self.simulators.items():
                served = serve(simulator, self._listen(name))
                try:
                    addresses[name] = await stack.enter_async_context(served)
                except (ValueError, OSError) as error:
                    raise InputError(f"{self._path}: instrument.{name}.listen: {error}") from None
            yield addresses

    def _listen(self, name: str) -> str:
        listen = self._file.instrument[name].listen
        return f"pty:{self._path.parent / listen[4:]}" if listen.startswith("pty:") else listen

    def _now_s(self) -> float:
        return self._clock.monotonic() - self._start_s

    def _sensor(self, name: str, table: _Thermometer) -> SimulatedSensor:
        moves = sorted((move.at_s, move.place) for move in table.moves)
        stays = [
            Stay(
                from_s=from_s,
                place=(place := self._find(self._places, where, f"thermometer.{name}")),
                wander=self._wanders[where],
                position_m=table.position_m,
                lag_s=table.lag_s + place.lag_s,
            )
            for from_s, where in [(0.0, table.place), *moves]
        ]
        return SimulatedSensor(
            load_thermometer(self._path.parent / table.file),
            table,
            time_constant_s=table.time_constant_s,
            wander=Wander(table, f"{self._file.seed} thermometer {name}"),
            stays=stays,
            now_s=self._now_s,
        )

    def _inputs(self, table: _Instrument, at: str) -> dict[int, Load]:
        first = {int(n): self._find(self.sensors, name, at) for n, name in table.inputs.items()}
        turns: dict[int, list[tuple[float, SimulatedSensor | None]]] = {}
        for swap in sorted(table.swaps, key=attrgetter("at_s")):
            if swap.input not in first:
                raise InputError(f"{self._path}: {at}.swaps: input {swap.input} is not in `inputs`")
            name = swap.thermometer
            sensor = self._find(self.sensors, name, f"{at}.swaps") if name else None
            turns.setdefault(swap.input, [(0.0, first[swap.input])]).append((swap.at_s, sensor))
        return {**first, **{n: SharedInput(each, self._now_s) for n, each in turns.items()}}

    def _simulator(self, name: str, table: _Instrument) -> Simulator:
        at = f"instrument.{name}"
        inputs = self._inputs(table, at)
        options: dict[str, Any] = table.model_extra or {}
        try:
            validate(options_model(table.driver), options, self._path, at)
            return simulate(table.driver, inputs, clock=self._clock, options=options)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self._path}: {at}: {error}") from None

    def _find(self, known: Mapping[str, T], name: str, at: str) -> T:
        if name not in known:
            raise InputError(
                f"{self._path}: {at}: there is no {name!r}; {nearest(name, list(known))}"
            )
        return known[name]
