"""What the builders of all models share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.settings.thermometer.keys import Calibrated, Common, Matrix
from daq.thermometry.inputs import Quantity, split_covariance
from daq.thermometry.ranges import Allowance, Range, interpolated
from daq.thermometry.real import Array

CALIBRATION_KEYS = "covariance or u_calibration_mk"


class Built(NamedTuple):
    ranges: Sequence[Range]
    r_tpw_ohm: float
    keys: dict[str, str]  # each budget term that applies, but for drift, and what would state it
    warnings: list[str]
    shares_r_tpw: bool = False  # whether R(TPW) and its uncertainty are the calibration's


@contextmanager
def at(place: object) -> Iterator[None]:
    """Say where a mistake was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def allowances(keys: Common, calibration: bool = True) -> list[Allowance]:
    """The terms that the file states in mK."""
    stated = [("drift", "drift since calibration", keys.u_drift_mk)]
    if isinstance(keys, Calibrated):
        stated.append(("model", "misfit of the equation", keys.u_misfit_mk))
        stated.append(("model", "hysteresis", keys.u_hysteresis_mk))
        stated.append(
            ("calibration", "calibration", keys.u_calibration_mk if calibration else None)
        )
    return [Allowance(term, name, interpolated(rows)) for term, name, rows in stated if rows]


def with_covariance(
    quantities: Sequence[Quantity], covariance: Matrix, warnings: list[str]
) -> tuple[list[Quantity], Array]:
    """`quantities` with the uncertainties that `covariance` gives them, and their correlation."""
    names, size = [quantity.name for quantity in quantities], len(quantities)
    with at("covariance"):
        if [len(row) for row in covariance] != [size] * size:
            raise InputError(f"should have {size} rows of {size}, for {', '.join(names)}")
        u, correlation = split_covariance(names, np.array(covariance))
    digits = max(2, *(significant_digits(value) for row in covariance for value in row))
    if digits < 6 and np.linalg.eigvalsh(correlation)[0] < 10.0 ** (1 - digits):
        warnings.append(
            f"The covariance has only {digits} digits, too few for correlations this strong: "
            "its rounding may outweigh the uncertainty that it gives."
        )
    return [q._replace(u=float(x)) for q, x in zip(quantities, u, strict=True)], correlation


def significant_digits(value: float) -> int:
    """As printed, but for trailing zeros, which a float does not keep."""
    return len(np.format_float_scientific(abs(value)).split("e")[0].replace(".", ""))
