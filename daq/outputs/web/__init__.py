"""The daemon's own page."""

import asyncio

from daq.outputs.live import Live
from daq.settings.outputs import Web


async def serve(live: Live, web: Web) -> None:
    """Until it is cancelled."""
    await asyncio.Event().wait()
