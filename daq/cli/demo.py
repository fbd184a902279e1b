import asyncio
import shutil
import socket
import sys
from contextlib import ExitStack
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import STARTER, note
from daq.errors import InputError
from drivers import system

if TYPE_CHECKING:
    from daq.service.daemon import Daemon

DEMO = Path(__file__).parents[1] / "lab" / "demo"


def demo(
    duration: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Stop after this many seconds.")
    ] = None,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Leave its files and data in a new folder."),
    ] = None,
) -> None:
    """Run a simulated lab, a broker and the daemon, on free loopback ports, with a live view."""
    from daq.service import streams
    from drivers.system import ports

    with ExitStack() as stack:
        stack.enter_context(streams.never_blocking())
        if keep and keep.exists():
            raise InputError(f"--keep: {keep} exists already; name a new folder")
        folder = keep or Path(stack.enter_context(TemporaryDirectory(prefix="t90daq-demo-")))
        folder.mkdir(parents=True, exist_ok=True)
        for file in (*DEMO.glob("*.toml"), *STARTER.glob("thermometers/*.toml")):
            shutil.copyfile(file, folder / file.name)
        broker_port, web_port = _free_ports(2)
        mqtt = f"mosquitto_sub -h 127.0.0.1 -p {broker_port} -t {system.quote('t90/#')} -v"
        try:
            from iotcore import Broker
        except ImportError:
            mqtt = 'no broker: it comes with the extra "demo", as in pip install ".[demo]"'
            broker_port = 0
        else:
            stack.enter_context(Broker(broker_port, "127.0.0.1", max_payload_size=1 << 20))
        print(f"Live page  http://127.0.0.1:{web_port}/?span_s=180\nMQTT       {mqtt}")
        print(f"Station    {folder / 'station.toml'}", flush=True)
        note("A zinc cell melts and freezes in 2.5 minutes while a bath steps. Ctrl-C stops.\n")
        ports.run(_run(folder, broker_port, web_port, duration))


async def _run(folder: Path, broker_port: int, web_port: int, duration_s: float | None) -> None:
    from daq.lab.lab import Lab
    from daq.outputs.text.live_view import show
    from daq.service.process import run_station
    from daq.settings.station import load_station
    from drivers.clock import Clock

    viewers = []

    def started(daemon: "Daemon") -> None:
        viewers.append(asyncio.create_task(show(daemon.live, sys.stdout)))
        if duration_s is not None:
            asyncio.get_running_loop().call_later(duration_s, daemon.stop)

    async with Lab(folder / "lab.toml", Clock()).serving() as addresses:
        path = folder / "station.toml"
        text = Template(path.read_text("utf-8")).substitute(
            addresses, broker_port=broker_port, web_port=web_port
        )
        path.write_text(text.replace("[mqtt]\nport = 0\n", ""), "utf-8")
        await run_station(load_station(path), started)


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]
