"""Self-heating, from two currents (CCT/08-19, section 8.4)."""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

from daq.thermometry.budget import combine
from daq.thermometry.real import Real, dot, sqrt, where
from daq.thermometry.robust import Mean, Residuals

# A variance ratio that noise alone seldom gives, even with three samples in a block.
SIGNIFICANT = 100


class Level(NamedTuple):
    """What the instrument shows at one current, and its share in the result."""

    value: Real
    weight: float
    u_noise: Real | None  # single samples do not show their noise
    dof: Real
    per_sample: Real  # u_noise as a fraction of one sample's noise


class Extrapolation(NamedTuple):
    elapsed_s: Real
    levels: Sequence[Level]
    value: Real
    rise: Real | None  # self-heating at the first current, in the unit of the samples
    per_current_ratio: Real  # the change of `value` per relative error of I2 / I1
    doubt: Real = 0.0  # how far off it may be because the drift was plainly not linear
    u_uneven: Real = 0.0  # the same as a standard uncertainty, and from weaker evidence

    def noise(self) -> tuple[Real | None, Real]:
        """The noise of `value` and its degrees of freedom. The weights amplify it."""
        terms, dof = {}, {}
        for name, level in zip("12", self.levels, strict=False):
            if level.u_noise is None:
                return None, 1.0
            terms[name], dof[name] = level.weight * level.u_noise, level.dof
        return combine(terms, dof)[:2]


def extrapolate(means: Sequence[Mean], to_ma: float) -> Extrapolation:
    """Take blocks at I1, I2, I1 to the current `to_ma`. A single block stays as it is."""
    if len(means) == 1:
        only = means[0]
        level = _level(means, [only.residuals(0.0)], [1.0], 1.0)
        return Extrapolation(only.elapsed_s, [level], only.value, None, 0.0)

    before, middle, after = means
    first_ma2, second_ma2 = before.block.current_ma**2, middle.block.current_ma**2
    weight = (to_ma**2 - first_ma2) / (second_ma2 - first_ma2)
    # The line through the two I1 blocks, read at the time of the I2 block, cancels linear drift.
    took_s = after.elapsed_s - before.elapsed_s
    span_s = where(took_s > 0, took_s, inf)  # a coarse clock may show no time passing at all
    slope_per_s = (after.value - before.value) / span_s
    share = 0.5 + (middle.elapsed_s - (before.elapsed_s + after.elapsed_s) / 2) / span_s
    residuals = [mean.residuals(slope_per_s) for mean in means]
    first = _level([before, after], residuals[::2], [1 - share, share], 1 - weight)
    second = _level([middle], residuals[1:2], [1.0], weight)

    step = second.value - first.value
    uneven_per_s, is_likely, is_plain = _unexplained_slope(means, residuals)
    limit = abs(first.weight) * took_s / 2 * uneven_per_s
    return Extrapolation(
        elapsed_s=middle.elapsed_s,
        levels=[first, second],
        value=first.value + weight * step,
        rise=step * (first_ma2 / (second_ma2 - first_ma2)),
        per_current_ratio=-step * (weight * 2 * second_ma2 / (second_ma2 - first_ma2)),
        doubt=where(is_plain, limit, 0.0),
        u_uneven=where(is_likely | is_plain, limit / 3**0.5, 0.0),
    )


def _unexplained_slope(
    means: Sequence[Mean], residuals: Sequence[Residuals]
) -> tuple[Real, Any, Any]:
    """How much the blocks' own slopes differ from the common one, and whether that is likely,
    and whether it is plain, to be more than noise."""
    explained: Real = 0.0
    scatter: Real = 0.0
    dof: Real = 0.0
    for mean, each in zip(means, residuals, strict=True):
        ma2, step = mean.block.current_ma**2, mean.block.resolution
        explained = explained + ma2 * each.explained
        scatter = scatter + ma2 * (each.squares - each.explained + step * step)
        dof = dof + (mean.n - 2)
    slopes = [each.slope_per_s for each in residuals]
    per_dof = 1 / where(dof > 0, dof, 1.0)
    # Near the 99.9 % point of F(3, dof), from 4 degrees of freedom up.
    seldom = 6 + per_dof * (50 + per_dof * per_dof * 2400)
    likely, plain = (
        (dof > 0) & (explained * dof > ratio * len(means) * scatter)
        for ratio in (seldom, SIGNIFICANT)
    )
    return sqrt(dot(slopes, slopes) / len(slopes)), likely, plain


def _level(
    means: Sequence[Mean], residuals: Sequence[Residuals], shares: Sequence[Real], weight: float
) -> Level:
    """Blend blocks at one current, and pool their scatter about the common drift."""
    value: Real = 0.0
    scatter: Real = 0.0
    dof: Real = 0.0
    blend: Real = 0.0
    for mean, each, share in zip(means, residuals, shares, strict=True):
        value = value + share * mean.value
        scatter = scatter + each.squares
        dof = dof + (mean.n - 1)
        blend = blend + share * share / mean.n
    repeated = any(len(mean.kept) > 1 for mean in means)
    return Level(value, weight, sqrt(blend * scatter / dof) if repeated else None, dof, sqrt(blend))
