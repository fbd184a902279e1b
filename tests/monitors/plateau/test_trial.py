"""Many seeded runs. A wider trial is `python -m tests.monitors.plateau.trial`."""

from tests.monitors.plateau.curves import seeded_controller, seeded_decoy, seeded_run, seeded_worn
from tests.monitors.plateau.trial import runs_of, score


def test_every_plateau_of_200_runs_is_found_close_to_its_liquidus_and_honestly_uncertain():
    total = score(
        [
            *runs_of(seeded_run, range(170), pace_s=30.0),
            *runs_of(seeded_worn, range(30), pace_s=60.0),
        ]
    )
    assert total.missed == []
    assert total.invented == []
    assert [row for row in total.errors_uk if row[0] > 50] == []
    assert 0.91 <= sum(total.covered) / len(total.covered) <= 0.99


def test_an_empty_furnace_has_no_plateau():
    runs = [*runs_of(seeded_decoy, range(44), pace_s=30.0)]
    assert score([*runs, *runs_of(seeded_controller, range(8), pace_s=30.0)]).invented == []
