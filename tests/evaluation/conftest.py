import pytest

from tests.evaluation.laboratory import Laboratory, printed


@pytest.fixture
def lab(tmp_path):
    return Laboratory(tmp_path)


@pytest.fixture
def ask(t90daq):
    """Runs a command on station.toml with --json, and returns its list."""
    keys = {"plateau": "plateaus", "points": "points", "tpw": "thermometers", "visit": "visits"}
    return lambda command, *options: printed(
        t90daq(command, "station.toml", *options, "--json"), keys[command]
    )
