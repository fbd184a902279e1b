import pytest

from tests.evaluation.runs import bath_night, fixed_points


@pytest.fixture(scope="session")
def night(tmp_path_factory):
    return bath_night(tmp_path_factory.mktemp("night"))


@pytest.fixture(scope="session")
def cells(tmp_path_factory):
    return fixed_points(tmp_path_factory.mktemp("cells"))
