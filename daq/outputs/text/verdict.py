"""What `verify` found, for people and as JSON."""

from collections.abc import Iterator, Sequence

from daq.evaluation.verifying import Verified
from daq.records import Json, utc_text
from daq.store import salvage
from daq.store.verdict import Finding, Verdict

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

    def listed(findings: Sequence[Finding]) -> list[Json]:
        return [each._asdict() | {"about": found.about.get(each, "")} for each in findings]

    return {
        "store": str(found.path),
        "ok": int(verdict.ok),
        "digest": verdict.digest and str(verdict.digest),
        "rows": verdict.rows,
        "unsealed": verdict.unsealed,
        "findings": listed(verdict.findings),
        "faults": verdict.faults,
        "noted": {str(digest): int(holds) for digest, holds in verdict.noted.items()},
        "accepted": [
            {
                "time": utc_text(each.time_s),
                "reason": each.reason,
                "findings": listed(each.findings),
                "faults": each.mismatches,
            }
            for each in verdict.accepted
        ],
    }


def verdict_lines(found: Verified) -> Iterator[str]:
    verdict = found.verdict
    yield f"{found.path}: {_headline(verdict)}"
    yield from _named(found, verdict.faults, verdict.findings)
    for each in verdict.accepted:
        yield f"Accepted at {utc_text(each.time_s)}: {each.reason}"
        yield from _named(found, each.mismatches, each.findings)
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
        yield f"Not sealed, so written by an earlier release or by hand: {parts}."
        yield "Those were checked for gaps and nonsense only. A changed number in them would pass."
    if verdict.digest:
        yield f"Digest: {verdict.digest}"


def _named(found: Verified, faults: Sequence[str], findings: Sequence[Finding]) -> Iterator[str]:
    yield from (f"  {fault}" for fault in faults)
    for each in findings[:MOST_SHOWN]:
        rows = salvage.named(each.part, [(each.first, each.last)])
        about = f" ({found.about[each]})" if found.about.get(each) else ""
        yield f"  {rows}{about}: {_PROBLEMS[each.problem]}"
    if (more := len(findings) - MOST_SHOWN) > 0:
        yield f"  and {more} more, which --json gives"


def _headline(verdict: Verdict) -> str:
    if not verdict.ok:
        return "NOT as it was written"
    if verdict.accepted:
        return "changed, but only as was accepted"
    return "sound, as far as it can be checked" if verdict.unsealed else "whole and unchanged"
