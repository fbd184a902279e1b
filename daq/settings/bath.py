"""A comparison bath of a station."""

from pydantic import Field

from daq.settings.toml import Name, Section


class Bath(Section):
    references: list[Name] = Field(min_length=1)
    units: list[Name] = Field(default_factory=list)
