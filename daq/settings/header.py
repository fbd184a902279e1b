"""The [station] table, which is all that it takes to find a station's record."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from daq.errors import InputError
from daq.settings.toml import Name, Section, read_toml, validate


class Header(Section):
    name: Name
    data_dir: Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")] = "data"
    create_store: bool = True

    def folder(self, station_path: Path) -> Path:
        return station_path.absolute().parent / self.data_dir


class _File(Section):
    model_config = ConfigDict(extra="ignore")
    station: Header


def station_table(path: Path) -> dict[str, Any]:
    """The file's content, unless it is plainly another kind of file."""
    table = read_toml(path)
    if "station" not in table and "channel" not in table:
        others = {"model": " A thermometer file is tried with `t90daq convert`."}
        others["thermometer"] = " A lab file is served with `t90daq sim`."
        hint = next((words for key, words in others.items() if key in table), "")
        raise InputError(f"{path}: this is no station file, as it has no [station] table.{hint}")
    return table


def read_header(path: Path) -> Header:
    """Ignores the rest of the file, so that a mistake there keeps nobody from their data."""
    return validate(_File, station_table(path), path).station
