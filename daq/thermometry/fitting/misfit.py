"""The equation's own error along the curve: what is known of platinum, and what residuals add.

The thermometer is taken to be a standard shape plus a departure of unknown size. Each hypothesis
of shape, kind and size is weighted by how well it explains the residuals (Bayes's theorem). The
result is the root mean square error over all of them, which is a standard uncertainty with k = 2.
"""

import math

import numpy as np

from daq.thermometry.fitting import platinum
from daq.thermometry.fitting.solution import Solution
from daq.thermometry.real import Array
from daq.thermometry.reference import ZERO_C_K

# The departure's size, in units of the usual one. Its prior is Student's t with three degrees of
# freedom, whose long tail lets residuals overrule it.
_SIZES = 2.0 ** np.arange(-2, 12.1, 0.5)
_CHANCES = _SIZES / (2 + _SIZES**2) ** 2
# The odds that the departure is no smooth curve, but scatter beyond what the points state. They
# are even where the points state none.
_CHANCE_OF_SCATTER = 0.1
_LEAST_U_K = 1e-6
_NODES = 120  # equally spaced in T, and as many again in ln T, since platinum bends most when cold
_TOLERANCE = 0.05  # of the straight lines between the rows that are kept


def misfit_table(solution: Solution, errors_k: Array, u_own_k: Array) -> Array:
    """Rows of t90 in °C and the standard uncertainty in mK, to be joined by straight lines.

    `errors_k` has a column for each known error of the points, and `u_own_k` is their own scatter.
    """
    points, nodes_c = solution.points, _nodes_c(solution)
    carried = solution.at(solution.r_ohm(nodes_c), nodes_c).design @ solution.gain
    # Repeats share the equation's error, so only their mean tests the curve.
    members = points.temperatures(solution.counted)
    weights = members / solution.scales_k[:, np.newaxis] ** 2
    means = (weights / weights.sum(axis=0)).T
    tests = solution.contrasts(means)
    noise = tests @ errors_k
    whiten = np.linalg.inv(np.linalg.cholesky(noise @ noise.T + _LEAST_U_K**2 * np.eye(len(tests))))
    tests = whiten @ tests

    smooth = platinum.departures_k(solution, np.concatenate([points.t90_c, nodes_c]))
    at_points, at_nodes = np.split(smooth, [len(points)])
    kinds = [(1.0, at_points, at_nodes, np.zeros(len(nodes_c)))]
    if len(tests):
        # Scatter may be the thermometer's own, and so comes back in use.
        order = np.argsort(means @ points.t90_c)
        in_use_k = np.interp(nodes_c, (means @ points.t90_c)[order], (means @ u_own_k)[order])
        rough = np.hstack([at_points, members * u_own_k[:, np.newaxis]])
        padded = np.pad(at_nodes, [(0, 0), (0, members.shape[1])])
        kinds.append((1.0 if points.u_mk is None else _CHANCE_OF_SCATTER, rough, padded, in_use_k))

    log_weights, squares = [], []
    shapes, miss_k = platinum.shapes(solution, nodes_c), solution.miss_k
    for chance, on_points, on_nodes, in_use_k in kinds:
        on_curve = on_nodes - carried @ on_points
        axes, seen, sources = np.linalg.svd(tests @ on_points, full_matrices=False)
        shown = on_curve @ sources.T
        unseen = (np.sum(on_curve**2, axis=1) - np.sum(shown**2, axis=1)).clip(0) + in_use_k**2
        variances = _SIZES[:, np.newaxis] ** 2
        spread = 1 + variances * seen**2
        left = variances * unseen + (variances / spread) @ shown.T**2
        for shape in shapes:
            found = tests @ (miss_k - shape.miss_k)
            along = axes.T @ found
            chi2 = np.sum((found - axes @ along) ** 2) + np.sum(along**2 / spread, axis=1)
            prior = np.log(shape.chance * chance * _CHANCES)
            log_weights.append(prior - (chi2 + np.log(spread).sum(axis=1)) / 2)
            bias_k = shape.error_k + (variances * seen * along / spread) @ shown.T
            squares.append(bias_k**2 + left)
    posterior = np.exp(np.concatenate(log_weights) - np.max(log_weights))
    u_mk = 1000 * np.sqrt(np.average(np.concatenate(squares), axis=0, weights=posterior))
    return _thinned(np.stack([nodes_c, u_mk], axis=1))


def _nodes_c(solution: Solution) -> Array:
    low, high = solution.plan.span_c
    cold_c = np.geomspace(low + ZERO_C_K, high + ZERO_C_K, _NODES) - ZERO_C_K
    inner_c = np.concatenate([np.linspace(low, high, _NODES), cold_c])
    places = 2 - math.floor(math.log10((high - low) / 10))
    inner_c = np.unique(inner_c.round(places))
    return np.concatenate([[low], inner_c[1:-1], [high]])


def _thinned(rows: Array) -> Array:
    """As few rows as still give the others by interpolation: the worst is put back each time."""
    t90_c, u_mk = rows.T
    allowed_mk = _TOLERANCE * np.maximum(u_mk, u_mk.mean() / 2)
    kept = np.isin(t90_c, t90_c[[0, -1]])
    while (off := abs(np.interp(t90_c, t90_c[kept], u_mk[kept]) - u_mk) / allowed_mk).max() > 1:
        kept[off.argmax()] = True
    return rows[kept]
