"""The daemon's own page. It only ever reads."""

from daq.outputs.web.server import serve

__all__ = ["serve"]
