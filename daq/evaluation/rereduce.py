"""Reducing stored samples again, under other settings than those that they were stored with."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from daq.records import Cycle, Reading
from daq.reduction.reduce import reduce, reduce_many
from daq.settings.chain import Chain
from daq.store.packing import unpack_samples
from daq.store.reader import Period, RawCycle, Reader, Revision

# Takes the settings that some cycles have, and their number, to new ones. None leaves them out.
Resettle = Callable[[Chain, int], Chain | None]


def rereduce(
    reader: Reader, period: Period, revision: Revision, resettle: Resettle
) -> Iterator[list[tuple[int, Reading]]]:
    """Pages of new readings with their cycles' ids, in the order in which they were taken."""
    for page in reader.raw_cycles(period, revision):
        alike: dict[tuple[int, int], list[RawCycle]] = defaultdict(list)
        for cycle in page:
            alike[cycle.settings, len(cycle.samples)].append(cycle)
        readings: dict[int, Reading] = {}
        for (settings, _), cycles in alike.items():
            if chain := resettle(Chain.from_text(reader.settings(settings)), len(cycles)):
                readings.update(_reduce(chain, cycles))
        yield sorted(readings.items())


def _reduce(chain: Chain, cycles: Sequence[RawCycle]) -> Iterator[tuple[int, Reading]]:
    for c in cycles:
        if c.status != "ok":
            samples = unpack_samples(c.samples)
            fault = Cycle(c.channel, c.start_s, samples, c.status, clock_steps_s=c.clock_steps_s)
            yield c.id, reduce(chain, fault)
    if whole := [c for c in cycles if c.status == "ok"]:
        ids, _, _, start_s, steps_s, _, _, blobs, _ = zip(*whole, strict=True)
        arrays = np.frombuffer(b"".join(blobs), "<f8").reshape(len(whole), -1, 3)
        yield from zip(ids, reduce_many(chain, np.array(start_s), arrays, steps_s), strict=True)
