import numpy as np
import pytest

from daq.thermometry.allan import allan_deviation


def test_a_linear_drift_gives_slope_times_tau_over_root_two():
    time_s = 1.8e9 + 3.0 * np.arange(200)
    points = allan_deviation(time_s, 419.527 + 2e-6 * (time_s - time_s[0]))
    assert [point.tau_s for point in points] == [3, 6, 12, 24, 48, 96]
    for point in points:
        assert point.deviation == pytest.approx(2e-6 * point.tau_s / 2**0.5, rel=1e-6)


def test_a_sine_follows_its_closed_form():
    period, time_s = 50, np.arange(20_000)
    for m, deviation, _ in allan_deviation(time_s, 3 * np.sin(2 * np.pi * time_s / period))[:7]:
        exact = 3 * np.sin(np.pi * m / period) ** 2 / (m * np.sin(np.pi / period))
        assert deviation == pytest.approx(exact, rel=2e-3)


def test_white_noise_falls_as_the_root_of_tau():
    values = np.random.default_rng(1).normal(0, 0.04, 100_000)
    for m, deviation, _ in allan_deviation(np.arange(len(values)), values)[:7]:
        assert deviation == pytest.approx(0.04 / m**0.5, rel=0.05)


def test_no_average_spans_a_gap():
    time_s = np.r_[np.arange(40), 100 + np.arange(16)]
    points = allan_deviation(time_s, np.where(time_s < 50, 0.0, 7.0))
    assert [point.deviation for point in points] == pytest.approx([0, 0, 0, 0], abs=1e-12)
    assert [point.differences for point in points] == [39 + 15, 37 + 13, 33 + 9, 25 + 1]


@pytest.mark.parametrize("count", [0, 1, 3])
def test_too_few_values_give_nothing(count):
    assert allan_deviation(np.arange(count), np.ones(count)) == []
