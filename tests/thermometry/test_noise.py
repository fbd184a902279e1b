import numpy as np
import pytest
from scipy import signal, stats

from daq.thermometry.budget import coverage_factor
from daq.thermometry.noise import estimate


def expanded(found):
    return found.u * coverage_factor(found.dof)


def wander(rng, count, step_s, tau_s):
    """Of unit variance, and stationary from its first value."""
    keep = np.exp(-step_s / tau_s)
    shocks = rng.normal(size=count) * np.r_[1, np.full(count - 1, np.sqrt(1 - keep**2))]
    return signal.lfilter([1], [1, -keep], shocks)


def test_the_value_is_that_of_weighted_least_squares():
    rng = np.random.default_rng(1)
    time_s, counts = np.sort(rng.uniform(0, 9000, 300)), rng.integers(1, 9, 300)
    means = 419.5 + 1e-7 * time_s + rng.normal(0, 1e-5, 300)
    assert estimate(time_s, means, counts).value == pytest.approx(np.average(means, weights=counts))
    line = np.polyfit(time_s, means, 1, w=np.sqrt(counts))
    found = estimate(time_s, means, counts, np.vander(time_s, 2), [9500, 1])
    assert found.value == pytest.approx(np.polyval(line, 9500), abs=1e-10)


def test_a_long_white_record_comes_near_students_interval():
    rng, ratios = np.random.default_rng(2), []
    for _ in range(20):
        values = rng.normal(size=400)
        students = stats.t.ppf(0.97725, 399) * stats.sem(values)
        ratios.append(expanded(estimate(np.arange(400) * 200.0, values)) / students)
    assert 1 < np.median(ratios) < 1.2


def test_a_long_wandering_record_comes_near_the_closed_form():
    rng, tau_s, length_s = np.random.default_rng(3), 1200, 120_000
    found = [estimate(np.arange(400) * 300.0, wander(rng, 400, 300, tau_s)).u for _ in range(20)]
    assert np.median(found) == pytest.approx(np.sqrt(2 * tau_s / length_s), rel=0.25)


def test_neither_the_unit_nor_the_epoch_matters():
    time_s, values = np.arange(50) * 30.0, np.random.default_rng(4).normal(size=50)
    plain, moved = estimate(time_s, values), estimate(time_s + 1.8e9, 25.5 + 1e-6 * values)
    assert (moved.u, moved.dof) == pytest.approx((1e-6 * plain.u, plain.dof), rel=1e-4)


def test_records_with_little_to_show():
    assert estimate([0, 1, 2, 3], [0.0] * 4).u == 0
    assert estimate(np.arange(7), [20.1] * 7).u < 1e-12
    # Two values leave one degree of freedom, for which Student's t is 13.97.
    assert expanded(estimate([0, 60], [-1, 1])) > 13.9
    with pytest.raises(ValueError, match="cannot show their noise"):
        estimate([0], [1.0])


@pytest.mark.trial
@pytest.mark.parametrize("minutes", [10, 30, 120, 600])
@pytest.mark.parametrize("wandering", [False, True])
@pytest.mark.parametrize("columns", [1, 2])
def test_coverage(minutes, wandering, columns):
    """A reading each 10 s, a fifth of them lost. The wander is 0.3 to 10 times their noise."""
    rng, covered = np.random.default_rng([minutes, wandering, columns]), []
    for _ in range(600):
        time_s = np.arange(6 * minutes) * 10.0
        values = rng.normal(size=len(time_s))
        if wandering:
            size = stats.loguniform.rvs(0.3, 10, random_state=rng)
            values += size * wander(rng, len(time_s), 10, rng.uniform(300, 2400))
        kept = rng.random(len(time_s)) > 0.2
        design = np.vander(time_s[kept], columns, increasing=True)  # a line is read at its start
        found = estimate(time_s[kept], values[kept], design=design)
        covered.append(abs(found.value) <= expanded(found))
    print(f"covered {np.mean(covered):.1%}")
    assert np.mean(covered) >= 0.905  # 600 records leave a standard error of 1.2 %
    # A short record that wanders looks like one that does not, so white noise is covered too often.
    if wandering or minutes > 120:
        assert np.mean(covered) <= 0.995
