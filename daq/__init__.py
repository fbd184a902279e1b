"""t90daq: resistance bridges and multimeters in, ITS-90 temperatures with uncertainty out."""

from os import PathLike
from typing import TYPE_CHECKING

from daq.errors import InputError

if TYPE_CHECKING:
    from daq.thermometry.thermometer import Thermometer

__all__ = ["InputError", "load_thermometer"]


def load_thermometer(path: str | PathLike[str]) -> "Thermometer":
    """Read a thermometer file. Raises InputError, which names the key and the cause."""
    # Imported here, so that commands without maths start without NumPy.
    from daq.settings import thermometer

    return thermometer.load_thermometer(path)
