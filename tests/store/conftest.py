import pytest

from tests.store.stores import ADDRESSES
from tests.support import records, stations


@pytest.fixture
def store(tmp_path):
    """Of `station.toml`, with 150 readings of each of two channels."""
    records.fill(stations.write_station(tmp_path, ADDRESSES), 150)
    return tmp_path / "data/store.sqlite"
