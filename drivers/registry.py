"""Drivers by name: ours, and other people's through the entry point group `t90daq.drivers`."""

import difflib
from importlib import import_module
from typing import TYPE_CHECKING, Any

from drivers.base import Driver, Options
from drivers.clock import Clock
from drivers.instrument import Instrument
from drivers.links.address import parse
from drivers.links.link import Wire
from drivers.scanner import Scanned, ScannerOptions

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_OURS = {
    "asl-f18": "asl.AslF18",
    "asl-f900": "asl.AslF900",
    "fluke-1502a": "hart.Fluke1502A",
    "fluke-8845a": "meters.Fluke8845A",
    "fluke-8846a": "meters.Fluke8846A",
    "generic": "generic.Generic",
    "guildline-6675a": "guildline.Guildline6675A",
    "guildline-9975": "guildline_9975.Guildline9975",
    "hart-1590": "hart.Hart1590",
    "isotech-microk": "isotech.MicroK",
    "isotech-millik": "isotech.MilliK",
    "keithley-2000": "meters.Keithley2000",
    "keithley-dmm6500": "meters.KeithleyDmm6500",
    "keysight-34401a": "meters.Keysight34401A",
    "keysight-34420a": "meters.Keysight34420A",
    "keysight-34465a": "meters.Keysight34465A",
    "keysight-34470a": "meters.Keysight34470A",
    "keysight-34970a": "meters.Keysight34970A",
}
ALIASES = {"fluke-8864a": "fluke-8846a", "guildline-6622a": "guildline-6675a"}


def names() -> list[str]:
    """Every driver, without the aliases. A plug-in is listed without being loaded."""
    return sorted({*_OURS, *_plug_ins()} - set(ALIASES))


def driver_class(name: str) -> type[Instrument[Any]]:
    """Raises ValueError for an unknown name, or for a plug-in that cannot be loaded."""
    if place := _OURS.get(ALIASES.get(name, name)):
        module, _, attribute = place.partition(".")
        ours: type[Instrument[Any]] = getattr(import_module(f"drivers.{module}"), attribute)
        return ours
    if not (entry := _plug_ins().get(name)):
        containing = [known for known in names() if name.lower() in known]
        close = containing or difflib.get_close_matches(name.lower(), names(), n=1, cutoff=0.5)
        hint = f"did you mean {close[0]!r}?" if close else "`t90daq drivers` lists them"
        raise ValueError(f"there is no driver {name!r}; {hint}")
    try:
        found = entry.load()
    except (Exception, SystemExit) as error:
        raise ValueError(f"driver {name!r} ({entry.value}) cannot be loaded: {error!r}") from None
    if not (isinstance(found, type) and issubclass(found, Instrument)):
        raise ValueError(f"driver {name!r} ({entry.value}) is no subclass of drivers.Instrument")
    if missing := sorted(found.__abstractmethods__):
        raise ValueError(f"driver {name!r} ({entry.value}) lacks {', '.join(missing)}")
    return found


def build(
    name: str, address: str, options: Options, *, timeout_s: float | None, clock: Clock
) -> Driver:
    """A driver with its link, and its scanner if it has one. No I/O; raises ValueError."""
    kind = driver_class(name)
    link = parse(address).link(kind.wire, 0)
    try:
        instrument = kind(link, options, clock)
    except ValueError:
        raise
    except Exception as error:
        raise ValueError(f"driver {name!r} is broken: {error!r}") from error
    if timeout_s is None or instrument.attended:
        timeout_s = instrument.usual_timeout_s()
    instrument.timeout_s = link.timeout_s = timeout_s
    is_serial = resource(address).startswith("serial:")
    instrument.guesses_baud = is_serial and "baud=" not in address
    scanner = getattr(options, "scanner", None)
    if not isinstance(scanner, ScannerOptions):
        return instrument
    if resource(scanner.address) == resource(address):
        raise ValueError("the scanner needs an address of its own")
    scanner_link = parse(scanner.address).link(Wire(ending=scanner.ending), timeout_s)
    return Scanned(instrument, scanner_link, scanner)


def resource(address: str) -> str:
    """One name for a device, however its address is spelt. Raises ValueError."""
    return parse(address).resource


def _plug_ins() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group="t90daq.drivers")}
