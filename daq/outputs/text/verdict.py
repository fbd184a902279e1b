"""What `verify` found, for people and as JSON."""

from collections.abc import Iterator
from pathlib import Path

from daq.evaluation.verifying import Verified
from daq.records import Json
from daq.store import salvage

MOST_SHOWN = 40
_PROBLEMS = {
    "changed": "changed since sealing",
    "missing": "missing, or cannot be read",
    "added": "added since sealing",
    "nonsense": "a value is nonsense",
    "seal-broken": "the running digest does not fit: a seal was changed, or the one before removed",
}


def verdict_json(found: Verified) -> Json:
    verdict = found.verdict
    return {
        "store": str(found.path),
        "ok": int(verdict.ok),
        "digest": verdict.digest and str(verdict.digest),
        "rows": verdict.rows,
        "unsealed": verdict.unsealed,
        "findings": [f._asdict() | {"about": found.about.get(f, "")} for f in verdict.findings],
        "faults": verdict.faults,
        "noted": {str(digest): int(holds) for digest, holds in verdict.noted.items()},
    }


def verdict_lines(found: Verified) -> Iterator[str]:
    verdict = found.verdict
    yield _headline(found.path, verdict.ok, bool(verdict.unsealed))
    yield from (f"  {fault}" for fault in verdict.faults)
    for each in verdict.findings[:MOST_SHOWN]:
        rows = salvage.named(each.part, [(each.first, each.last)])
        about = f" ({found.about[each]})" if found.about.get(each) else ""
        yield f"  {rows}{about}: {_PROBLEMS[each.problem]}"
    if (more := len(verdict.findings) - MOST_SHOWN) > 0:
        yield f"  and {more} more, which --json gives"
    for digest, holds in verdict.noted.items():
        yield f"The digest {digest} " + (
            "still holds." if holds else "DOES NOT HOLD: it is mistyped, or its rows are not these."
        )
    if rows_read := verdict.rows:
        revised = sum(n for part, n in rows_read.items() if part.startswith("revision"))
        yield (
            f"Checked {rows_read['cycles']:,} readings with their samples, {revised:,} revised "
            f"readings, {rows_read['events']:,} events and {rows_read['settings']:,} settings."
        )
    if verdict.unsealed:
        parts = "; ".join(salvage.named(part, s) for part, s in verdict.unsealed.items())
        yield f"Not sealed, as an earlier release leaves them: {parts}."
        yield "Those were checked for gaps and nonsense only. A changed number in them would pass."
    if verdict.digest:
        yield f"Digest: {verdict.digest}"


def _headline(path: Path, ok: bool, partly: bool) -> str:
    if not ok:
        return f"{path}: NOT as it was written"
    return f"{path}: " + ("sound, as far as it can be checked" if partly else "whole and unchanged")
