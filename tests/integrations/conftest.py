import pytest

from tests.support.stations import served, write_lab


@pytest.fixture
def meter(tmp_path):
    """The addresses of a laboratory, of which only the multimeter is read."""
    with served(write_lab(tmp_path)) as (_, addresses):
        yield {"meter": addresses["meter"]}
