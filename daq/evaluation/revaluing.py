"""One result worked out from the raw samples of its period, each channel under one setting."""

import math
from collections.abc import Iterator, Mapping

from daq.errors import InputError
from daq.evaluation.record import parse_time
from daq.evaluation.rereduce import rereduce
from daq.evaluation.visits import Visit
from daq.monitors import bath, plateau
from daq.monitors.station import baths_of
from daq.records import Json, Reading, channels_of, utc_seconds
from daq.settings.bath import Bath
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.store.reader import Period, Reader


class Revisions:
    """Finds the newest revision in a period without reading it all.

    A revision is one stretch of time, so it holds an end of the period, or starts within it.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        typed = (event.data.get("from") for event in reader.events(["reprocessed"]))
        self._starts_s = [parse_time(text, "--from") for text in typed]

    def newest(self, period: Period) -> int:
        if not self._starts_s:
            return 0
        query = "SELECT time_us FROM cycles WHERE channel = ? AND time_us >= ? AND time_us < ?"
        later = [period._replace(from_s=s) for s in self._starts_s if s and period.holds(s)]
        ends = [(period, "DESC"), *((part, "ASC") for part in (period, *later))]
        revisions = [
            self._reader.newest_revision(Period([channel], time_us / 1e6, (time_us + 1) / 1e6))
            for channel in period.channels
            for part, order in ends
            for (time_us,) in self._reader.db.execute(
                f"{query} ORDER BY time_us {order} LIMIT 1", [channel, *part.bounds_us()]
            )
        ]
        return max(revisions, default=0)


def settings_of(reader: Reader, period: Period) -> dict[str, Chain]:
    """Each channel's settings as last put right: by `reprocess`, or by a reload after that.

    A correction counts for the whole of a result. A daemon that has not been reloaded goes on
    with superseded settings, which must not win for being later.
    """
    chosen: dict[str, tuple[int, int]] = {}
    measured: dict[str, int] = {}
    first = "(SELECT settings FROM readings WHERE cycle = c.id AND revision = 0)"
    for page in reader.pages(f"channel, revision, settings, {first}", period, "newest"):
        for channel, revision, settings, as_measured in page:
            newest = chosen.get(channel, (0, 0))[0]
            reloaded = not revision and measured.get(channel) != as_measured
            if reloaded or revision >= newest:
                chosen[channel] = max(revision, newest), settings
            measured[channel] = as_measured
    return {name: Chain.from_text(reader.settings(number)) for name, (_, number) in chosen.items()}


def readings_under(
    reader: Reader,
    period: Period,
    chains: Mapping[str, Chain],
    serials: Mapping[str, str | None] | None = None,
    cells: Mapping[str, Cell] | None = None,
) -> Iterator[Reading]:
    """The period's readings under `chains`. With `serials`, as those visitors in `cells` alone."""

    def resettle(own: Chain, _: int) -> Chain:
        chain = chains.get(own.channel, own)
        chain = chain if _wiring(chain) == _wiring(own) else own
        return chain.visiting(serials.get(own.channel), cells or {}) if serials else chain

    return (r for page in rereduce(reader, period, "newest", resettle) for _, r in page)


def revised_plateau(reader: Reader, result: Json) -> Json:
    """A detected plateau, valued from the newest revision of its readings."""
    channels = [result["channel"]]
    period = _own_pass(reader, Period(channels, *plateau.period_of(result)), result["end"])
    chain = _only_chain(reader, period)
    alike = [cell for cell in chain.cells.values() if cell.fixed_point == result["fixed_point"]]
    renamed = alike[0] if len(alike) == 1 else None
    if (cell := chain.cells.get(result["cell"], renamed)) is None:
        raise InputError("it was reprocessed without its cell")
    return plateau.revise(result, readings_under(reader, period, {chain.channel: chain}), cell)


def revised_point(
    reader: Reader, point: Json, serials: Mapping[str, str | None], today: Mapping[str, Bath]
) -> Json:
    """A bath's point from the newest revision, with the `serials` that visits gave its units.

    A bath of `today` takes the place of the stored one.
    """
    channels = channels_of(point)
    stored = baths_of(chain_behind(reader, point, channels[0]))
    settings = {**stored, **today}.get(point["bath"])
    if settings is None:
        raise InputError("it was reprocessed without its bath")
    chains = settings_of(reader, Period.of(point, channels))
    period = Period(channels, *bath.period_of(point, settings))
    return bath.revise(point, readings_under(reader, period, chains, serials), settings)


def with_rivals(reader: Reader, point: Json) -> Json:
    """A point of the first release, which did not flag one that another bath could claim."""
    channels = channels_of(point)
    chains = map(Chain.from_text, reader.settings_in_force(Period.of(point, channels)))
    baths = {name: each for chain in chains for name, each in baths_of(chain).items()}
    return bath.with_claims(point, {name: b for name, b in baths.items() if name != point["bath"]})


class VisitReadings:
    """The readings of a visit to a cell: of its thermometer, with that cell's corrections."""

    def __init__(
        self, reader: Reader, visit: Visit, to_s: float, today: Mapping[str, Cell]
    ) -> None:
        self._reader, self._visit = reader, visit
        self.name, [channel] = visit.source.removeprefix("cell/"), visit.channels
        self.period = Period([channel], visit.from_s, to_s)
        self._chains = settings_of(reader, self.period)
        if not self._chains:
            raise InputError(f"channel {channel} has no readings in that time")
        cell = self._cell(self._chains[channel], today.get(self.name))
        self.cell = cell.model_copy(update={"channel": channel})
        self.chain = self._chains[channel].visiting(visit.serial, {self.name: self.cell})

    def between(self, from_s: float | None, to_s: float | None) -> Iterator[Reading]:
        period = self.period._replace(from_s=from_s, to_s=to_s)
        serials = {self.chain.channel: self._visit.serial}
        return readings_under(self._reader, period, self._chains, serials, {self.name: self.cell})

    def __iter__(self) -> Iterator[Reading]:
        return self.between(self.period.from_s, self.period.to_s)

    def _cell(self, chain: Chain, today: Cell | None) -> Cell:
        """Today's if given, or the channel's. Another channel's is as `reprocess` last had it."""
        declared = Cell.model_validate(self._visit.declared["settings"])
        revision, table = self._reader.newest_revision(self.period), None
        for event in self._reader.events(["reprocessed"]) if revision else ():
            if event.data["revision"] == revision:
                table = event.data.get("cells", {}).get(self.name)
        known = (today, chain.cells.get(self.name), table and Cell.model_validate(table))
        return next((c for c in known if c and c.fixed_point == declared.fixed_point), declared)


def chain_behind(reader: Reader, result: Json, channel: str) -> Chain:
    return _only_chain(reader, Period.of(result, [channel]))


def _only_chain(reader: Reader, period: Period) -> Chain:
    [channel] = period.channels
    if (chain := settings_of(reader, period).get(channel)) is None:
        raise InputError(f"the store has no readings of {channel} in its time")
    return chain


def _own_pass(reader: Reader, period: Period, end: str) -> Period:
    """A clock that was set back runs through a period twice. This is the pass that has `end`."""
    end_us, nearest_us, own = utc_seconds(end) * 1e6, math.inf, period
    first_id, last_seq, last_us = 1, 0, -math.inf
    rows = (row for page in reader.pages("id, seq, time_us", period, 0) for row in page)
    for cycle_id, seq, time_us in rows:
        if time_us < last_us and seq != last_seq + 1:
            first_id = cycle_id
        last_seq, last_us = seq, time_us
        if abs(time_us - end_us) <= nearest_us:
            nearest_us = abs(time_us - end_us)
            own = period._replace(first_id=first_id, last_id=cycle_id)
    return own


def _wiring(chain: Chain) -> object:
    """What no correction can change: samples of another wiring keep their own settings."""
    currents_ma = [excitation.current_ma for excitation in chain.excitations]
    return chain.serial, chain.quantity, chain.resistor_name, currents_ma
