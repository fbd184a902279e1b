"""Means of blocks of samples that a stray sample cannot spoil."""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from math import inf
from typing import Any, NamedTuple

import numpy as np

from daq.thermometry.real import Real, dot, where

# Wide, because the scale rests on a handful of samples. A narrow limit would trim honest noise,
# and the noise term would come out too small.
STRAY_SCALES = 10
STRAY_STEPS = 3


class Block(NamedTuple):
    """Samples at one current. Each is a float, or an array with one element for each cycle."""

    current_ma: float
    elapsed_s: Sequence[Real]
    values: Sequence[Real]
    resolution: float = 0.0


class Mean(NamedTuple):
    """The samples of a block that count."""

    block: Block
    kept: Sequence[Any]  # a truth value for each sample
    n: Real
    elapsed_s: Real
    value: Real

    def residuals(self, slope_per_s: Real) -> "Residuals":
        """About a line of this slope through the mean."""
        t0, x0 = self.elapsed_s, self.value
        offsets_s = [
            keep * (t - t0) for keep, t in zip(self.kept, self.block.elapsed_s, strict=True)
        ]
        samples = zip(self.kept, offsets_s, self.block.values, strict=True)
        left = [keep * (x - x0) - slope_per_s * offset_s for keep, offset_s, x in samples]
        spread_s2, trend = dot(offsets_s, offsets_s), dot(offsets_s, left)
        own_per_s = trend / where(spread_s2 > 0, spread_s2, inf)
        return Residuals(dot(left, left), own_per_s, own_per_s * trend)


class Residuals(NamedTuple):
    squares: Real  # their sum
    slope_per_s: Real  # that they still have
    explained: Real  # the part of `squares` that is due to this slope


def total(values: Iterable[Any]) -> Any:
    # From Python 3.12 `sum` compensates floats, and would no longer match arrays to the bit.
    return reduce(operator.add, values, 0.0)


def robust_means(blocks: Sequence[Block]) -> list[Mean]:
    """Average each block without its strays, which are judged by the scatter of all blocks."""
    distances = []
    for block in blocks:
        median = _ordered(block.values)[(len(block.values) - 1) // 2]
        distances.append([abs(value - median) for value in block.values])
    # Noise is a voltage, so distance times current is comparable between blocks. Seven tenths of
    # normal samples lie within about one standard deviation.
    pooled = [d * b.current_ma for b, ds in zip(blocks, distances, strict=True) for d in ds]
    scale = _ordered(pooled)[len(pooled) * 7 // 10]
    return [_mean(block, ds, scale) for block, ds in zip(blocks, distances, strict=True)]


def _mean(block: Block, distances: Sequence[Real], scale: Real) -> Mean:
    limit = STRAY_SCALES * scale / block.current_ma + STRAY_STEPS * block.resolution
    near = [distance <= limit for distance in distances]
    # Without a majority, or without any scale, nobody can say which samples are the strays.
    undecided = (2 * total(near) <= len(near)) | (limit == 0)
    kept = [keep | undecided for keep in near]
    count = total(kept)
    elapsed_s = dot(kept, block.elapsed_s) / count
    return Mean(block, kept, count, elapsed_s, dot(kept, block.values) / count)


def _ordered(values: Sequence[Any]) -> Any:
    return np.sort(values, axis=0) if isinstance(values[0], np.ndarray) else sorted(values)
