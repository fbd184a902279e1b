from daq.cli.options import StationFile, note
from daq.service import requests


def stop(station: StationFile) -> None:
    """Stop a running station cleanly, and wait until it has ended."""
    note("It has stopped." if requests.ask(station, "stop") else "It was not running.")
