from contextlib import ExitStack

import pytest

from tests.support import stations
from tests.support.brokers import Subscriber


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def serve_lab(tmp_path, stack):
    """Serves the tests' lab, after these changes, and returns it with its addresses."""
    return lambda **changes: stack.enter_context(
        stations.served(stations.write_lab(tmp_path, **changes))
    )


@pytest.fixture
def heard(mosquitto, stack):
    return stack.enter_context(Subscriber(mosquitto.port))


@pytest.fixture
def patched(tmp_path):
    """The environment in which a command runs this code before its own."""

    def environment(code):
        (tmp_path / "patch").mkdir()
        (tmp_path / "patch" / "sitecustomize.py").write_text(code)
        return {"PYTHONPATH": str(tmp_path / "patch")}

    return environment
