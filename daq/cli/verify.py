import json
from typing import Annotated

import typer

from daq.cli.options import AsJson, Record, note
from daq.evaluation import verifying
from daq.evaluation.record import find_store
from daq.outputs.text.verdict import verdict_json, verdict_lines
from daq.store.digest import Digest


def verify(
    station: Record,
    noted: Annotated[
        list[str] | None,
        typer.Option(
            "--digest",
            metavar="DIGEST",
            help="One noted earlier, which must still hold. May be repeated.",
        ),
    ] = None,
    reason: Annotated[
        str | None,
        typer.Option(
            "--accept",
            metavar="REASON",
            help="Record who accepts the changes found, and why. They are still named, but pass.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check that the record is whole and unchanged. Exits 0, or 1 and names the rows."""
    digests = [Digest.parse(text) for text in noted or ()]
    if reason is not None:
        verifying.accept(station, reason, digests, note)
    found = verifying.verify(find_store(station, note)[0], digests)
    print(json.dumps(verdict_json(found)) if as_json else "\n".join(verdict_lines(found)))
    raise typer.Exit(0 if found.verdict.ok else 1)
