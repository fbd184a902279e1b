"""Pure: raw samples and their settings in, a reading with its budget out."""

from daq.reduction.cells import cell_terms
from daq.reduction.restating import outside_cells, restate

__all__ = ["cell_terms", "outside_cells", "restate"]
