from pathlib import Path

import typer

from tests.promises.surface import options, surface

PROMISED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_nothing_that_was_promised_has_gone():
    assert sorted(PROMISED - set(surface())) == []


def test_nothing_becomes_public_by_accident():
    """If it is meant, add it to surface.txt, where it then stays for good."""
    assert sorted(set(surface()) - PROMISED) == []


def test_sub_commands_are_seen_with_their_options():
    app, job = typer.Typer(), typer.Typer()
    app.add_typer(job, name="job")

    @job.command()
    def start(force: bool = typer.Option(False, "--force")):
        pass

    assert options(app) == {"job": [], "job start": ["--force"]}
