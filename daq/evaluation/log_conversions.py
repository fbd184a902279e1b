"""The log of one thermometer made ready for `convert`: row by row, or cycle by cycle."""

from collections.abc import Iterator
from typing import NamedTuple

from daq.errors import InputError
from daq.evaluation.logs import Log, LogOptions
from daq.files.columns import TIME
from daq.files.frames import TableLike
from daq.files.table import plain
from daq.records import Reading
from daq.thermometry.real import Array
from daq.thermometry.thermometer import Thermometer


class Resistances(NamedTuple):
    """Rows of a log at one current, column by column."""

    time_s: Array | None
    r_ohm: Array
    faults: dict[int, str]  # the status of each row, by its index, that has no resistance


class LogConversion:
    """A log at one current has `resistances`, and one at two has `readings`."""

    def __init__(
        self,
        thermometer: Thermometer,
        table: TableLike,
        options: LogOptions,
        *,
        u_r_ohm: float | None = None,
        u_t_k: float | None = None,
    ) -> None:
        self.thermometer, self.u_r_ohm, self.u_t_k = thermometer, u_r_ohm, u_t_k
        self.log = log = Log(table, options)
        currents_ma = log.channels[""].currents_ma
        self.has_cycles = len(currents_ma) == 2
        self.self_heating_uncorrected = False
        if currents_ma:
            from daq.settings.chain import currents_differ

            self.self_heating_uncorrected = currents_differ(currents_ma[0], thermometer.current_ma)
        log.check(log.channels[""])
        if options.u_resistor_ppm is not None and not self.has_cycles:
            raise InputError(f"{log.name}: for a log at one current, count the resistor in --u-r")

    def resistances(self) -> Iterator[Resistances]:
        timed, ohm = TIME.name in self.log.table, self.log.options.resistor_ohm or 1.0
        for rows in self.log.rows():
            yield Resistances(rows.time_s if timed else None, rows.value * ohm, rows.faults)

    def readings(self) -> Iterator[Reading]:
        # Imported here, since a log at one current should not wait for the reduction to load.
        from daq.evaluation.log_readings import chain_of, reduced
        from daq.reduction.cutting import Cutter, Logged
        from daq.settings.chain import Chain
        from daq.settings.channel import Conditions

        log, u_t_k = self.log, self.u_t_k
        known = Chain(
            channel="log",
            excitations=(),
            thermometer=self.thermometer,
            conditions=Conditions(u_immersion_mk=None if u_t_k is None else u_t_k * 1000),
        )
        chain = chain_of(log, "", known, self.u_r_ohm)
        first_ma, second_ma = log.channels[""].currents_ma
        cutter = Cutter(first_ma, second_ma, log.options.settle_s)
        logged = (
            Logged(time_s, current_ma, value, rows.faults.get(index, ""))
            for rows in log.rows()
            for index, (time_s, current_ma, value) in enumerate(
                zip(*map(plain, (rows.time_s, rows.current_ma, rows.value)), strict=True)
            )
        )
        reading = None
        for reading in reduced(chain, cutter.cycles(logged)):
            yield reading
        if reading is None:
            option = f"--settle-s {log.options.settle_s:g}"
            raise InputError(f"{log.name}: {option} leaves no row at the second current")
        if cutter.spare_rows:
            log.table.remark(f"{cutter.spare_rows:,} rows at the first current belong to no cycle")
