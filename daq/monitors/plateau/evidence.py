"""When a level is a plateau. The weaker its entry, the more it has to show afterwards."""

from daq.monitors.plateau.entry import SHALLOWEST_K
from daq.monitors.plateau.hold import DIRECTION, Hold, Site
from daq.monitors.plateau.shape import Shape, melts_by_raoult
from daq.monitors.plateau.trace import Curve

STABLE_S = 300.0  # times the cell's time_scale
_STABLE_K_PER_S = 0.005 / 3600
_SAME_METAL_K = 0.002  # a furnace does not come this close to the melt before it by chance
_STEEPEST_K = 0.01  # from 20 to 80 %, unless its entry leaves no doubt
_SANK_K = 0.0005
_RESTLESS = 2.5  # times the wander that a plateau is allowed when it begins


def method_shown(
    hold: Hold, body: Curve, shape: Shape, site: Site, *, melt_k: float | None, ran_out: bool
) -> str:
    """The method that the level has earned, if any. `melt_k` is that of a melt just before it."""
    if shape.unrest > 1:
        return hold.method
    entry = hold.entry
    likely = abs(hold.level_k) <= site.likely_k
    lasted = hold.lasted_s / max(entry.pace_s, 1e-9)
    sloped = lasted > 10 and shape.direction == DIRECTION.get(entry.kind)
    if not (entry.kind and shape.orderly and (entry.sharp or shape.spread_k < _STEEPEST_K)):
        shown = False
    elif entry.kind == "freeze":
        matches = melt_k is not None and abs(hold.level_k - melt_k) < _SAME_METAL_K + hold.spread_k
        if entry.sharp:
            shown = likely or sloped or ran_out
        elif ran_out:
            shown = sloped or (likely and hold.rolled_off)
        else:
            seen = entry.lowest_k is not None and hold.level_k - entry.lowest_k > SHALLOWEST_K
            shown = sloped and likely and seen and lasted > 40
        shown = lasted > 10 and (shown or matches)
    elif entry.sharp:
        shown = (likely and lasted > 4) or sloped
    else:
        rise = body.between(entry.start_s, entry.start_s + 0.8 * hold.lasted_s)
        shown = sloped and likely and ran_out and lasted > 20
        shown = shown or (shape.direction >= 0 and lasted > 6 and melts_by_raoult(rise))
    if shown:
        return entry.kind
    return "mean" if _is_stable(hold, shape, site) else hold.method


def method_borne_out(hold: Hold, shape: Shape | None, site: Site, *, ended_as_melt: bool) -> str:
    """The method that holds up with hindsight, if any."""
    if shape is None or hold.method == "mean":
        return hold.method
    furnace = shape.overshot > 0.1 or shape.unrest > (_RESTLESS if shape.orderly else 1)
    if hold.method == "melt":
        # A furnace can ramp to the point and stay there. Only a melt goes on rising, or runs off.
        sank = shape.slope_k_per_s < -3 * shape.u_slope_k_per_s and shape.spread_k > _SANK_K
        furnace = furnace or sank or not (ended_as_melt or shape.direction > 0)
    if furnace:
        return "mean" if shape.unrest <= 1 and _is_stable(hold, shape, site) else ""
    return hold.method


def _is_stable(hold: Hold, shape: Shape, site: Site) -> bool:
    limit = _STABLE_K_PER_S / site.time_scale
    return (
        site.kind == "triple"
        and abs(hold.level_k) <= site.stable_k
        and hold.lasted_s >= STABLE_S * site.time_scale
        and abs(shape.slope_k_per_s) - 2 * shape.u_slope_k_per_s < limit
        and shape.u_slope_k_per_s < limit
    )
