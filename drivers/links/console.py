"""The operator's terminal: prompts go to standard error, and answers come from standard input."""

import asyncio
import os
import sys
import termios

from drivers.base import Fault
from drivers.links.link import MAX_BUFFER, Link


class ConsoleLink(Link):
    _listening = False

    async def _open(self) -> None:
        if not (sys.stdin and sys.stdin.isatty()):
            raise Fault("offline", "a bridge balanced by hand needs a terminal, and there is none")
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
        asyncio.get_running_loop().add_reader(sys.stdin, self._readable)
        self._listening = True

    async def _close(self) -> None:
        pass

    async def _send(self, data: bytes) -> None:
        print(data.decode("ascii"), end="", file=sys.stderr, flush=True)

    def _readable(self) -> None:
        try:
            data = os.read(sys.stdin.fileno(), MAX_BUFFER)
        except OSError:
            data = b""
        if data:
            self._feed(data)
        else:
            self._break(Fault("offline", "the terminal's input has ended"))

    def _break(self, fault: Fault) -> None:
        super()._break(fault)
        if self._listening:
            asyncio.get_running_loop().remove_reader(sys.stdin)
            self._listening = False
