"""From a thermometer file to a `Thermometer`, or to a message that names what is wrong."""

import hashlib
import json
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.settings.thermometer.common import Built, at
from daq.settings.thermometer.explicit import build_cvd, build_nominal, build_polynomial
from daq.settings.thermometer.its90 import R0_ADVICE, build_its90
from daq.settings.thermometer.keys import (
    Calibrated,
    Common,
    CvdKeys,
    Its90Keys,
    NominalKeys,
    PolynomialKeys,
    RangeKeys,
)
from daq.settings.toml import nearest, read_toml, validate
from daq.thermometry import plausibility
from daq.thermometry.explicit import CVD_MODELS, POLYNOMIAL_ORDERS
from daq.thermometry.subranges import MOISEEVA
from daq.thermometry.thermometer import Thermometer

_MODELS: dict[str, tuple[type[Common], Callable[[Any], Built]]] = {
    **dict.fromkeys(["its90", *MOISEEVA], (Its90Keys, build_its90)),
    **dict.fromkeys(CVD_MODELS, (CvdKeys, build_cvd)),
    **dict.fromkeys(POLYNOMIAL_ORDERS, (PolynomialKeys, build_polynomial)),
    "iec60751": (NominalKeys, build_nominal),
}
FLAGGED = "Its calibration, and so every value, is flagged"
_SCATTER_ONLY = (
    "Its calibration uncertainty rests on the scatter of the points alone, and leaves out that of "
    "the reference: fit again with a column u_common_mk."
)


def load_thermometer(path: str | PathLike[str]) -> Thermometer:
    """Read a thermometer file. Raises InputError, which names the key and the cause."""
    return build_thermometer(read_toml(Path(path)), path)


def build_thermometer(table: Mapping[str, Any], file: object) -> Thermometer:
    """`table` is the file's content, as read from TOML or kept as JSON."""
    with at(file):
        schema, build = _model(table)
    keys = validate(schema, table, file)
    with at(file):
        built = build(keys)
        if keys.date and keys.due and keys.due < keys.date:
            raise InputError(f"due: {keys.due} is before the date of calibration, {keys.date}")
    objections = [
        objection
        for each in built.ranges
        for objection in plausibility.objections(each.curve, each.span_c, each.inputs.errors)
    ]
    warnings = [objection.sentence for objection in objections] + built.warnings
    dof, flags = {}, ["implausible"] * any(objection.implausible for objection in objections)
    if isinstance(keys, Calibrated):
        stated = {"calibration": keys.dof_calibration, "model": keys.dof_misfit}
        stated["r_tpw"] = keys.dof_calibration if built.shares_r_tpw else None
        dof = {term: value for term, value in stated.items() if value and term in built.keys}
        flags += ["scatter-only"] * keys.scatter_only + keys.flags
        warnings += [_SCATTER_ONLY] * keys.scatter_only
        if keys.flags:
            warnings.append(f"{FLAGGED} {', '.join(keys.flags)}.")
    return Thermometer(
        serial=keys.serial,
        model=keys.model,
        current_ma=keys.current_ma,
        calibration=f"{keys.serial}@{_digest(keys)}",
        extrapolate_k=keys.extrapolate_k,
        r_tpw_ohm=built.r_tpw_ohm,
        ranges=tuple(built.ranges),
        keys=built.keys | {"drift": "u_drift_mk"},
        dof=dof,
        flags=tuple(dict.fromkeys(flags)),
        r_tpw_resistor=keys.r_tpw_resistor,
        max_current_ma=keys.max_current_ma,
        certificate=keys.certificate,
        date=keys.date,
        due=keys.due,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _model(table: Mapping[str, Any]) -> tuple[type[Common], Callable[[Any], Built]]:
    model = table.get("model")
    if not isinstance(model, str) or model not in _MODELS:
        cause = "this key is required" if model is None else f"{model!r:.60} is unknown"
        raise InputError(f"model: {cause}; {nearest(str(model or ''), list(_MODELS))}")
    schema, build = _MODELS[model]
    if schema is Its90Keys and "r0_ohm" in table:
        raise InputError(f"r0_ohm: {model} takes r_tpw_ohm, not R0. {R0_ADVICE}")
    if "r0_ohm" in schema.model_fields and "r_tpw_ohm" in table:
        raise InputError(f"r_tpw_ohm: {model} takes r0_ohm, the resistance at 0 °C. {R0_ADVICE}")
    if schema is Its90Keys and isinstance(table.get("range"), Mapping):
        raise InputError("range: write [[range]], with double brackets")
    # Whatever is typed at the end of the file lands in its last range.
    last = ranges[-1] if isinstance(ranges := table.get("range"), list) and ranges else {}
    for key in last if isinstance(last, Mapping) else ():
        if key in schema.model_fields and key not in RangeKeys.model_fields:
            raise InputError(f"{key}: this belongs above the first [[range]]")
    return schema, build


def _digest(keys: Common) -> str:
    """Keys at their default stay out, so that a later release's new keys change no digest."""
    content = keys.model_dump(mode="json", exclude_defaults=True)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:6]
