"""Seeded calibrations of made-up thermometers, and how well their fits' U covers the truth.

The true curves belong to no fitted family, and are built in other ways than the fit assumes.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.evaluation.fits import FitResult
from daq.thermometry import iec60751
from daq.thermometry.budget import combine
from daq.thermometry.fitting.compare import compare, model_names
from daq.thermometry.fitting.fit import fit_model
from daq.thermometry.fitting.points import Points
from daq.thermometry.reference import ratio

LOW_C = (-196, -80, -40, -20, 0, 0, 0)
HIGH_C = (0, 60, 100, 150, 200, 300, 420, 500, 660)


def _deviations(random, grade):
    """Separate deviation functions on each side of 0 °C, and a quartic that ITS-90 lacks."""
    b, c, d, cold_a, cold_b = grade * random.normal(0, [1.5e-5, 5e-6, 1e-6, 4e-6, 1e-5])

    def shift_k(t):
        wr, slope = ratio(t)
        x = wr - 1
        cold = x * (cold_a + cold_b * np.log(wr))
        return np.where(t < 0, cold, x * x * (b + x * (c + x * d))) / slope

    return shift_k


def _waves(random, grade):
    size_k, length_k = grade * random.uniform(0, 5e-4), random.uniform(300, 900)
    phase = random.uniform(0, 2 * np.pi)
    return lambda t: size_k * np.sin(2 * np.pi * t / length_k + phase)


def _towards_iec(random, grade):
    """Up to a twentieth of the way from the reference function to IEC 60751."""
    share = random.uniform(0, 0.01 * grade)

    def shift_k(t):
        wr, slope = ratio(t)
        return share * ((iec60751.r_ohm(t, 1 / 1.000039) - 1) / 0.9805 - (wr - 1)) / slope

    return shift_k


def _strain(random, grade):
    """A former that starts to grip the wire somewhere in the span."""
    slope, knee_c = grade * random.normal(0, 4e-6), random.uniform(-100, 400)
    return lambda t: slope * 40 * np.logaddexp(0, (t - knee_c) / 40)


def _leakage(random, grade):
    """Insulation that fails when hot, and Matthiessen's rule that fails when cold."""
    hot_k, cold_k = grade * random.exponential(1.5e-3), grade * random.normal(0, 1.5e-3)
    return lambda t: cold_k * np.exp(-(t + 196) / 70) - hot_k * np.exp((t - 660) / 110)


def _lumps(random, grade):
    sizes_k, centres_c = grade * random.normal(0, 5e-4, 4), random.uniform(-196, 660, 4)
    return lambda t: sum(
        k / (1 + ((t - c) / 90) ** 2) for k, c in zip(sizes_k, centres_c, strict=True)
    )


# The fit's constants were chosen with the first three in view, and the others only judge them.
SEEN = (_deviations, _waves, _towards_iec)
UNSEEN = (_strain, _leakage, _lumps)


class Calibration(NamedTuple):
    points: Points
    between_c: np.ndarray
    between_ohm: np.ndarray
    groups: dict


def calibration(random, families, states_u=True, roughness=1):
    alpha = random.uniform(0.00385, 0.003927)
    purity, family = alpha / 0.0039273, families[random.integers(len(families))]
    shift_k = family(random, roughness * (1 + 250 * (1 - purity)))
    low = random.choice(LOW_C)
    high = random.choice([t for t in HIGH_C if t >= low + 60])
    count, has_loop = int(random.integers(3, 13)), random.random() < 0.5
    t90_c = np.linspace(low, high, count)
    t90_c[1:-1] += random.uniform(-0.3, 0.3, count - 2) * (high - low) / (count - 1)
    if low < 0 < high:
        t90_c[1 + abs(t90_c[1:-1]).argmin()] = 0
    t90_c, loop_k = np.sort(t90_c), 0.0
    branch = np.ones(count)
    if has_loop:
        inner = [t for t in t90_c[1:-1] if t] or [(low + high) / 2]
        middle_c = min(inner, key=lambda t: abs(t - (low + high) / 2))
        if middle_c not in t90_c:
            t90_c, branch = np.sort([*t90_c, middle_c]), np.ones(count + 1)
        back = [middle_c, low] if random.random() < 0.7 else t90_c[-2::-1]
        t90_c, branch = np.append(t90_c, back), np.append(branch, -np.ones(len(back)))
        loop_k = random.uniform(1e-5, 1.5e-4) * (high - low)

    def r_ohm(t, rising):
        opening = np.sin(np.pi * (t - low) / (high - low))
        return 100 * (1 + purity * (ratio(t + shift_k(t) - rising * loop_k / 2 * opening)[0] - 1))

    u_mk = random.choice([0.5, 1, 2, 5]) * (1 + abs(t90_c) / 500)
    u_common_mk = random.choice([0, 1, 3]) * (1 + abs(t90_c) / 300)
    errors_mk = random.normal(0, u_mk) + random.normal() * u_common_mk
    points = Points(
        t90_c=t90_c + errors_mk / 1000,
        r_ohm=r_ohm(t90_c, branch),
        u_mk=u_mk if states_u else None,
        u_common_mk=u_common_mk,
    )
    between_c = random.uniform(low, high, 20)
    groups = {
        "family": family.__name__[1:],
        "alpha": "to 0.00389" if alpha < 0.00389 else "above 0.00389",
        "span": "from -196" if low < -100 else "to 660" if high > 420 else "middle",
        "temperatures": ("3 to 4", "5 to 7", "8 to 12")[(count > 4) + (count > 7)],
        "hysteresis": has_loop,
    }
    return Calibration(points, between_c, r_ohm(between_c, random.choice([-1, 1], 20)), groups)


class Outcome(NamedTuple):
    fits: int
    covered: float
    # The median U over the 95th percentile of the true errors, in the fifth where that is largest.
    # The values are sorted by U, since poor fits' large errors would hide good fits' large U.
    median_over_p95: float
    slack: float  # by what factor each U could shrink, and still cover 95 %
    far_out: float  # the share of fits that are anywhere out by over twice their U
    with_outlier: float
    implausible: float


def trial(seed, count, families, models_each=3, **kind):
    """An `Outcome` for each group. Each calibration gets the recommended model and some others."""
    random, found = np.random.default_rng(seed), defaultdict(list)
    for _ in range(count):
        points, between_c, between_ohm, groups = calibration(random, families, **kind)
        try:
            comparison = compare(points)
        except InputError:
            comparison = None
        offered = [c.solution.plan.name for c in comparison.ranking] if comparison else []
        # Models with no temperature to spare are not ranked, but users fit them too.
        others = offered + [name for name in model_names(points) if name not in offered]
        fitted = 0
        for name in _chosen(random, comparison, others):
            try:
                result = FitResult(fit_model(name, points, least_squares=True))
                converted = result.thermometer.convert(between_ohm)
            except InputError:
                # A model that no file can hold is ranked only if there is no other.
                assert name not in offered or all(c.plausible is None for c in comparison.ranking)
                continue
            if converted.terms["calibration"] is None or "budget-incomplete" in converted.flags:
                continue
            u_mk, _, k = combine(converted.terms, converted.dof)
            recommended = bool(comparison) and name == comparison.recommended
            named = comparison.outliers if recommended else result.fit.outliers
            flagged = "implausible" in result.thermometer.flags
            row = 1000 * abs(converted.t90_c - between_c), k * u_mk, named.any(), flagged
            spare = min(result.fit.solution.spare_temperatures, 3)
            of_fit = {"model": name.partition(":")[0], "spare": spare, "recommended": recommended}
            if not spare:
                of_fit["none spare"] = "its90" if name.startswith("its90") else "others"
            for group in [("all", ""), *groups.items(), *of_fit.items()]:
                found[group].append(row)
            if (fitted := fitted + 1) > models_each:
                break
    return {
        group: _outcome(rows)
        for group, rows in sorted(found.items(), key=lambda item: str(item[0]))
    }


def _chosen(random, comparison, names):
    first = [comparison.recommended] if comparison else []
    return first + [str(name) for name in random.permutation(names) if name not in first]


def _outcome(rows):
    errors_mk, expanded_mk, named, flagged = map(np.array, zip(*rows, strict=True))
    order = np.argsort(expanded_mk, axis=None)
    return Outcome(
        fits=len(rows),
        covered=float(np.mean(errors_mk <= expanded_mk)),
        median_over_p95=max(
            float(np.median(expanded_mk.flat[fifth]) / np.percentile(errors_mk.flat[fifth], 95))
            for fifth in np.array_split(order, 5)
        ),
        slack=float(1 / np.percentile(errors_mk / expanded_mk, 95)),
        far_out=float(np.mean((errors_mk > 2 * expanded_mk).any(axis=1))),
        with_outlier=float(named.mean()),
        implausible=float(flagged.mean()),
    )
