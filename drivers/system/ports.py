"""Serial ports, the operator's terminal and the event loop. `posix_ports` documents each name."""

import asyncio
import sys
from collections.abc import Coroutine
from typing import Any, TypeVar

if sys.platform == "win32":
    from drivers.system import windows_ports as _here
else:
    from drivers.system import posix_ports as _here

Port = _here.Port
PseudoTerminal = _here.PseudoTerminal
claim = _here.claim
unclaim = _here.unclaim
is_pseudo_terminal = _here.is_pseudo_terminal
why_closed = _here.why_closed
listen_to_operator = _here.listen_to_operator

T = TypeVar("T")


def run(main: Coroutine[Any, Any, T]) -> T:
    """As `asyncio.run`, but on the loop that MQTT needs, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main)
