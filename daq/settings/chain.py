"""A channel's measuring chain: all that it takes to turn its samples into a reading."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

from pydantic import BaseModel

from daq.records import Json
from daq.settings.cell import Cell
from daq.settings.channel import Conditions
from daq.settings.resistor import Resistor
from daq.settings.thermometer import build_thermometer
from daq.thermometry.thermometer import Thermometer
from drivers.base import Excitation


def currents_differ(used_ma: float, certificate_ma: float) -> bool:
    """By more than a current's nominal value is usually good to."""
    return abs(used_ma - certificate_ma) > 0.01 * certificate_ma


@dataclass(frozen=True, kw_only=True)
class Chain:
    """The store keeps `text` beside every reading, so that it can be worked out again."""

    channel: str
    excitations: tuple[Excitation, ...]
    thermometer: Thermometer | None = field(default=None, compare=False)
    certificate: Mapping[str, Any] | None = None  # the table that `thermometer` was built from
    quantity: Literal["ratio", "ohm"] = "ohm"
    resistor_name: str | None = None
    resistor: Resistor | None = None
    u_current_ratio_percent: float | None = None
    self_heating_every_s: float | None = None
    conditions: Conditions = field(default_factory=Conditions)
    cells: Mapping[str, Cell] = field(default_factory=dict)
    equipment: Mapping[str, Any] = field(default_factory=dict)  # for the record; no maths uses it

    @property
    def serial(self) -> str | None:
        """Of the thermometer, which an uncalibrated channel may state itself."""
        stated = self.equipment.get("channel", {}).get("serial")
        return self.thermometer.serial if self.thermometer else stated

    @property
    def nominal_ohm(self) -> float | None:
        """The resistance at 0 °C that an uncalibrated channel states."""
        stated: float | None = self.equipment.get("channel", {}).get("nominal_ohm")
        return stated

    @property
    def resistor_id(self) -> str | None:
        """What `r_tpw_resistor` calls the standard resistor: its serial, or else its name."""
        return (self.resistor.serial if self.resistor else None) or self.resistor_name

    def visiting(self, serial: str | None, cells: Mapping[str, Cell]) -> "Chain":
        """The chain during a visit, in which only the corrections of `cells` apply.

        A `serial` other than the channel's own makes it an uncalibrated channel, without what
        the station says about its own thermometer.
        """
        if serial in (None, self.serial):
            return replace(self, cells=cells)
        own = {"self_heating_mk_per_ma2", "u_self_heating_mk_per_ma2", "u_medium_mk"}
        guest = dict.fromkeys(["thermometer", "nominal_ohm", *sorted(own)]) | {"serial": serial}
        return replace(
            self,
            thermometer=None,
            certificate=None,
            conditions=Conditions(**self.conditions.model_dump(exclude_unset=True, exclude=own)),
            cells=cells,
            equipment={**self.equipment, "channel": self.equipment.get("channel", {}) | guest},
        )

    @cached_property
    def at_first_current(self) -> "Chain":
        """The chain of a one-current cycle whose two-current cycle is missing from the record."""
        return replace(self, excitations=self.excitations[:1], self_heating_every_s=None)

    @cached_property
    def current_ma(self) -> float:
        """The current that the result refers to: the certificate's, wherever it can be reached."""
        if len(self.excitations) == 1 and self.conditions.self_heating_mk_per_ma2 is None:
            return self.excitations[0].current_ma
        return float(self.thermometer.current_ma) if self.thermometer else 0.0

    @cached_property
    def self_heating_uncorrected(self) -> bool:
        """Whether one current, away from the certificate's, is all there is to go on."""
        wanted_ma = self.thermometer.current_ma if self.thermometer else self.current_ma
        return currents_differ(self.current_ma, wanted_ma)

    @cached_property
    def resistor_cancels(self) -> bool:
        """Whether R(TPW) was measured against this very resistor."""
        against = self.thermometer and self.thermometer.r_tpw_resistor
        return against is not None and against == self.resistor_id

    def broken_cancellation(self, old: "Chain") -> str:
        """A warning if the resistor's value has been corrected, but R(TPW) has not followed it."""
        then, now = old.thermometer, self.thermometer
        if not (old.resistor and self.resistor and then and now):
            return ""
        if now.r_tpw_resistor not in (self.resistor_id, self.resistor_name):
            return ""
        factor = self.resistor.ohm / old.resistor.ohm
        if factor == 1 or now.r_tpw_ohm != then.r_tpw_ohm:
            return ""
        return (
            f"The value of {self.resistor_name} has changed by {(factor - 1) * 1e6:+.3g} ppm, but "
            f"the R(TPW) of {now.serial}, which was measured against it, has not. Temperatures "
            f"shift unless r_tpw_ohm becomes {now.r_tpw_ohm * factor:.9g}."
        )

    @cached_property
    def text(self) -> str:
        table = {
            "channel": self.channel,
            "excitations": [asdict(excitation) for excitation in self.excitations],
            "certificate": self.certificate,
            "quantity": self.quantity,
            "resistor_name": self.resistor_name,
            "resistor": self.resistor,
            "u_current_ratio_percent": self.u_current_ratio_percent,
            "conditions": self.conditions,
            "cells": dict(self.cells),
            "equipment": self.equipment,
        }
        if self.self_heating_every_s:
            table["self_heating_every_s"] = self.self_heating_every_s
        return json.dumps(table, default=_plain, allow_nan=False)

    @staticmethod
    @lru_cache(maxsize=256)
    def from_text(text: str) -> "Chain":
        """The chain that `text` describes. It is cached, so that every reading may ask."""
        table: Json = json.loads(text)
        certificate, resistor = table["certificate"], table["resistor"]
        rebuilt: Json = {
            "excitations": tuple(Excitation(**excitation) for excitation in table["excitations"]),
            "thermometer": certificate and build_thermometer(certificate, "a stored certificate"),
            # JSON has no dates, so strings must be let through.
            "resistor": resistor and Resistor.model_validate(resistor, strict=False),
            "conditions": Conditions.model_validate(table["conditions"]),
            "cells": {name: Cell.model_validate(cell) for name, cell in table["cells"].items()},
        }
        return Chain(**table | rebuilt)


def _plain(value: object) -> object:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    return str(value)  # a TOML date
