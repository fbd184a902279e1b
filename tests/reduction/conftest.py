import pytest

from daq.settings.station import load_station
from tests.support import stations

UNUSED = {"bridge": "tcp://127.0.0.1:1", "meter": "tcp://127.0.0.1:2"}


@pytest.fixture
def chain_of(tmp_path):
    """The chain of one channel of the tests' station, after changes to it and its certificate."""

    def build(name="sprt", certificate=None, **changes):
        path = stations.write_station(tmp_path, UNUSED, **changes)
        table = stations.SPRT if name == "sprt" else stations.PT100
        stations.write(tmp_path / f"{name}.toml", stations.merged(table, certificate or {}))
        return load_station(path).plans[name].chain

    return build
