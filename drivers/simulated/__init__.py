"""The instruments' side of each wire protocol. Nothing here reads the drivers' tables."""

import difflib
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from drivers.clock import Clock
from drivers.simulated.asl import AslBridge
from drivers.simulated.generic import Rb7
from drivers.simulated.guildline import Comparator, Operator
from drivers.simulated.hart import Readout, SuperThermometer
from drivers.simulated.isotech import MicroK, MilliK
from drivers.simulated.load import Load
from drivers.simulated.meter import Multimeter
from drivers.simulated.meter_models import MODELS
from drivers.simulated.scanner import Scanner
from drivers.simulated.serving import serve
from drivers.simulated.simulator import Simulator, SimulatorOptions

__all__ = ["Simulator", "options_model", "serve", "simulate"]

_SIMULATORS: dict[str, type[Simulator]] = {
    "asl-f18": AslBridge,
    "asl-f900": AslBridge,
    "fluke-1502a": Readout,
    "generic": Rb7,
    "guildline-6675a": Comparator,
    "guildline-9975": Operator,
    "hart-1590": SuperThermometer,
    "isotech-microk": MicroK,
    "isotech-millik": MilliK,
    **dict.fromkeys(MODELS, Multimeter),
}


def options_model(name: str) -> type[SimulatorOptions]:
    """Raises ValueError if there is no such simulator."""
    return _SIMULATORS[_known(name)].Options


def simulate(
    name: str,
    inputs: Mapping[int, Load],
    *,
    clock: Clock,
    options: Mapping[str, Any] = MappingProxyType({}),
) -> Simulator:
    """The instrument that the driver `name` is for, with `inputs` on its terminals."""
    name = _known(name)
    checked = options_model(name).model_validate(dict(options))
    simulator = _SIMULATORS[name](name, inputs, clock, checked)
    if scanner := checked.scanner:
        if scanner.gpib is not None and checked.gpib in (None, scanner.gpib):
            raise ValueError("a scanner's gpib needs an instrument at another gpib address")
        simulator.scanner = Scanner(simulator, generic=scanner.driver == "generic")
    return simulator


def _known(name: str) -> str:
    name = {"fluke-8864a": "fluke-8846a", "guildline-6622a": "guildline-6675a"}.get(name, name)
    if name not in _SIMULATORS:
        nearest = difflib.get_close_matches(name, _SIMULATORS, n=1, cutoff=0)[0]
        raise ValueError(f"there is no simulator {name!r}; did you mean {nearest!r}?")
    return name
