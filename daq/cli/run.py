from daq.cli.options import StationFile


def run(station: StationFile) -> None:
    """Measure, store and publish, until stopped. SIGHUP or `reload` reloads the settings."""
    from daq.service import process, streams, systemd
    from daq.settings.station import load_station
    from drivers.system import ports

    settings = load_station(station)
    with streams.never_blocking():
        systemd.log_to_stderr()
        raise SystemExit(ports.run(process.run_station(settings)))
