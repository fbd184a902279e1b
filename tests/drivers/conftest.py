import pytest


@pytest.fixture(autouse=True)
def pure_python_visa(monkeypatch):
    """Whatever VISA library the machine has, and whatever hardware is behind it, stays out."""
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the real waits for an answer that may never come."""
    monkeypatch.setattr("drivers.instrument._PATIENCE_S", 0.03)
    monkeypatch.setattr("drivers.links.link._QUIET_S", 0.02)
