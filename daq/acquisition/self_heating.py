"""Decides when a channel with `self_heating_every_s` must measure its self-heating again.

The self-heating belongs to the place that the thermometer is in, and a move shows only in the
readings. So a measured value is used for as long as the blocks at the first current keep to a
straight line in time. That also tests the two-current cycle itself, which rests on such a line.
"""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise
from math import hypot, inf, sqrt
from statistics import fmean
from typing import NamedTuple

from daq.records import Sample
from daq.reduction.reduce import blocks_of
from daq.settings.chain import Chain
from daq.thermometry.budget import coverage_factor
from daq.thermometry.corrections import Extrapolation, extrapolate
from daq.thermometry.real import dot
from daq.thermometry.robust import Mean, robust_means

# A change below this part of the resistance never matters: 5 µK in water, 15 µK in zinc.
NEGLIGIBLE = 2e-8
# Noise alone passes twice its expanded uncertainty once in some 10,000 blocks.
EXPANDED_TIMES = 2
# Scatter of this many times the usual is taken for a step among the samples, and not for noise.
NOISIER = 3
# The self-heating is taken to change up to three times as fast as the resistance, or about 1 % for
# each kelvin near 0 °C: the power follows the resistance, and a liquid's viscosity adds to that.
HEATING_PER_RESISTANCE = 3
# From this rate, as a part of the resistance, a two-current cycle would be spoiled and would hide
# what happens meanwhile: 0.25 mK/s in water. It lies above the wander of a bath.
FAST_PER_S = 1e-6
CALM_PER_S = 1e-7  # a fast change is over below this rate


class Verdict(Enum):
    HOLDS = auto()  # the latest self-heating applies to this block
    STALE = auto()  # it may not, but the temperature moves too fast to measure another
    MEASURE = auto()  # go on from this block to the second current
    RESTART = auto()  # the same, from a new block: the change may have come within this one


class Scatter(NamedTuple):
    """The pooled scatter of single samples."""

    squares: float = 0.0
    dof: float = 0.0

    def with_block(self, mean: Mean, slope_per_s: float) -> "Scatter":
        """A block scatters about its own line if it has samples enough, or else about this one."""
        residuals, own_line = mean.residuals(slope_per_s), bool(mean.n > 2)
        squares = max(float(residuals.squares - own_line * residuals.explained), 0.0)
        return Scatter(self.squares + squares, self.dof + float(mean.n) - 1 - own_line)

    @property
    def deviation(self) -> float:
        return sqrt(self.squares / (self.dof or inf))


class HeatingWatch:
    """Follows one channel. Values are as the instrument gives them, and times are monotonic."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._due_s: float | None = None  # when the self-heating expires; None if there is none
        self._verdict: Verdict | None = None  # on the last block, if one has followed its cycle
        self._forgotten = False  # since the last block was judged
        self._rise: float | None = None  # at the first current, in the latest two-current cycle
        self._level = 0.0  # the value at which that was measured
        self._span_s = 0.0  # of that cycle, which is how long the line must hold
        self._track: list[tuple[float, float]] = []  # the time and the mean of each recent block
        self._previous: list[tuple[float, float]] = []  # the last sample, with its time
        self._scatter = Scatter()  # since that cycle began
        self._step = 0.0  # of the display, if the values show it
        unit_ohm = chain.resistor.ohm if chain.resistor else 1.0
        self._stated_noise = (chain.conditions.u_noise_ohm or 0.0) / unit_ohm

    def forget(self) -> None:
        """Have the next reading take both currents, even if the present one already does."""
        self._due_s = self._verdict = None
        self._forgotten = True

    def judge(self, start_s: float, samples: Sequence[Sample]) -> Verdict:
        """What is to become of a block at the first current."""
        self._forgotten = False
        if self._due_s is None:
            return Verdict.MEASURE
        timed = [(start_s + sample.elapsed_s, sample.value) for sample in samples]
        recent, self._previous = timed if len(timed) > 1 else self._previous + timed, timed[-1:]
        [mean] = robust_means(blocks_of(self._chain, samples))
        if self._verdict is Verdict.STALE:
            verdict = Verdict.STALE if self._moves(recent, CALM_PER_S) else Verdict.MEASURE
        elif self._joins_line(start_s, mean) and self._is_near(mean):
            verdict = Verdict.HOLDS
        elif self._verdict is None:  # then the two-current cycle itself may be what is wrong
            smooth = self._is_like(Scatter().with_block(mean, 0.0), self._scatter)
            verdict = Verdict.MEASURE if smooth else Verdict.RESTART
        else:
            verdict = Verdict.STALE if self._moves(recent, FAST_PER_S) else Verdict.RESTART
        self._verdict = verdict
        return verdict if start_s < self._due_s or verdict is Verdict.RESTART else Verdict.MEASURE

    def measured(self, start_s: float, samples: Sequence[Sample]) -> bool:
        """Take note of a two-current cycle, and return whether a change is seen to lie within it.

        A self-heating that differs from the last one must repeat before it is shared.
        """
        before, _, after = means = robust_means(blocks_of(self._chain, samples))
        left_line = self._verdict is Verdict.HOLDS and not self._joins_line(start_s, after)
        old_rise, old_scatter = self._rise, self._scatter
        self._begin_track(start_s, samples, before, after)
        result = extrapolate(means, 0.0)
        self._rise = float(result.rise or 0.0)
        repeats = old_rise is None or (
            abs(self._rise - old_rise) <= self._rise_limit(result, len(after.kept))
            and self._is_like(self._scatter, old_scatter)
        )
        self._due_s = self._verdict = None
        if repeats and not self._forgotten and result.doubt <= NEGLIGIBLE * self._level:
            self._due_s = start_s + (self._chain.self_heating_every_s or 0.0)
        return left_line and not repeats

    def _begin_track(
        self, start_s: float, samples: Sequence[Sample], before: Mean, after: Mean
    ) -> None:
        self._track = [(start_s + float(m.elapsed_s), float(m.value)) for m in (before, after)]
        (first_s, first), (last_s, self._level) = self._track
        self._span_s = last_s - first_s
        self._previous = [(start_s + samples[-1].elapsed_s, samples[-1].value)]
        slope_per_s = (self._level - first) / (self._span_s or inf)
        self._scatter = Scatter().with_block(before, slope_per_s).with_block(after, slope_per_s)
        # An instrument that averages may give more figures than its stated resolution.
        step = before.block.resolution
        rounded = step and all(abs((s.value / step + 0.5) % 1 - 0.5) < 1e-3 for s in samples)
        self._step = step if rounded else 0.0

    def _joins_line(self, start_s: float, mean: Mean) -> bool:
        """Add a block to the track, if it lies on the least-squares line through the track."""
        time_s, value = start_s + float(mean.elapsed_s), float(mean.value)
        centre_s = fmean(t for t, _ in self._track)
        spread_s2 = sum((t - centre_s) ** 2 for t, _ in self._track) or inf  # on a coarse clock
        leverages = [(t - centre_s) / spread_s2 for t, _ in self._track]
        weights = [1 / len(leverages) + (time_s - centre_s) * each for each in leverages]
        offsets = [x - value for _, x in self._track]
        noise = hypot(1, *weights) / sqrt(len(mean.kept))
        departure = float(dot(weights, offsets))
        if abs(departure) > self._limit(noise, (1 + sum(map(abs, weights))) / 2):
            return False
        self._track.append((time_s, value))
        while len(self._track) > 2 and time_s - self._track[1][0] >= self._span_s:
            del self._track[0]
        slope_per_s = float(dot(leverages, offsets))
        if self._is_like(Scatter().with_block(mean, slope_per_s), self._scatter):
            self._scatter = self._scatter.with_block(mean, slope_per_s)
        return True

    def _is_like(self, scatter: Scatter, usual: Scatter) -> bool:
        """Whether a scatter may be noise. A step that passed for noise would hide itself."""
        least = self._step + NEGLIGIBLE * self._level / (2 * EXPANDED_TIMES)
        return scatter.deviation <= NOISIER * usual.deviation + least

    def _is_near(self, mean: Mean) -> bool:
        """Whether the drift since the cycle has changed the self-heating by less than noise."""
        drift = float(mean.value) / self._level - 1
        change = HEATING_PER_RESISTANCE * (self._rise or 0.0) * drift
        return abs(change) <= max(self._noise / sqrt(len(mean.kept)), NEGLIGIBLE * self._level)

    def _moves(self, timed: Sequence[tuple[float, float]], rate_per_s: float) -> bool:
        """Whether two samples in a row differ by more than this rate, and noise, allow."""
        return any(
            abs(b - a) > rate_per_s * a * (b_s - a_s) + self._limit(sqrt(2), 1)
            for (a_s, a), (b_s, b) in pairwise(timed)
        )

    def _rise_limit(self, result: Extrapolation, samples: int) -> float:
        """The most by which the self-heating of two cycles can differ by chance."""
        first, second = self._chain.excitations
        weight = abs(result.levels[1].weight)
        # Noise is a voltage, so it falls as the current rises.
        noise = weight * sqrt((1 + 2 * (first.current_ma / second.current_ma) ** 2) / samples)
        coarser = (second.resolution or 0.0) / (first.resolution or inf)
        return self._limit(noise, weight * (1 + coarser))

    def _limit(self, noise_gain: float, steps: float) -> float:
        """The largest difference that is no change, given how it amplifies noise and rounding."""
        expanded = float(coverage_factor(self._scatter.dof or inf)) * noise_gain * self._noise
        return max(EXPANDED_TIMES * expanded, steps * self._step) + NEGLIGIBLE * self._level

    @property
    def _noise(self) -> float:
        """Of one sample."""
        return self._scatter.deviation if self._scatter.dof else self._stated_noise
