"""From blocks of samples to a resistance, with the terms of its budget in ohms."""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

from daq.reduction.sharing import STALE, UNSTEADY
from daq.settings.chain import Chain
from daq.thermometry.corrections import Extrapolation, extrapolate
from daq.thermometry.real import Real, dot, sqrt
from daq.thermometry.robust import Block, robust_means, total

SQRT_12 = 12**0.5
SHARED = "self_heating_shared"  # the term of a correction that several readings use
UNEVEN = "uneven_drift"  # a term only of those readings whose blocks show such a drift


class Resistance(NamedTuple):
    """A resistance at the chain's current, with the terms that its samples decide."""

    time_s: Real
    r_ohm: Real
    rise_ohm: Real | None  # self-heating at the first current, where two currents show it
    terms_ohm: dict[str, Real | None]  # None where nobody stated it
    dof: dict[str, Real]  # of the terms that rest on scatter
    flags: dict[str, Any]
    drift_error_ohm: Real  # the most that uneven drift may have put it off
    u_uneven_ohm: Real


class Raw(NamedTuple):
    """One cycle's samples as floats, or those of many as arrays."""

    start_s: Real
    blocks: Sequence[Block]
    lender: Sequence[Block] | None  # the cycle whose self-heating corrects a single block
    detail: str


def resistance(chain: Chain, raw: Raw) -> Resistance:
    means = robust_means(raw.blocks)
    result = own = extrapolate(means, chain.current_ma)
    if raw.lender:
        lent = extrapolate(robust_means(raw.lender), chain.current_ma)
        correction = lent.value - lent.levels[0].value
        result = lent._replace(elapsed_s=own.elapsed_s, value=own.value + correction)
    time_s = raw.start_s + result.elapsed_s
    # A bridge gives ratios, and one factor takes both them and their errors to ohms.
    ohm = chain.resistor.ohm_at(time_s) if chain.resistor else 1.0

    scatter = {"noise": own.levels}
    if chain.self_heating_every_s:
        # The result is X1 + g (X2 - X1), and the noise of the second part is common to all readings
        # that use it. In the two-current reading X1 is in both parts, which adds -2 g u²(X1).
        first, second = result.levels
        scatter[SHARED] = [first._replace(weight=second.weight), second]
        if not raw.lender:
            scatter["noise"] = [first._replace(weight=max(1 - 2 * second.weight, 1) ** 0.5)]
    shown, dof = {}, {}
    for name, levels in scatter.items():
        shown[name], dof[name] = _noise(chain, own._replace(levels=levels), ohm)
    kept, taken = total(mean.n for mean in means), sum(len(mean.kept) for mean in means)
    flags = {"stray-sample": kept < taken, UNSTEADY: raw.detail == UNSTEADY}
    if raw.lender and raw.detail == STALE:
        # In another place the self-heating may be twice as large, or next to none.
        shown[SHARED], dof[SHARED] = rss([correction]), inf
        flags[STALE] = True

    shown |= {"resolution": _resolution(chain, result), "instrument": _instrument(chain, result)}
    if result.rise is not None and result.levels[1].weight:
        percent = chain.u_current_ratio_percent
        shown["self_heating"] = percent and rss([result.per_current_ratio * (percent / 100)])
    return Resistance(
        time_s=time_s,
        r_ohm=result.value * ohm,
        rise_ohm=None if result.rise is None else result.rise * ohm,
        terms_ohm={name: None if u is None else u * ohm for name, u in shown.items()},
        dof=dof,
        flags=flags,
        drift_error_ohm=result.doubt * ohm,
        u_uneven_ohm=own.u_uneven * ohm,
    )


def resistor_term(chain: Chain, time_s: Real, r_ohm: Real) -> dict[str, Real | None]:
    """The standard resistor's term of the temperature, in ohms, if there is a resistor."""
    u_ohm = _u_instability_ohm if chain.resistor_cancels else u_resistor_ohm
    return {"resistor": u_ohm(chain, time_s, r_ohm)} if chain.resistor else {}


def u_resistor_ohm(chain: Chain, time_s: Real, r_ohm: Real) -> Real | None:
    """The standard resistor's share of u(R). None without one, or if it is not stated."""
    if chain.resistor is None or chain.resistor.u_ppm is None:
        return None
    return rss([chain.resistor.u_ppm * 1e-6 * r_ohm, _u_instability_ohm(chain, time_s, r_ohm)])


def _u_instability_ohm(chain: Chain, time_s: Real, r_ohm: Real) -> Real:
    """The part of the resistor's term that never cancels."""
    return chain.resistor.u_instability_ppm(time_s) * 1e-6 * r_ohm if chain.resistor else 0.0


def rss(parts: Sequence[Real]) -> Real:
    return sqrt(dot(parts, parts))


def _noise(chain: Chain, result: Extrapolation, ohm: Real) -> tuple[Real | None, Real]:
    """The noise that the samples show, or else the stated one, and its degrees of freedom."""
    if (shown := result.noise())[0] is not None:
        return shown
    if (u_ohm := chain.conditions.u_noise_ohm) is None:
        return None, inf
    volts = u_ohm * chain.excitations[0].current_ma
    pairs = zip(result.levels, chain.excitations, strict=False)
    return rss([lv.weight * lv.per_sample * volts / at.current_ma for lv, at in pairs]) / ohm, inf


def _resolution(chain: Chain, result: Extrapolation) -> Real | None:
    """A steady display rounds every sample alike, so this term does not average down."""
    parts = []
    for level, excitation in zip(result.levels, chain.excitations, strict=True):
        if excitation.resolution is None:
            return None
        parts.append(level.weight * excitation.resolution / SQRT_12)
    return rss(parts)


def _instrument(chain: Chain, result: Extrapolation) -> Real | None:
    """Errors common to both currents pass once. Two ranges each bring their own."""
    first, last = chain.excitations[0], chain.excitations[-1]
    if (first.range_ohm, first.mode) == (last.range_ohm, last.mode):
        shares = [(1.0, result.value, first)]
    else:
        pairs = zip(result.levels, chain.excitations, strict=True)
        shares = [(level.weight, level.value, excitation) for level, excitation in pairs]
    if any(at.u_gain is None and at.u_offset is None for _, _, at in shares):
        return None
    # Makers state one limit, a part of the reading plus a part of the range, so the two add.
    return rss([w * ((at.u_gain or 0.0) * x + (at.u_offset or 0.0)) for w, x, at in shares])
