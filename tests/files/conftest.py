import pytest

from daq.files.table import Table


@pytest.fixture
def read(tmp_path):
    """Saves text or bytes, and returns the values of each row as a tuple."""

    def read(content, wanted, *read_as):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [tuple(row.values.values()) for row in Table(path, wanted, read_as)]

    return read
