import shutil

import pytest

from tests.store.stores import ADDRESSES
from tests.support import records, stations


@pytest.fixture(scope="session")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    records.fill(stations.write_station(folder, ADDRESSES), 150)
    return folder


@pytest.fixture
def store(filled, tmp_path):
    """Of `station.toml`, with 150 readings of each of two channels."""
    shutil.copytree(filled, tmp_path, dirs_exist_ok=True)
    return tmp_path / "data/store.sqlite"
