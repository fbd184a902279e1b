"""Scanners, which only listen."""

import re

from drivers.simulated.simulator import Device, Simulator


class Scanner(Device):
    """Data Proof's `A07` and `A00`, or for a generic one `CH7` and `OPEN`."""

    def __init__(self, instrument: Simulator, generic: bool) -> None:
        super().__init__()
        self.most_switched_ma = 0.0  # the greatest current that a relay has made or broken
        self._instrument = instrument
        self._form = re.compile(r"CH(\d+)|OPEN" if generic else r"A([0-2]\d|3[0-2])")
        self._generic = generic

    async def handle(self, line: str) -> None:
        instrument = self._instrument
        if found := self._form.fullmatch(line):
            number = int(found[1] or 0) or None
            if number != instrument.input:
                self.most_switched_ma = max(self.most_switched_ma, instrument.current_ma)
                instrument.switch(number, instrument.current_ma)
        elif self._generic or not re.fullmatch(r"B\d\d", line):
            instrument.refuse(line)
