"""Reducing stored samples again, under other settings than those that they were stored with."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from daq.records import Cycle, Reading
from daq.reduction.reduce import reduce, reduce_many
from daq.reduction.sharing import Lenders, in_reach, lends
from daq.settings.chain import Chain
from daq.store.packing import pack_samples, unpack_samples
from daq.store.reader import Period, RawCycle, Reader, Revision

# Takes the settings that some cycles have, and their number, to new ones. None leaves them out.
Resettle = Callable[[Chain, int], Chain | None]

_EARLIER = (
    "SELECT id, channel, seq, start_s, clock_steps_s, status, detail, samples, 0 FROM cycles"
    " WHERE id < ? AND +channel = ? ORDER BY id DESC"
)


def rereduce(
    reader: Reader, period: Period, revision: Revision, resettle: Resettle
) -> Iterator[list[tuple[int, Reading]]]:
    """Pages of new readings with their cycles' ids, in the order in which they were taken."""
    lenders = _StoredLenders(reader)
    for page in reader.raw_cycles(period, revision):
        chains = {n: Chain.from_text(reader.settings(n)) for n in {c.settings for c in page}}
        sharing = {n for n, chain in chains.items() if chain.self_heating_every_s}
        lent = {c.id: lenders.follow(chains[c.settings], c) for c in page if c.settings in sharing}
        alike: dict[object, list[RawCycle]] = defaultdict(list)  # each can be one array
        for c in page:
            alike[c.settings, c.status, c.detail, len(c.samples), len(lent.get(c.id, b""))].append(
                c
            )
        readings: dict[int, Reading] = {}
        for cycles in alike.values():
            own = chains[cycles[0].settings]
            if chain := resettle(own, len(cycles)):
                # Which readings share a self-heating is a fact of the record.
                if chain.self_heating_every_s != own.self_heating_every_s:
                    chain = replace(chain, self_heating_every_s=own.self_heating_every_s)
                ids = [c.id for c in cycles]
                readings.update(zip(ids, _reduce(chain, cycles, lent), strict=True))
        yield sorted(readings.items())


class _StoredLenders:
    """`Lenders` for the cycles of a period, which may borrow from a cycle outside it."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._lenders = reader, Lenders()
        self._next_seq: dict[str, int] = {}

    def follow(self, chain: Chain, stored: RawCycle) -> bytes:
        """The samples of the cycle whose self-heating this one uses; empty if there is none."""
        cycle = _cycle(stored)
        # A period that holds a step of the clock leaves cycles out in its middle too.
        if self._next_seq.get(stored.channel) != stored.seq:
            with closing(self._reader.db.execute(_EARLIER, [stored.id, stored.channel])) as rows:
                earlier = (_cycle(RawCycle(*row)) for row in rows)
                recent = takewhile(partial(in_reach, chain, cycle), earlier)
                if latest := next(filter(lends, recent), None):
                    self._lenders.follow(chain, latest)
        self._next_seq[stored.channel] = stored.seq + 1
        lender = self._lenders.follow(chain, cycle)
        return pack_samples(lender.samples) if lender else b""


def _reduce(chain: Chain, cycles: Sequence[RawCycle], lent: Mapping[int, bytes]) -> list[Reading]:
    first = cycles[0]
    if first.status != "ok":
        return [reduce(chain, _cycle(cycle)) for cycle in cycles]
    return reduce_many(
        chain,
        start_s=np.array([cycle.start_s for cycle in cycles]),
        samples=_array([cycle.samples for cycle in cycles]),
        clock_steps_s=[cycle.clock_steps_s for cycle in cycles],
        lenders=_array([lent[cycle.id] for cycle in cycles]) if lent.get(first.id) else None,
        detail=first.detail,
    )


def _array(blobs: Sequence[bytes]) -> NDArray[np.float64]:
    return np.frombuffer(b"".join(blobs), "<f8").reshape(len(blobs), -1, 3)


def _cycle(stored: RawCycle) -> Cycle:
    return Cycle(
        channel=stored.channel,
        start_s=stored.start_s,
        samples=unpack_samples(stored.samples),
        status=stored.status,
        detail=stored.detail,
        clock_steps_s=stored.clock_steps_s,
    )
