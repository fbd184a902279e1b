"""What a level looks like while it lasts: its undisturbed part, and the marks of impurity."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from daq.monitors.plateau.trace import MAD_TO_SIGMA, Curve, Mask, last_true
from daq.thermometry.real import Array

GROUPS = 12  # of residuals, whose means show whether the noise averages down
_GRID = 160
_WINDOWS = (np.arange(_GRID)[:, None] + np.arange(-_GRID // 8, _GRID // 8 + 1)).clip(0, _GRID - 1)
_CALM_K = 0.001  # a plateau wanders less than this; most furnaces wander more


class Shape(NamedTuple):
    level_k: float
    spread_k: float  # from 20 to 80 % of the time
    unrest: float  # its wander, over the most that a plateau may have
    orderly: bool  # it neither overshoots nor moves the wrong way
    overshot: float  # the share of its readings that lie above the rest, in its first half
    direction: int  # 1 or -1 if it moves steadily, as impurities make a melt or a freeze do
    drift_k_per_s: float  # over the later half
    slope_k_per_s: float  # from 20 to 80 %
    u_slope_k_per_s: float


def middle_of(values: Array) -> float:
    """The median, at a tenth of NumPy's overhead."""
    return float(np.sort(values)[len(values) // 2])


def solve(curve: Curve, *columns: Array) -> tuple[Array, Array]:
    """Least squares for a constant and `columns`: coefficients, and residuals per reading."""
    root = np.sqrt(curve.n)
    design = np.column_stack([np.ones_like(root), *columns]) * root[:, None]
    coefficients = np.linalg.lstsq(design, curve.y * root)[0]
    return coefficients, curve.y * root - design @ coefficients


def slope(curve: Curve) -> float:
    lever_s = curve.t - curve.n @ curve.t / curve.n.sum()
    return float((curve.n * lever_s) @ (curve.y - curve.y[0]) / (curve.n @ lever_s**2))


def scatter(curve: Curve) -> float:
    """The noise of one reading, from how each bin stands against its two neighbours."""
    if len(curve.t) < 3:
        return 0.0
    t, y, n = curve[:3]
    share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    bend = y[1:-1] - y[:-2] - share * (y[2:] - y[:-2])
    variance = 1 / n[1:-1] + (1 - share) ** 2 / n[:-2] + share**2 / n[2:]
    return MAD_TO_SIGMA * middle_of(abs(bend) / np.sqrt(variance))


def correlation(curve: Curve, residuals: Array, variance: float) -> float:
    """By what factor the residuals average down less than independent readings would."""
    if len(residuals) < 2 * GROUPS:
        return 1.0
    group = ((np.cumsum(curve.n) - curve.n / 2) * GROUPS / curve.n.sum()).astype(int)
    sums = np.bincount(group, residuals * np.sqrt(curve.n))
    counts = np.maximum(np.bincount(group, curve.n), 1)
    ratio = float(np.sum(sums * sums / counts) / (GROUPS - 3) / variance)
    return ratio if ratio > 2 else 1.0


def undisturbed(curve: Curve, level_k: float, band_k: float, step_k: float) -> Curve:
    """Leave out dips and spikes, each with the tail in which the thermometer recovers."""
    keep = abs(curve.y - level_k) <= band_k
    if keep.sum() < 5:
        return curve.part(keep)
    inside = keep
    for _ in range(2):
        kept = curve.part(keep)
        # A running median follows any monotonic curve exactly, and ignores what is brief.
        grid = kept.quantiles(np.linspace(0, 1, _GRID))
        baseline = np.sort(kept.y[grid][_WINDOWS], axis=1)[:, _GRID // 8]
        signed_k = curve.y - np.interp(curve.t, kept.t[grid], baseline)
        off_k = abs(signed_k)
        spread_k = np.ptp(baseline[_GRID // 5 : -_GRID // 5])
        noise_k = max(scatter(kept), MAD_TO_SIGMA * middle_of(off_k[keep]), step_k / 2)
        limit_k = 5 * noise_k + spread_k / 10
        # The top of a freeze does stand above the median, and so do the steep ends differ from it.
        stray = (signed_k < -limit_k) | (signed_k > limit_k + spread_k / 2)
        stray = stray & (curve.t > kept.t[grid[2]]) & (curve.t < kept.t[grid[-3]]) | ~inside
        keep = ~stray
        edges = np.flatnonzero(np.diff(stray, prepend=False, append=False))
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if start and stop < len(keep):
                keep &= ~_tail(curve, off_k, start, stop, limit_k)
        if keep.sum() < max(5, inside.sum() // 5):
            return curve.part(inside)
        if (keep == inside).all():
            break
    return curve.part(keep)


def _tail(curve: Curve, off_k: Array, start: int, stop: int, limit_k: float) -> Mask:
    """Five more time constants, at the rate at which the disturbance was dying away."""
    last = start + (last_true(off_k[start:stop] > limit_k) or 0)
    high = last_true(off_k[start:last] > min(10 * off_k[last], off_k[start:stop].max() * 0.7))
    if high is None:
        return np.zeros(len(curve.t), bool)
    decay = np.log(max(off_k[start + high] / off_k[last], 2.0))
    tau_s = (curve.t[last] - curve.t[start + high]) / decay
    end_s = curve.t[last] + tau_s * (5 + np.log(max(off_k[last] / limit_k, 1.0)))
    end_s = min(end_s, curve.t[last] + 5 * (curve.t[last] - curve.t[start - 1]))
    return np.asarray((curve.t >= curve.t[last]) & (curve.t < end_s))


def describe(
    body: Curve, whole: Curve, kind: str, step_k: float, most_noise_k: float
) -> Shape | None:
    """Sum up `body`, the undisturbed part of `whole`, if there is enough of it."""
    cuts = body.quantiles(np.array([0.2, 0.4, 0.6, 0.8])) if len(body.t) >= 4 else None
    if cuts is None or cuts[-1] - cuts[0] < 2:
        return None
    noise_k = max(min(scatter(body), most_noise_k), step_k / 2)

    thirds = [body.part(slice(a, max(b, a + 1))) for a, b in pairwise(cuts)]
    means = np.array([third.mean() for third in thirds])
    first, second = np.diff(means)
    spread_k = float(1.5 * np.ptp(means))
    middle = body.part(slice(cuts[0], cuts[-1] + 1))
    x = (middle.t - middle.t[0]) / (np.ptp(middle.t) or 1.0)
    residuals = solve(middle, x, x * x)[1]
    spare = max(len(x) - 3, 1)
    wander_k = float(np.sqrt(residuals @ (residuals / middle.n) / spare))
    variance = max(noise_k**2, float(residuals @ residuals / spare))
    inflation = correlation(middle, residuals, variance)
    rough_k = (variance * inflation) ** 0.5
    u_k = rough_k * (2 / min(third.n.sum() for third in thirds)) ** 0.5
    # An exponential dies away. In 1/F, a melt's rise slows only to a half, a freeze's fall grows.
    rising = first > 3 * u_k and second > max(2 * u_k, 0.25 * first)
    falling = first + second < -5 * u_k and first < 0 and second < min(0.7 * first + u_k, -u_k)

    steady = inflation == 1 or spread_k > 6 * wander_k

    # Metal cannot carry the temperature past its liquidus, as a controller does.
    allowed_k = _CALM_K + 6 * noise_k
    early = whole.between(whole.t[0], middle.t[len(x) // 2])
    overshot = early.n[early.y > means.max() + allowed_k + min(spread_k, 5 * _CALM_K)].sum()
    against_k = max(first, second) if kind == "freeze" else -min(first, second)
    return Shape(
        level_k=body.median(),
        spread_k=spread_k,
        unrest=wander_k / (_CALM_K + 2 * noise_k + min(spread_k / 10, 2 * _CALM_K)),
        orderly=bool(overshot <= 2 and against_k < allowed_k),
        overshot=float(overshot / whole.n.sum()),
        direction=int(rising) - int(falling) if steady else 0,
        drift_k_per_s=slope(body.part(slice(cuts[1], None))),
        slope_k_per_s=slope(middle),
        u_slope_k_per_s=float(rough_k * np.sqrt(12 / middle.n.sum()) / np.ptp(middle.t)),
    )


def melts_by_raoult(curve: Curve) -> bool:
    """Whether a rise is the hyperbola of 1/F, as in a melt too impure to start with a corner."""
    if len(curve.t) < 12 or curve.y[-1] - curve.y[0] < 20 * scatter(curve):
        return False
    x = (curve.t - curve.t[0]) / np.ptp(curve.t)
    scales = np.geomspace(0.002, 0.5, 16)

    def misfit(*columns: Array) -> float:
        residuals = solve(curve, *columns)[1]
        return float(residuals @ residuals)

    hyperbola = min(misfit(1 / (x + s), np.log(x + s)) for s in scales)
    if hyperbola > curve.n.sum() * (np.ptp(curve.y) / 100) ** 2 + 2 * len(x) * scatter(curve) ** 2:
        return False
    settling = min(
        misfit(np.exp(-x / s), np.exp(-x / s / lag), x) for s in scales for lag in (3, 12, 50)
    )
    return settling > 2 * hyperbola + 30 * scatter(curve) ** 2
