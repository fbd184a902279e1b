import json

import pytest


@pytest.fixture
def lines(t90daq):
    """Runs a command with --json, and returns what it printed."""

    def run(*arguments):
        done = t90daq(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]

    return run


@pytest.fixture
def points_file(tmp_path):
    """Writes columns as a table. A single value fills its column."""

    def write(**columns):
        length = len(columns["t90_c"])
        full = [[v] * length if isinstance(v, str | int | float) else v for v in columns.values()]
        rows = [columns, *zip(*full, strict=True)]
        path = tmp_path / "points.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return path

    return write
