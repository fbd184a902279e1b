"""One piece of code for a float and for an array, with the same result to the bit.

A reading that is reprocessed in bulk must equal the one that was taken live. So the maths uses
only + - * /, these helpers and fixed numbers of iterations: no `**`, `sum` or matrix product.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Real: TypeAlias = float | Array
Truth: TypeAlias = bool | NDArray[np.bool_]

# The few arrays that a block needs at once then stay in the processor's cache.
_BLOCK = 16_000


def where(condition: Truth, a: Real, b: Real) -> Real:
    if isinstance(condition, np.ndarray):
        return np.where(condition, a, b)
    return a if condition else b


def sqrt(x: Real) -> Real:
    if isinstance(x, np.ndarray):
        return np.sqrt(x)
    return math.sqrt(x) if x >= 0 else math.nan


# NumPy's logarithm and exponential may differ from those of `math` in the last bit.
def log(x: Real) -> Real:
    return np.log(x) if isinstance(x, np.ndarray) else float(np.log(x))


def exp(x: Real) -> Real:
    return np.exp(x) if isinstance(x, np.ndarray) else float(np.exp(x))


def dot(a: Sequence[Real], b: Sequence[Real]) -> Real:
    """The sum of products, as far as the shorter sequence goes."""
    total: Real = 0.0
    for x, y in zip(a, b, strict=False):
        total += x * y
    return total


def horner(coefficients: Sequence[Real], x: Real) -> Real:
    """A polynomial of first order or more, constant term first. Arrays are worked in place."""
    y = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        y += coefficient
        y *= x
    y += coefficients[0]
    return y


def derivative(coefficients: Sequence[Real]) -> tuple[Real, ...]:
    return tuple(power * c for power, c in enumerate(coefficients) if power)


def piecewise(
    edges: Sequence[float], pieces: Sequence[Callable[..., Sequence[Real]]], x: Real, *more: Real
) -> Sequence[Real]:
    """The results of `pieces[i](x, *more)` where `edges[i - 1] <= x < edges[i]`.

    A piece sees only its own values. NaN goes to the last.
    """
    if not isinstance(x, np.ndarray):
        return pieces[bisect_right(edges, x)](x, *more)
    first, last = 0, len(edges)
    if x.size and not math.isnan(lowest := x.min()):
        first, last = bisect_right(edges, lowest), bisect_right(edges, x.max())
    if first == last:
        ys = pieces[first](x, *more)
        return [y if isinstance(y, np.ndarray) else np.full(x.shape, y) for y in ys]
    results: list[Array] = []
    left = np.ones(x.shape, dtype=bool)
    for i in range(first, last + 1):
        mine = np.nonzero(left & (x < edges[i]) if i < last else left)
        left[mine] = False
        ys = pieces[i](x[mine], *(m[mine] if isinstance(m, np.ndarray) else m for m in more))
        results = results or [np.empty(x.shape) for _ in ys]
        for result, y in zip(results, ys, strict=True):
            result[mine] = y
    return results


def in_blocks(function: Callable[[Array], Sequence[Real]], x: Array) -> list[Array]:
    """The results of `function(x)`, worked a block at a time, for an array of any shape."""
    flat = x.ravel()
    results: list[Array] = []
    for start in range(0, max(flat.size, 1), _BLOCK):
        block = slice(start, start + _BLOCK)
        ys = function(flat[block])
        results = results or [np.empty(flat.size) for _ in ys]
        for result, y in zip(results, ys, strict=True):
            result[block] = y
    return [result.reshape(x.shape) for result in results]
