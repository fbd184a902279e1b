"""A lab file: places, the thermometers in them, and the instruments that read those."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field

from daq.errors import InputError
from daq.lab.places import Bath, Cell
from daq.lab.sensor import SimulatedSensor
from daq.settings.thermometer import load_thermometer
from daq.settings.toml import Name, NonNegative, Section, nearest, read_toml, validate
from drivers.clock import Clock
from drivers.simulated import Simulator, options_model, serve, simulate

T = TypeVar("T")


class _Move(Section):
    at_s: NonNegative
    place: Name


class _Thermometer(Section):
    file: str  # its true curve
    place: Name
    moves: list[_Move] = Field(default_factory=list)
    position_m: float = 0.0  # along a bath's gradient
    self_heating_mk_per_ma2: NonNegative = 0.0
    time_constant_s: NonNegative = 0.0  # of the self-heating


class _Instrument(Section):
    model_config = ConfigDict(extra="allow")  # the simulator's own keys
    driver: str
    listen: str = "tcp://127.0.0.1:0"
    inputs: dict[Annotated[str, Field(pattern=r"^[0-9]{1,4}$")], Name]


class _File(Section):
    bath: dict[Name, Bath] = Field(default_factory=dict)
    cell: dict[Name, Cell] = Field(default_factory=dict)
    thermometer: dict[Name, _Thermometer]
    instrument: dict[Name, _Instrument] = Field(min_length=1)


class Lab:
    """Its time starts when it is made."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self._path = path
        self._clock = clock
        self._start_s = clock.monotonic()
        self._file = file = validate(_File, read_toml(path), path)
        if twice := file.bath.keys() & file.cell.keys():
            raise InputError(f"{path}: {twice.pop()!r} names both a bath and a cell")
        self._places: dict[str, Bath | Cell] = {**file.bath, **file.cell}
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

    def _sensor(self, name: str, table: _Thermometer) -> SimulatedSensor:
        moves = sorted(((move.at_s, move.place) for move in table.moves), reverse=True)
        stays = [
            (from_s, self._find(self._places, place, f"thermometer.{name}"))
            for from_s, place in [*moves, (0.0, table.place)]
        ]
        return SimulatedSensor(
            load_thermometer(self._path.parent / table.file),
            partial(self._surroundings_c, stays, table.position_m),
            self._clock,
            table.self_heating_mk_per_ma2,
            table.time_constant_s,
        )

    def _surroundings_c(self, stays: list[tuple[float, Bath | Cell]], position_m: float) -> float:
        time_s = self._clock.monotonic() - self._start_s
        return next(place for from_s, place in stays if from_s <= time_s).t90_c(time_s, position_m)

    def _simulator(self, name: str, table: _Instrument) -> Simulator:
        at = f"instrument.{name}"
        inputs = {int(n): self._find(self.sensors, s, at) for n, s in table.inputs.items()}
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
