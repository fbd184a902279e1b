"""A unit against the nominal sensor of IEC 60751."""

from daq.records import Json
from daq.thermometry import iec60751

CLASSES = ("AA", "A", "B", "C")
RULE = (
    "pass if |error| + U is within the tolerance, fail if |error| − U is beyond it, "
    "and otherwise undecided"
)
_SPAN_C = (-200.0, 850.0)
_USUAL_OHM = (100.0, 200.0, 500.0, 1000.0)
_NEAR = 0.1  # a resistance this far from the nominal one, relatively, is another kind of sensor


def ohm_per_k(r_ohm: float, t90_c: float) -> float:
    """The slope of any platinum sensor that has this resistance at this temperature, to 3 %."""
    t = min(max(t90_c, _SPAN_C[0]), _SPAN_C[1])
    return float(r_ohm * (iec60751.r_ohm(t + 0.5) - iec60751.r_ohm(t - 0.5)) / iec60751.r_ohm(t))


def is_unlike(r_ohm: float, t90_c: float, nominal_ohm: float | None) -> bool:
    """Whether no platinum sensor of this nominal resistance reads so at this temperature."""
    if nominal_ohm is None or not _SPAN_C[0] <= t90_c <= _SPAN_C[1]:
        return False
    return abs(r_ohm / float(iec60751.r_ohm(t90_c, nominal_ohm)) - 1) > _NEAR


def judge(
    r_ohm: float,
    t90_c: float,
    expanded_mk: float,
    nominal_ohm: float | None,
    element: iec60751.Element,
) -> Json:
    """The unit's error as a nominal sensor and its verdicts, or nothing if it is no such sensor."""
    if not _SPAN_C[0] <= t90_c <= _SPAN_C[1]:
        return {}
    r0_ohm = r_ohm / float(iec60751.r_ohm(t90_c, 1.0))
    nominal_ohm = nominal_ohm or min(_USUAL_OHM, key=lambda usual: abs(r0_ohm / usual - 1))
    if is_unlike(r_ohm, t90_c, nominal_ohm):
        return {}
    indicated_c = t90_c
    for _ in range(5):  # Newton's method
        guess_ohm = float(iec60751.r_ohm(indicated_c, nominal_ohm))
        indicated_c += (r_ohm - guess_ohm) / ohm_per_k(guess_ohm, indicated_c)
    error_mk = 1000 * (indicated_c - t90_c)
    verdicts = {name: _verdict(name, element, t90_c, error_mk, expanded_mk) for name in CLASSES}
    return {
        "nominal_ohm": nominal_ohm,
        "nominal_error_mk": error_mk,
        "class": next((name for name in CLASSES if verdicts[name] == "pass"), None),
        "classes": verdicts,
    }


def _verdict(
    name: str, element: iec60751.Element, t90_c: float, error_mk: float, expanded_mk: float
) -> str | None:
    low_c, high_c = iec60751.span_c(name, element)
    # A bath that is set to the end of a span lands a little to one side of it.
    if not low_c - 0.5 <= t90_c <= high_c + 0.5:
        return None
    tolerance_mk = 1000 * iec60751.tolerance_k(name, t90_c)
    if abs(error_mk) + expanded_mk <= tolerance_mk:
        return "pass"
    return "fail" if abs(error_mk) - expanded_mk > tolerance_mk else "undecided"
