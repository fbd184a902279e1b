import pytest

from daq.thermometry import noise


@pytest.fixture
def white_only(monkeypatch):
    """Rules wander out, so that the noise term has a closed form: the usual standard error."""
    monkeypatch.setattr(noise, "_RATIOS", noise._RATIOS[:1])
    monkeypatch.setattr(noise, "_RATIO_PRIOR", noise._RATIO_PRIOR[:1])
