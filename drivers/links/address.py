"""From an address in a station file to a link. Nothing is opened here."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from drivers import system
from drivers.links.link import Link, Wire

_FORMS = (
    "tcp://HOST:PORT, serial:///dev/ttyUSB0?baud=9600, COM3, prologix://HOST/4, "
    "prologix:///dev/ttyUSB0/4 or a VISA name such as GPIB0::4::INSTR"
)
_HOST = r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)"
_COM = r"(COM[1-9]\d*)"
_QUERY = r"(?:\?(.*))?"
_SERIAL_KEYS = {
    "baud": r"[1-9]\d{1,6}",
    "bits": "7|8",
    "parity": "N|E|O",
    "stop": "1|2",
    "flow": "none|xonxoff|rtscts",
}
_PROLOGIX_PORT = 1234


@dataclass(frozen=True)
class Address:
    resource: str  # the same for every spelling of one device
    link: Callable[[Wire, float], Link]  # given the instrument's habits and the timeout


def parse(address: str) -> Address:
    """Raises ValueError, in words for the user."""
    try:
        return _parse(address)
    except ValueError as error:
        raise ValueError(f"{address!r} is no address: {error}") from None


def _parse(address: str) -> Address:
    def match(pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, address, re.IGNORECASE | re.ASCII)

    if not address.isprintable():
        raise ValueError("it holds a control character")
    if address == "console":
        return Address("console", _console)
    if found := (
        match(rf"tcp://{_HOST}:(\d+)/?")
        or match(rf"TCPIP\d*::{_HOST}::(\d+)::SOCKET")
        or match(rf"ASRLsocket://{_HOST}:(\d+)::INSTR")
    ):
        return _tcp(found[1], int(found[2]))
    if found := match(rf"serial://(/[^?]+){_QUERY}") or match(rf"ASRL(/.+?)(?:::INSTR)?{_QUERY}"):
        return _serial(found[1], found[2])
    if found := match(rf"ASRL([1-9]\d*)(?:::INSTR)?{_QUERY}"):
        port = f"COM{found[1]}" if system.HAS_COM_PORTS else f"/dev/ttyS{int(found[1]) - 1}"
        return _serial(port, found[2])
    # These are read on any system, since a store carries its addresses with it.
    if found := match(rf"(?:serial://|ASRL)?{_COM}(?:::INSTR)?{_QUERY}"):
        return _serial(found[1].upper(), found[2])
    found = match(rf"prologix://{_COM}/(\d+){_QUERY}")
    if found and (system.HAS_COM_PORTS or found[3]):  # elsewhere, a host may have that name
        return _prologix(_serial(found[1].upper(), found[3]), found[2])
    if found := match(rf"prologix://{_HOST}(?::(\d+))?/(\d+)"):
        return _prologix(_tcp(found[1], int(found[2] or _PROLOGIX_PORT)), found[3])
    if found := match(rf"prologix://(/[^?]+)/(\d+){_QUERY}"):
        return _prologix(_serial(found[1], found[3]), found[2])
    if found := match(r"GPIB(\d*)::(\d+)((?:::\d+)?)(?:::INSTR)?"):
        name = f"GPIB{int(found[1] or 0)}::{_gpib(found[2])}{found[3]}::INSTR"
        return Address(name, _visa(name))
    if found := match(r"(TCPIP|USB|VXI)(\d*)::(?!.*::SOCKET$)(\S+?)(?:::INSTR)?"):
        device = found[3].lower().removesuffix("::inst0")
        return Address(f"{found[1].upper()}{int(found[2] or 0)}::{device}::INSTR", _visa(address))
    if found := match(rf"visa:(?!/)(\S+?){_QUERY}"):
        known = re.match(rf"(?i)(GPIB|TCPIP|USB|ASRL).*::|{_COM}$", found[1])
        resource = _parse(found[1]).resource if known else found[1]
        return Address(resource, _visa(found[1], **_serial_settings(found[2])))
    raise ValueError(f"write {_FORMS}")


def _tcp(host: str, port: int) -> Address:
    if not 0 < port < 65536:
        raise ValueError("a TCP port lies between 1 and 65535")

    def link(wire: Wire, timeout_s: float) -> Link:
        from drivers.links.tcp import TcpLink

        return TcpLink(host.strip("[]"), port, wire, timeout_s)

    known_as = "127.0.0.1" if host.lower() == "localhost" else host.lower()
    return Address(f"tcp://{known_as}:{port}", link)


def _serial_settings(query: str | None) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, _, value in (pair.partition("=") for pair in (query or "").split("&") if pair):
        if key not in _SERIAL_KEYS:
            raise ValueError(f"a serial port takes {', '.join(_SERIAL_KEYS)}, not {key!r}")
        if not re.fullmatch(_SERIAL_KEYS[key], value, re.ASCII):
            wanted = "a number" if key == "baud" else _SERIAL_KEYS[key].replace("|", " or ")
            raise ValueError(f"{key} should be {wanted}, not {value!r}")
        settings[key] = int(value) if value.isdigit() else value
    return settings


def _serial(path: str, query: str | None) -> Address:
    settings = _serial_settings(query)

    def link(wire: Wire, timeout_s: float) -> Link:
        from drivers.links.serial import SerialLink

        return SerialLink(path, replace(wire, **settings), timeout_s)

    return Address(f"serial://{os.path.realpath(path) if path[0] == '/' else path}", link)


def _gpib(number: str) -> int:
    if int(number) > 30:
        raise ValueError("a GPIB address lies between 0 and 30")
    return int(number)


def _prologix(adapter: Address, number: str) -> Address:
    gpib = _gpib(number)

    def link(wire: Wire, timeout_s: float) -> Link:
        from drivers.links.prologix import PrologixLink

        port = adapter.link(Wire(baud=115200), timeout_s)
        return PrologixLink(adapter.resource, port, gpib, wire, timeout_s)

    return Address(f"prologix+{adapter.resource}/{gpib}", link)


def _visa(name: str, **serial_settings: Any) -> Callable[[Wire, float], Link]:
    def link(wire: Wire, timeout_s: float) -> Link:
        from drivers.links.visa import VisaLink

        return VisaLink(name, replace(wire, **serial_settings), timeout_s)

    return link


def _console(wire: Wire, timeout_s: float) -> Link:
    from drivers.links.console import ConsoleLink

    if not wire.typed:
        raise ValueError("'console' is only for a bridge that is balanced by hand")
    return ConsoleLink("the console", wire, timeout_s)
