import typer

from daq.cli.options import StationFile, note
from daq.service import requests


def reload(station: StationFile) -> None:
    """Check a station's files, and have its daemon load them. Exits 3 if it is not running."""
    from daq.settings.station import load_station

    load_station(station)
    if not requests.ask(station, "reload"):
        note("It is not running, or runs with another data_dir.")
        raise typer.Exit(3)
    note("The daemon is loading the settings.")
