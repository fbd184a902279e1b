"""`t90daq probe`"""

import asyncio
import json
import sys
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from daq.acquisition.probe import Probe, Step
from daq.errors import InputError
from daq.files.text import read_bytes
from daq.settings.instrument import Instrument
from daq.settings.station import Station, load_station
from daq.settings.toml import nearest
from daq.store.lock import is_held
from drivers import transcript
from drivers.clock import Clock

FORMAT = {"t90daq_transcript": 1}
MAX_BYTES = 1 << 26

Tell = Callable[[Step], None]


def probe(
    station: Annotated[Path, typer.Argument(help="The station's file.")],
    only: Annotated[
        str | None, typer.Option("--instrument", metavar="NAME", help="Try only this one.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A new file for the transcript.")
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(help="Talk to this transcript, not to the instruments.")
    ] = None,
    notify: Annotated[
        bool, typer.Option("--notify", help="Only send a trial message to each URL of notify.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON line a step.")] = False,
) -> None:
    """Try each instrument step by step, and save a transcript of every byte."""
    loaded = load_station(station)
    if only is not None and only not in loaded.instruments:
        hint = nearest(only, list(loaded.instruments))
        raise InputError(f"{station} has no instrument {only!r}; {hint}")
    instruments = [each for name, each in loaded.instruments.items() if only in (None, name)]
    steps: list[Step] = []

    def tell(step: Step) -> None:
        if not (as_json or (steps and steps[-1].instrument == step.instrument)):
            driver = "Apprise" if notify else loaded.instruments[step.instrument].keys.driver
            print(f"{step.instrument} ({driver})")
        print(json.dumps(asdict(step)) if as_json else _text(step), flush=True)
        steps.append(step)

    if replay and output:
        raise InputError("--replay makes no transcript, so --output does not apply")
    if notify and (only or output or replay):
        raise InputError("--notify tries no instrument, so it goes only with --json")
    if notify:
        _notify(loaded, station, tell)
    elif replay:
        asyncio.run(_replay(instruments, replay, tell))
    elif is_held(loaded.data_dir):
        raise InputError(f"{station}: t90daq is running this station; stop it before probing")
    else:
        path = output or _free_name(f"probe-{loaded.name}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}")
        asyncio.run(_record(instruments, path, tell))
    if any(step.status != "ok" for step in steps):
        raise typer.Exit(1)


def _text(step: Step) -> str:
    verdict = "ok" if step.status == "ok" else "FAILED"
    detail = step.detail if step.status == "ok" else f"{step.detail} ({step.status})"
    advice = textwrap.wrap(step.advice, 90, initial_indent=" " * 10, subsequent_indent=" " * 10)
    return "\n".join([f"  {verdict:7} {step.step}{detail and ': '}{detail}", *advice])


def _notify(station: Station, path: Path, tell: Tell) -> None:
    """A URL holds a password, so it is called by its number."""
    from daq.outputs.notification import recipients

    if station.notify is None:
        raise InputError(f"{path} has no [notify]")
    message = f"t90daq {station.name}: trial", "This is only a trial, sent by t90daq probe."
    advice = "Check its host, user and password, and that this computer can reach the service."
    for number, send in enumerate(recipients(station.notify), 1):
        step = f"send to URL {number}"
        if send(*message):
            tell(Step("notify", step, "ok", "it took the message"))
        else:
            tell(Step("notify", step, "undelivered", "it did not take the message", advice))


def _free_name(stem: str) -> Path:
    names = (Path(f"{stem}{f'-{n}' if n else ''}.jsonl") for n in range(sys.maxsize))
    return next(path for path in names if not path.exists())


async def _record(instruments: Sequence[Instrument], path: Path, tell: Tell) -> None:
    # Line by line, so that an interrupted probe leaves what it saw.
    with path.open("x", encoding="ascii", buffering=1) as file:

        def keep(entry: dict[str, Any]) -> None:
            print(json.dumps(entry), file=file)

        def keep_and_tell(step: Step) -> None:
            keep({"step": step.step, "status": step.status, "detail": step.detail})
            tell(step)

        print(f"The transcript goes to {path}", file=sys.stderr)
        keep(FORMAT)
        for instrument in instruments:
            keys = instrument.keys
            keep({"instrument": instrument.name, "driver": keys.driver, "address": keys.address})
            trial = Probe(instrument, Clock(), keep_and_tell)
            transcript.record(trial.driver, keep)
            await trial.run()


async def _replay(instruments: Sequence[Instrument], path: Path, tell: Tell) -> None:
    from drivers.simulated.clock import FastClock

    recorded = _read(path)
    if not (chosen := [each for each in instruments if each.name in recorded]):
        raise InputError(f"{path}: it holds none of these instruments")
    for instrument in chosen:
        trial = Probe(instrument, FastClock(), tell)
        links = transcript.replay(trial.driver, recorded[instrument.name])
        await trial.run()
        if unsent := [entry["sent"] for link in links for entry in link.left if "sent" in entry]:
            tell(Step(instrument.name, "finish", "diverged", f"{unsent[0]!a} was never sent"))


def _read(path: Path) -> dict[str, list[dict[str, Any]]]:
    """Each instrument's entries."""
    recorded: dict[str, list[dict[str, Any]]] = {}
    entries: list[dict[str, Any]] = []
    for number, line in enumerate(read_bytes(path, MAX_BYTES).splitlines() or [b""], 1):
        try:
            entry = json.loads(line)
            if number == 1 and entry != FORMAT:
                raise ValueError
            for key in entry.keys() & {"instrument", "sent", "received", "fault"}:
                entry[key].encode("latin-1")
        except (ValueError, AttributeError, RecursionError):
            raise InputError(f"{path}: line {number} is not from a transcript of probe") from None
        if "instrument" in entry:
            entries = recorded.setdefault(entry["instrument"], [])
        entries.append(entry)
    return recorded
