"""Weighted linear least squares, as a matrix that can be applied to any error."""

import numpy as np

from daq.errors import InputError
from daq.thermometry.real import Array


def estimator(design: Array, weights: Array) -> Array:
    """The matrix that takes observations to the parameters that fit them best.

    `weights` multiply residuals, not their squares. Scaled columns and a singular value
    decomposition keep the digits that the normal equations would lose.
    """
    weighted = design * weights[:, np.newaxis]
    sizes = np.linalg.norm(weighted, axis=0)
    if not np.isfinite(sizes).all():
        raise InputError("the points are too far from any curve of this model")
    if sizes.all() and len(design) >= len(sizes):
        left, singular, right = np.linalg.svd(weighted / sizes, full_matrices=False)
        if singular[-1] > 1e-11 * singular[0]:
            return np.asarray((right.T / singular) @ left.T * weights / sizes[:, np.newaxis])
    raise InputError(f"the points do not determine all {len(sizes)} parameters")
