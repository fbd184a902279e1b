"""Calibration points as CSV."""

import csv
from collections.abc import Iterable
from typing import TextIO

from daq.evaluation.points import COLUMNS
from daq.outputs.tables.spreadsheet import safe_cell
from daq.records import Json


def write_csv(rows: Iterable[Json], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    for row in rows:
        writer.writerow(safe_cell(cell) if isinstance(cell, str) else cell for cell in row.values())
