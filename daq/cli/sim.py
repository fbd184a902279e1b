import asyncio
import json
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, note


def sim(
    lab: Annotated[Path, typer.Argument(help="The lab file.")], as_json: AsJson = False
) -> None:
    """Serve simulated instruments on TCP ports or pseudo-terminals, and print their addresses."""
    asyncio.run(_serve(lab, as_json))


async def _serve(path: Path, as_json: bool) -> None:
    from daq.lab.lab import Lab
    from drivers import system
    from drivers.clock import Clock

    stopped = asyncio.Event()
    system.on_signals(asyncio.get_running_loop(), stopped.set)
    lab = Lab(path, Clock())
    async with lab.serving() as addresses:
        for name, simulator in lab.simulators.items():
            if simulator.scanner:
                addresses[f"{name}.scanner"] = simulator.scanner.address
        lines = [f"{name}  {address}" for name, address in addresses.items()]
        print(json.dumps(addresses) if as_json else "\n".join(lines), flush=True)
        note("Serving. Ctrl-C stops.")
        await stopped.wait()
