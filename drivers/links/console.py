"""The operator's terminal: prompts go to standard error, and answers come from standard input."""

import sys
from collections.abc import Callable

from drivers import system
from drivers.base import Fault
from drivers.links.link import Link
from drivers.system import ports


class ConsoleLink(Link):
    _stop_listening: Callable[[], object] | None = None

    async def _open(self) -> None:
        if not system.has_operator():
            raise Fault("offline", "a bridge balanced by hand needs a terminal, and there is none")
        self._stop_listening = ports.listen_to_operator(self._received)

    async def _close(self) -> None:
        pass

    async def _send(self, data: bytes) -> None:
        print(data.decode("ascii"), end="", file=sys.stderr, flush=True)

    def _received(self, data: bytes) -> None:
        if data:
            self._feed(data)
        else:
            self._break(Fault("offline", "the terminal's input has ended"))

    def _break(self, fault: Fault) -> None:
        super()._break(fault)
        if self._stop_listening:
            self._stop_listening()
            self._stop_listening = None
