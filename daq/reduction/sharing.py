"""Which two-current cycle lends its self-heating to a reading that was taken at one current."""

from daq.records import Cycle
from daq.settings.chain import Chain

# The `detail` of a whole cycle is empty, or one of these flags. They tell what was seen while it
# was taken, which its own samples cannot show.
STALE = "self-heating-stale"  # the temperature has changed much since its lender
UNSTEADY = "unsteady"  # the temperature or the place changed between its blocks


def lends(cycle: Cycle) -> bool:
    """Whether this is a whole cycle at I1, I2 and I1."""
    samples = cycle.samples
    return cycle.status == "ok" and samples[0].current_ma != samples[len(samples) // 2].current_ma


def in_reach(chain: Chain, cycle: Cycle, earlier: Cycle) -> bool:
    """Whether `earlier` is recent enough to lend. If not, the right cycle must have been lost."""
    age_s = cycle.start_s - earlier.start_s - (cycle.clock_steps_s - earlier.clock_steps_s)
    # Cycles are paced by the monotonic clock, but stamped by the system's, which may be slewing.
    return age_s < 1.1 * (chain.self_heating_every_s or 0.0) + 1


class Lenders:
    """Each channel's latest two-current cycle: the one rule, for live and for stored cycles."""

    def __init__(self) -> None:
        self._latest: dict[str, Cycle] = {}

    def follow(self, chain: Chain, cycle: Cycle) -> Cycle | None:
        """The cycle whose self-heating this one uses, if any. Give it all, in the order taken."""
        if chain.self_heating_every_s is None or cycle.status != "ok":
            return None
        if lends(cycle):
            self._latest[cycle.channel] = cycle
            return None
        latest = self._latest.get(cycle.channel)
        return latest if latest and in_reach(chain, cycle, latest) else None
