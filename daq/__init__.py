"""t90daq: resistance bridges and multimeters in, ITS-90 temperatures with uncertainty out."""

from daq.errors import InputError

__all__ = ["InputError"]
