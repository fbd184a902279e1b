import json
from collections import Counter
from typing import Annotated

import typer

from daq.cli.options import AsJson, Channels, From, StationFile, To, note, open_record
from daq.evaluation import reprocess as reprocessing
from daq.evaluation.record import period_of
from daq.records import Json
from daq.settings.station import load_station


def reprocess(
    station: StationFile,
    channels: Channels = None,
    start: From = None,
    end: To = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Also where the files then named another thermometer, resistor or cell."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Work stored samples out again with the files as they are now. The originals stay."""
    settings = load_station(station)
    with open_record(station) as reader:
        period, typed = period_of(reader, channels, start, end), {"from": start, "to": end}
        done = reprocessing.reprocess(settings, reader, period, force, note, typed)

    counts: Counter[tuple[str, str]] = Counter()
    for row in done.data["batches"]:
        counts[row["channel"], _changes(row)] += row["readings"]
    lines = [f"{channel}: {count} readings, {words}" for (channel, words), count in counts.items()]
    print(json.dumps(dict(done.data)) if as_json else "\n".join([*lines, done.message]))


def _changes(row: Json) -> str:
    words = f"calibration {row['calibration'] or 'none'}"
    for key in ("calibration", "resistor_ohm"):
        if row[f"old_{key}"] != row[key]:
            new = "" if key == "calibration" else f", {key} {row[key]}"
            words += f"{new} in place of {row[f'old_{key}'] or 'none'}"
    return words
