from pathlib import Path

from tests.promises.surface import surface

PROMISED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_nothing_that_was_promised_has_gone():
    assert sorted(PROMISED - set(surface())) == []


def test_nothing_becomes_public_by_accident():
    """If it is meant, add it to surface.txt, where it then stays for good."""
    assert sorted(set(surface()) - PROMISED) == []
