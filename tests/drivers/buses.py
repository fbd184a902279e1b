"""Stand-ins for a USB bus, a GPIB card and a VXI-11 server, under pyvisa-py's own code.

They follow USBTMC 1.0, NI-488.2 as linux-gpib has it, and VXI-11. Importing this module puts
them in place of the machine's own USB and GPIB libraries, which the tests never reach.
"""

import array
import asyncio
import contextlib
import errno
import itertools
import queue
import struct
import threading
import warnings
from types import SimpleNamespace

import usb.backend.libusb1
import usb.core

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # that the machine has no GPIB library
    import gpib_ctypes.gpib.gpib


class Talker:
    """A simulator as a blocking library sees it, from another thread."""

    def __init__(self, simulator):
        self.simulator = simulator
        self.replies = queue.SimpleQueue()
        self._loop = asyncio.get_running_loop()
        simulator.port, simulator.on_bus = self, True

    def send(self, data):
        self.replies.put(data)

    def write(self, data):
        self._loop.call_soon_threadsafe(self.simulator.receive, bytes(data))

    def read(self, timeout_s):
        """None on a timeout."""
        with contextlib.suppress(queue.Empty):
            return self.replies.get(timeout=timeout_s)

    def clear(self):
        while self.read(0):
            pass

    def go_to_local(self):
        asyncio.run_coroutine_threadsafe(self._go_to_local(), self._loop).result()

    async def _go_to_local(self):
        await self.simulator.idle()
        self.simulator.go_to_local()


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class UsbBus(usb.backend.IBackend):
    """PyUSB's backend. A device is its product number, and has one USB488 interface."""

    def __init__(self):
        self.talkers = {}
        self._tags = {}

    def enumerate_devices(self):
        return list(self.talkers)

    def get_device_descriptor(self, device):
        return Descriptor(idVendor=0x2A8D, idProduct=device, iSerialNumber=3, bNumConfigurations=1)

    def get_configuration_descriptor(self, device, config):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, device, interface, alternate, config):
        if alternate:
            raise IndexError
        return Descriptor(bNumEndpoints=2, bInterfaceClass=0xFE, bInterfaceSubClass=3)

    def get_endpoint_descriptor(self, device, endpoint, interface, alternate, config):
        return Descriptor(
            bEndpointAddress=(0x02, 0x81)[endpoint], bmAttributes=2, wMaxPacketSize=64
        )

    def open_device(self, device):
        return device

    def get_configuration(self, device):
        return 1

    def claim_interface(self, device, *_):
        pass

    close_device = release_interface = claim_interface

    def ctrl_transfer(self, device, kind, request, value, index, buffer, timeout_ms):
        if (kind, request) == (0xA1, 161):  # GO_TO_LOCAL
            self._talker(device).go_to_local()
        serial = b"\x08\x03" + "MY1".encode("utf-16-le") if value & 0xFF else b"\x04\x03\x09\x04"
        capabilities = b"\x01" + bytes(13) + b"\x06" + bytes(9)
        reply = {6: serial, 7: capabilities, 3: b"\x81\x00"}.get(request, b"\x01")
        buffer[: len(reply)] = array.array("B", reply)
        return len(reply)

    def bulk_write(self, device, endpoint, interface, data, timeout_ms):
        kind, self._tags[device], _, size = struct.unpack_from("<BBBxL", data)
        if kind == 1:  # DEV_DEP_MSG_OUT; otherwise it is the request for a reply
            self._talker(device).write(data[12 : 12 + size])
        return len(data)

    def bulk_read(self, device, endpoint, interface, buffer, timeout_ms):
        if (reply := self._talker(device).read(timeout_ms / 1000)) is None:
            raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)
        tag = self._tags[device]
        packet = struct.pack("<BBBxLBxxx", 2, tag, ~tag & 0xFF, len(reply), 1) + reply
        buffer[: len(packet)] = array.array("B", packet)
        return len(packet)

    def _talker(self, device):
        if device not in self.talkers:
            raise usb.core.USBError("No such device", -4, errno.ENODEV)
        return self.talkers[device]


class GpibLibrary:
    """The C library under gpib-ctypes. A descriptor is 100 plus the address; the board's is 0."""

    ERR, TIMO, END = 0x8000, 0x4000, 0x2000
    SECONDS = (None, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)

    def __init__(self):
        self.talkers = {}
        self.without_eoi = set()  # the addresses of instruments that never signal it
        self.bus_commands = []
        self._options = {}
        self._thread = threading.local()

    def __getitem__(self, name):
        return SimpleNamespace()  # pyvisa-py gives some further functions their types

    def getibsta(self):
        return self._thread.status

    def getiberr(self):
        return self._thread.error

    def getibcntl(self):
        return self._thread.count

    def ibdev(self, board, address, secondary, timeout, send_eoi, eos):
        self._options[100 + address] = {"timeout": timeout}
        return 100 + address

    def ibonl(self, descriptor, online):
        return self._done()

    def ibtmo(self, descriptor, code):
        return self.ibconfig(descriptor, "timeout", code)

    def ibconfig(self, descriptor, option, value):
        self._options[descriptor][option] = value
        return self._done()

    def ibcmd(self, descriptor, data, length):
        self.bus_commands.append(data)
        return self._done()

    def ibclr(self, descriptor):
        return self._address(descriptor, Talker.clear)

    def ibloc(self, descriptor):
        return self._address(descriptor, Talker.go_to_local)

    def ibwrt(self, descriptor, data, length):
        return self._address(descriptor, lambda talker: talker.write(data), length)

    def ibrd(self, descriptor, buffer, length):
        options = self._options[descriptor]
        reply = self.talkers[descriptor - 100].read(self.SECONDS[options["timeout"]])
        at_eos = reply and options.get(0x0C) and reply[-1] == options.get(0x0F)
        if reply is None or (descriptor - 100 in self.without_eoi and not at_eos):
            return self._done(self.ERR | self.TIMO, error=6)
        buffer[: len(reply)] = reply
        return self._done(self.END, len(reply))

    def _address(self, descriptor, action, count=0):
        if descriptor - 100 not in self.talkers:
            return self._done(self.ERR, error=2)  # no listener
        action(self.talkers[descriptor - 100])
        return self._done(count=count)

    def _done(self, status=0, count=0, error=0):
        self._thread.status, self._thread.count, self._thread.error = status, count, error
        return status


USB, GPIB = UsbBus(), GpibLibrary()
usb.backend.libusb1.get_backend = lambda **_: USB
gpib_ctypes.gpib.gpib._lib = GPIB
_ADDRESSES = itertools.cycle(range(1, 31))


async def _vxi11_call(talker, procedure, arguments):
    """The results of one call to the core channel."""
    match procedure:
        case 10:  # create_link
            return struct.pack(">iiII", 0, 1, 0, 1024)
        case 11:  # device_write
            (size,) = struct.unpack_from(">I", arguments, 16)
            talker.write(arguments[20 : 20 + size])
            return struct.pack(">iI", 0, size)
        case 12:  # device_read
            (timeout_ms,) = struct.unpack_from(">I", arguments, 8)
            if (reply := await asyncio.to_thread(talker.read, timeout_ms / 1000)) is None:
                return struct.pack(">iiI", 15, 0, 0)
            return struct.pack(">iiI", 0, 4, len(reply)) + reply + bytes(-len(reply) % 4)
        case 15:  # device_clear
            talker.clear()
        case 17:  # device_local
            await talker._go_to_local()
    return struct.pack(">i", 0)


@contextlib.asynccontextmanager
async def attach(simulator, bus):
    """Put a running simulator on "usb", "gpib" or "vxi11", and yield its VISA name."""
    talker, number = Talker(simulator), next(_ADDRESSES)

    async def client(reader, writer):
        with contextlib.suppress(ConnectionError, EOFError), contextlib.closing(writer):
            while True:
                call = await reader.readexactly(int.from_bytes(await reader.readexactly(4)) % 2**31)
                call_id, procedure = struct.unpack_from(">I16xI", call)
                reply = struct.pack(">II16x", call_id, 1)
                reply += await _vxi11_call(talker, procedure, call[40:])
                writer.write(struct.pack(">I", 2**31 + len(reply)) + reply)

    if bus == "vxi11":  # with a port in the name, pyvisa-py asks no port mapper
        with contextlib.closing(await asyncio.start_server(client, "127.0.0.1", 0)) as server:
            yield f"TCPIP0::127.0.0.1,{server.sockets[0].getsockname()[1]}::inst0::INSTR"
        return
    talkers = (USB if bus == "usb" else GPIB).talkers
    talkers[number] = talker
    try:
        yield f"USB0::0x2A8D::{number}::MY1::INSTR" if bus == "usb" else f"GPIB0::{number}::INSTR"
    finally:
        talkers.pop(number, None)
