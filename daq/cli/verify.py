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
    as_json: AsJson = False,
) -> None:
    """Check that the record is whole and unchanged. Exits 0, or 1 and names the rows."""
    digests = [Digest.parse(text) for text in noted or ()]
    found = verifying.verify(find_store(station, note)[0], digests)
    print(json.dumps(verdict_json(found)) if as_json else "\n".join(verdict_lines(found)))
    raise typer.Exit(0 if found.verdict.ok else 1)
