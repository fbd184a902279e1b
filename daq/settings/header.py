"""The [station] table, which is all that it takes to find a station's record."""

from pathlib import Path
from typing import Annotated

from pydantic import ConfigDict, Field

from daq.settings.toml import Name, Section, read_toml, validate


class Header(Section):
    name: Name
    data_dir: Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")] = "data"

    def folder(self, station_path: Path) -> Path:
        return station_path.absolute().parent / self.data_dir


class _File(Section):
    model_config = ConfigDict(extra="ignore")
    station: Header


def read_header(path: Path) -> Header:
    """Ignores the rest of the file, so that a mistake there keeps nobody from their data."""
    return validate(_File, read_toml(path), path).station
