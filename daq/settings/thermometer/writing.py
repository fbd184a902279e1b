"""A fit as a thermometer file."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tomlkit

from daq.files.writing import new_file
from daq.records import Json
from daq.settings.thermometer.keys import MAX_FLAGS
from daq.thermometry.deviation import Deviation
from daq.thermometry.explicit import Polynomial
from daq.thermometry.fitting.fit import Fit


def thermometer_table(fit: Fit, serial: str, current_ma: float) -> Json:
    """What `build_thermometer` takes."""
    solution, uncertainty, plan = fit.solution, fit.uncertainty, fit.solution.plan
    table: Json = {"serial": serial, "model": plan.model, "current_ma": current_ma}
    ranges = []
    for curve, part in zip(solution.curves, plan.parts, strict=True):
        keys: Json = {"valid_c": list(part.span_c)}
        values, columns = dict(zip(curve.names, curve.parameters, strict=True)), part.columns
        if isinstance(curve, Deviation):
            table["r_tpw_ohm"] = curve.r_tpw_ohm
            keys = {"subrange": curve.subrange.name} | ({} if plan.at_fixed_points else keys)
            if uncertainty.covariance is None or not uncertainty.includes_r_tpw:
                del values["r_tpw_ohm"]
                columns = columns[1:]
        elif isinstance(curve, Polynomial):
            values = {"centre_c": curve.centre_c, "scale_k": curve.scale_k}
            keys["coefficients_ohm"] = list(curve.parameters)
        elif part.span_c[0] >= 0:
            del values["c"]
            columns = columns[:-1]
        keys |= values
        if uncertainty.covariance is not None:
            keys["covariance"] = uncertainty.covariance[np.ix_(columns, columns)].tolist()
        ranges.append(keys)
    if uncertainty.dof is not None:
        table["dof_calibration"] = round(uncertainty.dof, 1)
    if uncertainty.scatter_only:
        table["scatter_only"] = True
    if flags := fit.flags:
        table["flags"] = flags[:MAX_FLAGS]
    profiles = {
        key: [[round(t90_c, 5), float(f"{u_mk:.3g}")] for t90_c, u_mk in rows.tolist()]
        for key, rows in (
            ("u_misfit_mk", uncertainty.misfit_mk),
            ("u_hysteresis_mk", uncertainty.returns.u_hysteresis_mk),
        )
        if rows is not None
    }
    if "r_tpw_ohm" in table:
        return table | profiles | {"range": ranges}
    return table | ranges[0] | profiles


def thermometer_text(table: Json, fit: Fit) -> str:
    solution = fit.solution
    sfe = "" if solution.sfe_mk is None else f", SFE {solution.sfe_mk:.3g} mK"
    document = tomlkit.document()
    fitted = f"{solution.plan.name} to {solution.kept.sum()} points{sfe}"
    document.add(tomlkit.comment(f"Fitted by t90daq: {fitted}."))
    if dropped := solution.points.t90_c[~solution.kept].tolist():
        listed = ", ".join(f"{t:g}" for t in dropped)
        document.add(tomlkit.comment(f"Left out as outliers: {listed} °C."))
    document.update(_laid_out(table))
    return tomlkit.dumps(document)


def _laid_out(table: Json) -> Json:
    """`table` with each of its matrices set to print a row a line."""
    laid_out = dict(table)
    for key, value in table.items():
        if key == "range":
            laid_out[key] = [_laid_out(keys) for keys in value]
        elif isinstance(value, list) and value and isinstance(value[0], list):
            laid_out[key] = tomlkit.array().multiline(True)
            laid_out[key].extend(value)
    return laid_out


def write_new(files: dict[Path, str], overwrite: bool) -> None:
    """Each file appears whole or not at all, and none does if one is in the way."""
    with ExitStack() as stack:
        for path, text in files.items():
            draft = new_file(path, overwrite=overwrite, advice="give --force to replace it")
            stack.enter_context(draft).write_text(text, encoding="utf-8")
