import json
import time
from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import AsJson, Channels, From, StationFile, To, note, open_record, parse_period
from daq.errors import InputError
from daq.records import Event, Json
from daq.store.writer import Writer

if TYPE_CHECKING:
    from daq.evaluation.reprocess import Batch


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
    from daq.evaluation import reprocess as work
    from daq.settings.station import load_station

    settings = load_station(station)
    with open_record(station) as reader, Writer(reader.path, settings.name) as writer:
        period = parse_period(reader, channels, start, end)
        revision, batches = work.reprocess(settings, reader, writer, period, force)
        for batch in batches:
            left = f"{batch.count} readings of {batch.old.channel} were left alone: "
            if batch.remark:
                note(batch.remark if batch.new else left + batch.remark)
        if revision is None:
            raise InputError(f"{station}: there is no reading to reprocess in that period")
        done = [_summary(batch) for batch in batches if batch.new]
        result = {"revision": revision, "from": start, "to": end, "batches": done}
        message = f"Revision {revision} holds {sum(row['readings'] for row in done)} readings."
        writer.append(events=[Event(time.time(), "reprocessed", "station", message, result)])

    counts: Counter[tuple[str, str]] = Counter()
    for row in done:
        counts[row["channel"], _changes(row)] += row["readings"]
    lines = [f"{channel}: {count} readings, {words}" for (channel, words), count in counts.items()]
    print(json.dumps(result) if as_json else "\n".join([*lines, message]))


def _changes(row: Json) -> str:
    words = f"calibration {row['calibration'] or 'none'}"
    for key in ("calibration", "resistor_ohm"):
        if row[f"old_{key}"] != row[key]:
            new = "" if key == "calibration" else f", {key} {row[key]}"
            words += f"{new} in place of {row[f'old_{key}'] or 'none'}"
    return words


def _summary(batch: "Batch") -> Json:
    row: Json = {"channel": batch.old.channel, "readings": batch.count}
    for prefix, chain in (("old_", batch.old), ("", batch.new or batch.old)):
        row[f"{prefix}calibration"] = chain.thermometer and chain.thermometer.calibration
        row[f"{prefix}resistor_ohm"] = chain.resistor and chain.resistor.ohm
    return row
