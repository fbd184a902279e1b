"""What the store would not take before a stop waits in a file beside it, for the next start."""

import json
import logging
import time
from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path

from daq.files.writing import new_file
from daq.records import Cycle, Event, Reading, Sample
from daq.store import schema
from daq.store.writer import Entry, Writer

log = logging.getLogger(__name__)


def keep(
    data_dir: Path, entries: Sequence[Entry], events: Sequence[Event], snapshots: Mapping[str, str]
) -> Path:
    content = {
        "cycles": [cycle._asdict() for cycle, _ in entries],
        "readings": [r._asdict() | {"budget": dict(r.budget), "settings": ""} for _, r in entries],
        "settings": (texts := list({reading.settings: None for _, reading in entries})),
        "settings_used": [texts.index(reading.settings) for _, reading in entries],
        "events": [event._asdict() | {"data": dict(event.data)} for event in events],
        "snapshots": dict(snapshots),
    }
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    text = json.dumps(content).encode()
    path = data_dir / f"unstored-{stamp}-{_check(text)}.json"
    with new_file(path) as draft:
        draft.write_bytes(text)
    return path


def files(data_dir: Path) -> list[Path]:
    return sorted(data_dir.glob("unstored-*.json"))


def take_in(writer: Writer) -> int:
    """Store each such file once, even through a kill, and return the number of readings."""
    count = 0
    for path in files(writer.path.parent):
        if writer.meta("taken_in") != path.name:
            try:
                entries, events, snapshots = _read(path)
            except (OSError, *schema.NONSENSE) as error:
                kept = path.rename(path.with_suffix(".unreadable"))
                log.error("Readings that waited in %s cannot be read: %s", kept, error)
                continue
            writer.append(entries, events, snapshots, {"taken_in": path.name})
            count += len(entries)
            log.info("%d readings that waited in %s are stored.", len(entries), path.name)
        path.unlink()
    return count


def _read(path: Path) -> tuple[list[Entry], list[Event], dict[str, str]]:
    if not path.stem.endswith(_check(text := path.read_bytes())):
        raise ValueError("the file has changed")
    content = json.loads(text)
    columns = content["cycles"], content["readings"], content["settings_used"]
    entries = [
        Entry(
            cycle=Cycle(**cycle | {"samples": list(map(Sample._make, cycle["samples"]))}),
            reading=Reading(**reading | {"settings": content["settings"][used]}),
        )
        for cycle, reading, used in zip(*columns, strict=True)
    ]
    return entries, [Event(**event) for event in content["events"]], content["snapshots"]


def _check(text: bytes) -> str:
    """Part of the file's name, so that nothing is sealed that changed while it waited."""
    return sha256(text).hexdigest()[:12]
