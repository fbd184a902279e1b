"""`t90daq visit`"""

import json
from typing import Annotated, Any

import typer

from daq.cli.options import AsJson, From, Kind, StationFile, note, open_record
from daq.errors import InputError
from daq.evaluation import declaring
from daq.evaluation.record import parse_time
from daq.evaluation.results import Results
from daq.outputs.text.visits import visits_text
from daq.settings.station import load_station


def _text(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def visit(
    station: StationFile,
    place: Annotated[str | None, typer.Argument(help="A cell or a bath of the station.")] = None,
    kind: Annotated[Kind | None, typer.Option(help="What the cell was doing.")] = None,
    serial: Annotated[
        str | None, _text("--serial", "S", "The thermometer, if not the channel's own.")
    ] = None,
    channel: Annotated[
        str | None, _text("--channel", "C", "Its channel, if not the cell's own; or a bath's unit.")
    ] = None,
    start: From = None,
    end: Annotated[
        str | None, _text("--to", "TIME", "Otherwise until --end, or the channel's next visit.")
    ] = None,
    by: Annotated[str | None, _text("--by", "NAME", "Who says so.")] = None,
    remark: Annotated[str | None, _text("--note", "TEXT", "A remark, or why it is void.")] = None,
    ends: Annotated[bool, typer.Option("--end", help="End the visit, now or at --to.")] = False,
    lists: Annotated[bool, typer.Option("--list", help="List visits and their results.")] = False,
    void: Annotated[int | None, _text("--void", "N", "Withdraw this visit. Needs --note.")] = None,
    as_json: AsJson = False,
) -> None:
    """Say that a thermometer is, was or will be in a cell, or a bath's thermometers in it.

    A visit starts now unless --from is given. It gives a result, whether or not the daemon runs.
    """
    given = {"PLACE": place, "--kind": kind, "--serial": serial, "--channel": channel}
    given |= {"--from": start, "--to": end, "--by": by, "--note": remark}
    if ends + lists + (void is not None) > 1:
        raise InputError("choose one of --end, --list and --void")
    if lists:
        _only(given, "--list")
        with open_record(station) as reader:
            found = Results(reader)
        for remark in found.overstays.values():
            note(remark)
        _print(found, list(found.visits), as_json)
        return

    settings, to_s = load_station(station), parse_time(end, "--to")
    decide: declaring.Decide
    if void is not None:
        _only(given, "--void", "--by", "--note")
        decide = declaring.voiding_visit(void, remark, by)
    elif place is None:
        raise InputError("name a cell or a bath, or give --list or --void")
    elif ends:
        _only(given, "--end", "PLACE", "--channel", "--to")
        decide = declaring.ending(settings, place, channel, to_s)
    else:
        decide = declaring.Declaration(
            settings,
            place,
            kind=kind and kind.value,
            serial=serial,
            channel=channel,
            from_s=parse_time(start, "--from"),
            to_s=to_s,
            by=by,
            note=remark,
        )
    found = declaring.record(settings, decide, note)
    numbers = {event.data["visit"] for event in found.stored if event.data.get("visit")}
    _print(found, sorted(numbers), as_json)


def _only(given: dict[str, str | None], action: str, *allowed: str) -> None:
    if others := [name for name, value in given.items() if value and name not in allowed]:
        raise InputError(f"{action} does not go with {' or '.join(others)}")


def _print(found: Results, numbers: list[int], as_json: bool) -> None:
    rows = [found.describe_visit(number) for number in numbers]
    print(json.dumps({"visits": rows}, allow_nan=False) if as_json else visits_text(rows))
