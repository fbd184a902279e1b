import pytest


@pytest.fixture(autouse=True)
def pure_python_visa(monkeypatch):
    """Whatever VISA library the machine has, and whatever hardware is behind it, stays out."""
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
