"""A bath's report on a night in which things went wrong."""

import json
import math

from tests.cli.test_report import written
from tests.evaluation.runs import record, write_station
from tests.monitors.bath.night import steps


def troubled_night(folder):
    """Water may claim 50 and 60 °C too, 150 °C swings, and at 200 °C unit a lies in the room."""
    bath = {"references": ["sprt"], "units": ["a", "c"], "u_uniformity_mk": 1.5}
    baths = {"oil": bath | {"range_c": [40, 250]}, "water": bath | {"range_c": [0, 80]}}
    t90_c, schedule = steps(50, 60, 100, 150, 200), []
    for index, s in enumerate(range(0, 5 * 3600, 30)):
        channel, hour = ("sprt", "a", "c")[index % 3], s // 3600
        swing_k = 0.03 * math.sin(s / 50) * (hour == 3)
        schedule.append((s, channel, 22 if (channel, hour) == ("a", 4) else t90_c(s) + swing_k))
    return record(write_station(folder, bath=baths), schedule, noise_mk=0.3)


def rows(page, heading, width):
    """Of the first table under a heading, its header first."""
    cells = page.texts[page.texts.index(heading) + 1 :]
    return [cells[first : first + width] for first in range(0, len(cells), width)]


def test_what_was_missed_doubted_withdrawn_and_declared_is_in_the_report(t90daq, tmp_path):
    station = troubled_night(tmp_path)
    hour = "--from", "2027-01-15T09:00", "--to", "2027-01-15T10:00"
    assert t90daq("visit", station, "oil", *hour, "--by", "A. N.").returncode == 0
    points = json.loads(t90daq("points", station, "--json").stdout)["points"]
    time = next(point["time"] for point in points if round(point["t90_c"]) == 100)
    void = "--void", time, "--serial", "PT-101", "--note", "it touched the wall"
    assert t90daq("points", station, *void).returncode == 0

    page = written(t90daq, tmp_path, station, "--bath", "oil")
    assert "4 points for 2 thermometers, from 50.00 °C to 200.00 °C" in page
    (missed,) = (text for text in page.texts if "gave no point" in text)
    assert ("at 150.0" in missed or "at 149.9" in missed) and "over max_std_mk = 10" in missed
    assert "PT-101 on channel a, point 3: withdrawn, so no result." in page
    assert "Point 1: It is ambiguous, as its thermometers may have been in bath water." in page
    assert "Point 2: It is ambiguous" not in page
    assert "A. N." in page
    assert [row[-1] for row in rows(page, "The points", 8)[:5]] == ["Visit", "–", "1", "–", "–"]
    assert [(row[0], row[-1]) for row in rows(page, "PT-101 on channel a", 11)[:4]] == [
        ("Point", "Flags"),
        ("1", "ambiguous"),
        ("2", "–"),
        ("4", "far-off"),
    ]
