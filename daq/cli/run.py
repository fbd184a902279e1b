import asyncio
import signal

from daq.cli.options import StationFile


def run(station: StationFile) -> None:
    """Measure, store and publish, until stopped. SIGHUP reloads the settings."""
    # Until the daemon can act on it, a reload must not end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from daq.service import process, systemd
    from daq.settings.station import load_station

    settings = load_station(station)
    systemd.log_to_stderr()
    raise SystemExit(asyncio.run(process.run_station(settings)))
