"""Whether a fit's U is true and usable, over many made-up calibrations."""

import pytest

from tests.thermometry.calibrations import SEEN, UNSEEN, trial


def test_a_few_calibrations():
    outcome = trial(seed=11, count=12, families=SEEN + UNSEEN, models_each=1)["all", ""]
    assert outcome.covered >= 0.93
    assert outcome.slack < 2


@pytest.mark.trial
@pytest.mark.timeout(3600)
def test_two_thousand_calibrations():
    outcomes = trial(seed=2027, count=2000, families=UNSEEN)
    for group, outcome in outcomes.items():
        print(*group, outcome)
    for group, outcome in outcomes.items():
        assert outcome.covered >= 0.93, group
        assert max(outcome.median_over_p95, outcome.slack) <= 3, group
        assert outcome.with_outlier <= 0.07, group
    assert outcomes["recommended", True].implausible < 0.01


@pytest.mark.trial
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("kind", [{"roughness": 0}, {"roughness": 4}, {"states_u": False}], ids=str)
def test_other_thermometers_and_tables_than_the_fit_expects(kind):
    outcomes = trial(seed=2028, count=400, families=UNSEEN, **kind)
    for group, outcome in outcomes.items():
        print(*group, outcome)
    outcome = outcomes["all", ""]
    assert outcome.covered >= 0.93
    assert outcome.slack <= 3
    assert outcome.with_outlier <= 0.07
