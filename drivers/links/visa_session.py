"""The blocking side of a VISA link: PyVISA's calls, and what pyvisa-py needs besides."""

import atexit
import contextlib
import functools
import math
import os
import threading
import time
from collections.abc import Iterator
from typing import Any

from drivers.base import Fault
from drivers.links.link import MAX_BUFFER, PADDING, Wire
from drivers.links.serial import cannot_open, framing
from drivers.system.ports import claim, unclaim

_MANAGER_LOCK = threading.Lock()
_SERIAL = "ASRL", "COM"  # makers' libraries know COM3 as a name for ASRL3::INSTR
_TRICKLE_S = 0.1  # a line that is still arriving is followed for this long past the timeout
_IBC_EOS_READ, _IBC_EOS_CHAR = 0x0C, 0x0F  # options of NI-488.2's ibconfig
_USB_CLASS_REQUEST, _USB_GO_TO_LOCAL = 0xA1, 161  # USBTMC-USB488, section 4.3.3


def on_bus(name: str) -> bool:
    """Whether the resource carries whole messages, and not a stream of bytes."""
    return not (name.upper().startswith(_SERIAL) or name.upper().endswith("SOCKET"))


class Session:
    """One open resource. Only its worker's thread touches it."""

    def __init__(self, name: str, wire: Wire) -> None:
        self.name = name
        self._wire = wire
        self._manager: Any = None
        self._resource: Any = None
        self._backend: Any = None  # pyvisa-py's own session; None under any other library
        self._claimed: int | None = None  # the descriptor of a serial port
        self._timeout_ms = 0

    def load(self) -> None:
        with _MANAGER_LOCK:
            self._manager = _manager(os.environ.get("PYVISA_LIBRARY", ""))

    def open(self, timeout_s: float) -> None:
        self._resource = self._manager.open_resource(self.name, open_timeout=_ms(timeout_s))
        library = self._resource.visalib
        if type(library).__module__.startswith("pyvisa_py"):
            self._backend = library.sessions[self._resource.session]
        if self.name.upper().startswith(_SERIAL):
            self._set_up_port()
        self._set_timeout(timeout_s)
        if on_bus(self.name):
            with _if_supported():
                self._resource.read_termination = "\n"
        if self._backend and self.name.upper().startswith("GPIB"):
            # pyvisa-py ignores that setting and waits for EOI, which old instruments may not send.
            with contextlib.suppress(Exception):
                self._backend.interface.config(_IBC_EOS_CHAR, ord("\n"))
                self._backend.interface.config(_IBC_EOS_READ, 1)

    def write(self, data: bytes, timeout_s: float) -> None:
        self._set_timeout(timeout_s)
        with _plain_errors():
            self._resource.write_raw(data)

    def read(self, timeout_s: float) -> bytes:
        """One message or line, or what has come of it by the timeout."""
        self._set_timeout(timeout_s)
        deadline = time.monotonic() + timeout_s
        data = bytearray()
        with contextlib.suppress(TimeoutError), _plain_errors():
            if on_bus(self.name):
                return bytes(self._resource.read_bytes(MAX_BUFFER, break_on_termchar=True))
            # Byte by byte, since VISA can wait for only one kind of line end.
            while len(data) < MAX_BUFFER:
                data += (byte := self._resource.read_bytes(1))
                ended = byte in b"\r\n" and (self._wire.typed or data.strip(PADDING))
                if ended or time.monotonic() > deadline + _TRICKLE_S:
                    break
        return bytes(data)

    def clear(self) -> None:
        with _if_supported(), _plain_errors():
            self._resource.clear()

    def local(self) -> None:
        """Send go-to-local, if the library and the instrument can."""
        from pyvisa.constants import RENLineOperation

        with contextlib.suppress(Exception):
            if not self._backend:
                self._resource.control_ren(RENLineOperation.address_gtl)
                return
            # pyvisa-py has that call only for GPIB, where it puts the text "0x1" on the bus.
            name, device = self.name.upper(), self._backend.interface
            if name.startswith("GPIB"):
                device.ibloc()
            elif name.startswith("USB"):
                number = device.usb_intf.bInterfaceNumber
                device.usb_dev.ctrl_transfer(_USB_CLASS_REQUEST, _USB_GO_TO_LOCAL, 0, number, 1)
            elif "::HISLIP" in name:
                device.async_remote_local_control("justGTL")
            else:
                device.device_local(self._backend.link, 0, 0, self._timeout_ms)

    def close(self) -> None:
        if self._claimed is not None:
            unclaim(self._claimed)
        if self._resource is not None:
            with contextlib.suppress(Exception):
                self._resource.close()

    def _set_up_port(self) -> None:
        from pyvisa.constants import ControlFlow, Parity, StopBits

        wire, path = self._wire, self.name[4:].partition("::")[0]
        if self._backend and path.startswith("/"):  # pyvisa-py takes no lock
            descriptor = self._backend.interface.fileno()
            try:
                claim(descriptor)
            except OSError as error:
                raise cannot_open(path, error) from None
            self._claimed = descriptor
        bits, parity = framing(path, wire)
        flows = {"xonxoff": ControlFlow.xon_xoff, "rtscts": ControlFlow.rts_cts}
        settings = {
            "baud_rate": wire.baud,
            "data_bits": bits,
            "parity": {"E": Parity.even, "O": Parity.odd}.get(parity, Parity.none),
            "stop_bits": StopBits.two if wire.stop == 2 else StopBits.one,
            "flow_control": flows.get(wire.flow, ControlFlow.none),
        }
        for attribute, value in settings.items():
            with _if_supported():
                setattr(self._resource, attribute, value)

    def _set_timeout(self, timeout_s: float) -> None:
        if _ms(timeout_s) != self._timeout_ms:
            self._resource.timeout = self._timeout_ms = _ms(timeout_s)


@contextlib.contextmanager
def _if_supported() -> Iterator[None]:
    """Pass over an operation or a setting that this VISA library lacks."""
    from pyvisa import VisaIOError
    from pyvisa.constants import VI_ERROR_NSUP_ATTR, VI_ERROR_NSUP_OPER

    try:
        yield
    except NotImplementedError:
        pass
    except VisaIOError as error:
        if error.error_code not in (VI_ERROR_NSUP_OPER, VI_ERROR_NSUP_ATTR):
            raise


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    """Turn VISA's timeout into a TimeoutError, and its lack of a listener into plain words."""
    from pyvisa import VisaIOError
    from pyvisa.constants import VI_ERROR_NLISTENERS, VI_ERROR_TMO

    try:
        yield
    except VisaIOError as error:
        if error.error_code == VI_ERROR_TMO:
            raise TimeoutError from None
        if error.error_code == VI_ERROR_NLISTENERS:
            raise Fault("offline", "no instrument listens at this GPIB address") from None
        raise


@functools.cache
def _manager(library: str) -> Any:
    """PyVISA's resource manager. It is made once, since that starts several other programs."""
    import pyvisa

    manager = pyvisa.ResourceManager(library)
    # At exit PyVISA would close every session, and so wait for one that is stuck.
    if handler := getattr(manager, "_atexit_handler", None):
        atexit.unregister(handler)
    return manager


def _ms(seconds: float) -> int:
    return math.ceil(min(seconds, 3600) * 1000)
