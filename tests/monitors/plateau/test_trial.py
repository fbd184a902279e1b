"""Many seeded runs. The modules `trial`, `practice` and `days` print the figures of any seeds."""

import pytest

from tests.monitors.plateau import days
from tests.monitors.plateau.curves import (
    POINTS_C,
    seeded_controller,
    seeded_decoy,
    seeded_run,
    seeded_worn,
)
from tests.monitors.plateau.practice import tally
from tests.monitors.plateau.trial import runs_of, score

ICE_K = -0.01


def unlike_ice(runs):
    """A lone level within 2 mK of the ice point is ambiguous by design."""
    for seed, run in runs:
        if run.point != "TPW" or abs(run.truths[0].liquidus_k - ICE_K) > 0.002:
            yield seed, run


@pytest.mark.trial
def test_the_plateaus_of_200_runs_are_found_close_to_their_liquidus_and_honestly_uncertain():
    runs = [
        *runs_of(seeded_run, range(170), pace_s=30.0),
        *runs_of(seeded_worn, range(30), pace_s=60.0),
    ]
    total = score(unlike_ice(runs))
    # These two are ambiguous. They are flat, and no supercool or corner falls on a reading.
    assert total.missed == [(30, "freeze"), (73, "melt")]
    assert total.invented == []
    assert [(round(error), seed) for error, seed, _ in total.errors_uk if error > 50] == [(50, 4)]
    assert 0.91 <= sum(total.covered) / len(total.covered) <= 0.99


def test_a_whole_run_of_each_point_is_found_within_50_microkelvin():
    runs = [
        *runs_of(seeded_run, range(100, 111), pace_s=30.0),
        *runs_of(seeded_worn, range(10, 13), pace_s=60.0),
    ]
    total = score(runs)
    assert {run.point for _, run in runs} == set(POINTS_C)
    assert total.missed == total.invented == []
    assert max(total.errors_uk)[0] < 50


def test_an_empty_furnace_has_no_plateau():
    runs = [*runs_of(seeded_decoy, range(44), pace_s=30.0)]
    assert score([*runs, *runs_of(seeded_controller, range(8), pace_s=30.0)]).invented == []


@pytest.mark.trial
@pytest.mark.parametrize("correlated", [False, True], ids=["white", "correlated"])
def test_250_days_of_practice_give_no_small_uncertainty_on_a_wrong_value(correlated):
    first = 70_000 + 250 * correlated
    total = tally(range(first, first + 250), correlated)
    assert total.wrong == []
    for route in "detected", "visited":
        assert 0.91 <= total.coverage(route) <= 0.99
    owed = total.counts["detected", "owed"] + total.counts["visited", "owed"]
    assert len(total.missed) <= 0.05 * owed


def test_a_turn_late_in_a_freeze_is_not_taken_for_its_start():
    assert days.tally([10_394]).wrong == []


def test_a_day_of_each_kind_of_practice():
    assert tally(range(14), correlated=True).wrong == []


@pytest.mark.trial
def test_520_days_that_had_no_part_in_the_thresholds():
    total = days.tally(range(1000, 1520))
    assert total.wrong == []
    for covered in total.covered:
        assert 0.91 <= sum(covered) / len(covered) <= 0.99
    assert len(total.missed) <= 0.02 * len(total.due)
