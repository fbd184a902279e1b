"""The deviation functions: the 11 sub-ranges of ITS-90, and Moiseeva's beyond silver."""

import math
from dataclasses import dataclass

from daq.thermometry.fixed_points import POINTS_C
from daq.thermometry.real import Real, log, where
from daq.thermometry.reference import TPW_C


@dataclass(frozen=True)
class Subrange:
    """ΔW as a sum of coefficients times terms, in x = W - 1 and L = ln W.

    The terms are, in order: x to x^powers; x L if `cross`; L to each power in `logs`; and above
    the point `knee`, (W - W_knee)^knee_power.
    """

    name: str
    points: tuple[str, ...]  # that fix the coefficients, water aside
    coefficients: tuple[str, ...]
    powers: int
    cross: bool = False
    logs: range = range(0)
    knee: str | None = None
    knee_power: int = 2
    number: int | None = None  # NIST's and Fluke's
    # An approximation's largest known error: (from this t90 in °C up, so many mK).
    errors_mk: tuple[tuple[float, float], ...] = ()

    @property
    def span_c(self) -> tuple[float, float]:
        low, high = self.name.split("-")
        return 0.0 if low == "TPW" else POINTS_C[low], POINTS_C[high]

    @property
    def joint_c(self) -> float:
        """Sub-ranges that start at 0 °C use the upper reference function from there."""
        return 0.0 if self.name.startswith("TPW") else TPW_C

    def terms(self, w: Real, knee_w: Real) -> list[Real]:
        x = w - 1.0
        terms = _powers(x, self.powers)
        if self.cross:
            terms.append(x * log(w))
        if self.logs:
            terms += _powers(log(w), self.logs[-1])[self.logs[0] - 1 :]
        if self.knee:
            terms.append(_powers(where(w > knee_w, w - knee_w, 0.0), self.knee_power)[-1])
        return terms

    def slopes(self, w: Real, knee_w: Real) -> list[Real]:
        """The derivative of each term with respect to W."""
        x = w - 1.0
        slopes: list[Real] = [1.0, 2.0 * x, 3.0 * x * x][: self.powers]
        if self.cross:
            slopes.append(log(w) + x / w)
        if self.logs:
            below = [1.0, *_powers(log(w), self.logs[-1])]
            slopes += [n * below[n - 1] / w for n in self.logs]
        if self.knee:
            above = where(w > knee_w, w - knee_w, 0.0)
            slopes.append(self.knee_power * _powers(above, self.knee_power - 1)[-1])
        return slopes


def _powers(x: Real, highest: int) -> list[Real]:
    powers = [x]
    while len(powers) < highest:
        powers.append(powers[-1] * x)
    return powers


def _subrange(
    number: int, name: str, points: str, coefficients: str, logs: range = range(0)
) -> Subrange:
    names = tuple(coefficients.split())
    cross, knee = name == "Ar-TPW", "Al" if name == "TPW-Ag" else None
    powers = len(names) - len(logs) - cross - bool(knee)
    return Subrange(name, tuple(points.split()), names, powers, cross, logs, knee, number=number)


SUBRANGES = {
    subrange.name: subrange
    for subrange in (
        _subrange(1, "H2-TPW", "H2 H2_17 H2_20 Ne O2 Ar Hg", "a b c1 c2 c3 c4 c5", range(3, 8)),
        _subrange(2, "Ne-TPW", "H2 Ne O2 Ar Hg", "a b c1 c2 c3", range(1, 4)),
        _subrange(3, "O2-TPW", "O2 Ar Hg", "a b c1", range(2, 3)),
        _subrange(4, "Ar-TPW", "Ar Hg", "a b"),
        _subrange(5, "Hg-Ga", "Hg Ga", "a b"),
        _subrange(6, "TPW-Ag", "Sn Zn Al Ag", "a b c d"),
        _subrange(7, "TPW-Al", "Sn Zn Al", "a b c"),
        _subrange(8, "TPW-Zn", "Sn Zn", "a b"),
        _subrange(9, "TPW-Sn", "In Sn", "a b"),
        _subrange(10, "TPW-In", "In", "a"),
        _subrange(11, "TPW-Ga", "Ga", "a"),
    )
}


def _above_aluminium(top: str, last: str, power: int, *errors: tuple[str, float]) -> Subrange:
    errors_mk = tuple((POINTS_C[point], mk) for point, mk in errors)
    points, names = ("Sn", "Zn", "Al", last), ("a", "b", "c", "d")
    return Subrange(
        f"TPW-{top}", points, names, 3, knee="Al", knee_power=power, errors_mk=errors_mk
    )


def _two_points(top: str, knee: str | None, to_zinc_mk: float, above_mk: float) -> Subrange:
    errors_mk = (-math.inf, to_zinc_mk), (POINTS_C["Zn"], above_mk)
    powers = 1 if knee else 2
    return Subrange(f"TPW-{top}", ("Zn", top), ("a", "b"), powers, knee=knee, errors_mk=errors_mk)


# Moiseeva and Pokhodun, eqs. 1 to 3, with the largest error that they found in 13 thermometers.
# They do not say whether gold or copper fixes d in ΔW3 and ΔW4, so both are offered.
MOISEEVA: dict[str, tuple[Subrange, ...]] = {
    "moiseeva-0": (_above_aluminium("Cu", "Ag", 2, ("Ag", 6.1), ("Au", 13.0)),),
    "moiseeva-1": (_above_aluminium("Au", "Au", 2, ("Al", 3.5), ("Au", 13.0)),),
    "moiseeva-2": (_above_aluminium("Cu", "Cu", 2, ("Al", 7.0), ("Ag", 17.3)),),
    "moiseeva-3": tuple(_above_aluminium(top, top, 3, ("Al", 15.0)) for top in ("Au", "Cu")),
    "moiseeva-4": tuple(_above_aluminium(top, top, 4, ("Al", 27.0)) for top in ("Au", "Cu")),
    "moiseeva-5": (_two_points("Au", "Zn", 5.0, 25.0),),
    "moiseeva-6": (_two_points("Cu", "Zn", 5.0, 25.0),),
    "moiseeva-7": (_two_points("Au", None, 7.0, 20.0),),
    "moiseeva-8": (_two_points("Cu", None, 7.0, 20.0),),
}


def subranges_of(model: str) -> dict[str, Subrange]:
    """The sub-ranges open to `model`, by name."""
    return SUBRANGES | {subrange.name: subrange for subrange in MOISEEVA.get(model, ())}


def find_subrange(model: str, name: str | int) -> Subrange | None:
    return subranges_of(model).get(subrange_name(name) or "")


NAMES = [*SUBRANGES, *dict.fromkeys(s.name for forms in MOISEEVA.values() for s in forms)]
BY_NUMBER = {str(subrange.number): name for name, subrange in SUBRANGES.items()}
_BY_SPELLING = BY_NUMBER | {name.lower(): name for name in NAMES}


def subrange_name(spelling: str | int) -> str | None:
    """From its number, or its name in any letter case and with H2O for TPW."""
    return _BY_SPELLING.get(str(spelling).strip().lower().replace("h2o", "tpw"))
