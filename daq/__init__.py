"""t90daq: resistance bridges and multimeters in, ITS-90 temperatures with uncertainty out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from daq.errors import InputError

if TYPE_CHECKING:
    from daq.api import open_record
    from daq.evaluation.fits import compare, fit
    from daq.evaluation.log_results import log_plateaus as plateaus
    from daq.settings.thermometer import load_thermometer

__all__ = ["InputError", "compare", "fit", "load_thermometer", "open_record", "plateaus"]

# Each is imported on first use, so that `import daq` and commands without maths start at once.
_HOMES = {
    "compare": "daq.evaluation.fits:compare",
    "fit": "daq.evaluation.fits:fit",
    "load_thermometer": "daq.settings.thermometer:load_thermometer",
    "open_record": "daq.api:open_record",
    "plateaus": "daq.evaluation.log_results:log_plateaus",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'daq' has no attribute {name!r}")
    module, _, function = _HOMES[name].partition(":")
    return getattr(import_module(module), function)


def __dir__() -> list[str]:
    return __all__
