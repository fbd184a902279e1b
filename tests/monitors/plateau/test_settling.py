"""What cannot be told on an uncalibrated channel, and how the user settles it."""

import numpy as np
import pytest

from daq.outputs.text.plateau import plateau_text
from tests.monitors.plateau import days


@pytest.mark.parametrize("seed", [2014, 2041, 2144])
def test_the_options_that_a_log_suggests_give_a_flat_melts_liquidus(seed):
    day, log = days.make(seed)
    [doubted] = days.plateaus(day, log, calibrated=False)
    start, end, kind = plateau_text(doubted).partition("say so: ")[2].split()[1::2]
    [melt] = days.plateaus(day, log, calibrated=False, start=start, end=end, kind=kind)
    assert not days.DOUBTS & {*melt["flags"].split(",")}
    assert melt["method"] == "liquidus"
    assert abs(melt["error_mk"]) < 0.05


@pytest.mark.parametrize("family", [days.gallium_melt, days.whole_freeze, days.tail])
def test_a_period_that_ends_in_the_run_off_holds_no_second_level(family):
    day = family(np.random.default_rng(1))
    [stay] = day.stays
    period = {"start": stay.start_s, "end": stay.end_s, "kind": stay.kind}
    [result] = days.plateaus(day, day.log(wander=False), **period)
    assert "ambiguous" not in result["flags"]


@pytest.mark.parametrize("hold_s", [2000, 10_000])
def test_a_steady_bath_that_pauses_at_30_degrees_is_no_gallium_melt(hold_s):
    day = days.Day(np.random.default_rng(2), ["Ga"])
    times_s = np.cumsum([0, 1800, hold_s, 1800])
    day.add(days.lag(np.interp(days.seconds(times_s[-1]), times_s, [27, 30, 30, 33]), 30))
    for result in days.plateaus(day, day.log(wander=False), calibrated=False):
        assert "ambiguous" in result["flags"]
