"""A result is the same by every route, whatever has been corrected, reprocessed or restarted."""

import asyncio
import html
import json
import random
import re
import tomllib
import warnings

import pytest

import daq
from daq.outputs.documents.report import plots
from daq.outputs.documents.report.markup import Html
from daq.outputs.live import Live, OpenStore
from daq.outputs.web.present import Present
from daq.service.following import refresh, with_record
from daq.settings.station import load_station
from daq.store.writer import Writer
from tests.evaluation.laboratory import OHM_PER_MK, STATION, Laboratory, sprt_ohm
from tests.support.stations import write


@pytest.fixture
def report(t90daq, tmp_path, monkeypatch):
    """The text of a report, without its figures, which take most of its time."""
    for figure in ("run", "plateau", "allan", "windows", "errors"):
        monkeypatch.setattr(plots, figure, lambda *_, **__: Html())

    def text(*options):
        done = t90daq("report", "station.toml", *options, "-o", "report.html")
        assert done.returncode == 0, done.stderr
        page = (tmp_path / "report.html").read_text()
        (tmp_path / "report.html").unlink()
        return html.unescape(re.sub(r"(<[^>]+>)+", " ", page)).replace("\xa0", " ")

    return text


def page(lab):
    """What /api/state and /api/results answer."""

    async def answers():
        live = Live(load_station(lab.path), OpenStore(lab.store, "", 0, 0, 0))
        await refresh(live, lab.now_s)
        live.views = with_record(live, lab.monitoring.views(), lab.now_s)
        present = Present(live)
        return [json.loads((await route(None)).text) for route in (present.state, present.results)]

    state, results = asyncio.run(answers())
    return {cell["name"]: cell["state"] for cell in state["cells"]}, results["results"]


def test_a_plateau_stays_with_the_thermometer_that_was_there(tmp_path, ask):
    bare = {"thermometer": None, "serial": "OLD-1", "nominal_ohm": 25.5}
    lab = Laboratory(tmp_path, channel={"sprt": bare}, bath=None)
    lab.zinc()
    lab.edit(channel={"sprt": {"serial": "NEW-2"}})
    for command in ("plateau",), ("points",), ("points", "--reevaluate"):
        assert [result["serial"] for result in ask(*command)] == ["OLD-1"]


def test_an_export_claims_no_more_than_its_store(tmp_path, ask, t90daq):
    lab = Laboratory(tmp_path, channel={"sprt": {"currents_ma": [1.0], "u_immersion_mk": 30}})
    lab.water()
    [stored] = ask("plateau")
    for options in [], ["--budget"]:
        (tmp_path / "log.csv").write_text(t90daq("export", "station.toml", *options).stdout)
        done = t90daq("plateau", "log.csv", "--fixed-point", "TPW", "--json")
        [logged] = json.loads(done.stdout)["plateaus"]
        assert "self-heating-uncorrected" in logged["flags"]
        assert logged["expanded_mk"] >= 0.999 * stored["expanded_mk"] > 59


def test_a_corrected_depth_is_what_is_adopted(tmp_path, t90daq):
    lab = Laboratory(tmp_path, cell={"water": {"depth_m": 0.85}})
    lab.water(shift_mk=1.0)
    lab.edit(cell={"water": {"depth_m": 0.25}})
    assert "other values of depth_m" in t90daq("tpw", "station.toml").stderr
    assert t90daq("reprocess", "station.toml").returncode == 0
    assert t90daq("tpw", "station.toml", "--adopt").returncode == 0
    adopted_ohm = tomllib.loads((tmp_path / "sprt.toml").read_text())["r_tpw_ohm"]
    assert adopted_ohm == pytest.approx(25.5 + OHM_PER_MK, abs=0.02 * OHM_PER_MK)


def test_a_corrected_r_tpw_gives_one_value_marked_as_revised(lab, ask, t90daq, report):
    lab.water()
    lab.edit("sprt.toml", r_tpw_ohm=25.5 + 2.9 * OHM_PER_MK)
    assert t90daq("reprocess", "station.toml").returncode == 0
    [result], (cells, shown) = ask("plateau"), page(lab)
    assert result["offset_mk"] == pytest.approx(-2.9, abs=0.02)
    assert (result["revision"], shown["cell/water"]) == (1, [result])
    assert cells["water"]["last_offset_mk"] == result["offset_mk"]
    assert "revised" in cells["water"]["last_flags"]
    assert f"t90 {result['t90_c']:.6f} °C" in (text := report("--cell", "water"))
    assert "Revised" in text
    [told] = lab.events("plateau-revised")
    assert told.data["t90_c"] == result["t90_c"]


def test_a_revision_that_was_cut_short_counts_nowhere(lab, ask, t90daq, monkeypatch):
    lab.zinc()
    before, export = ask("plateau"), t90daq("export", "station.toml").stdout
    lab.edit(resistor={"rs100": {"ohm": 100.001}})
    revise = Writer.revise

    def killed(writer, revision, page):
        revise(writer, revision, page[:80])
        raise SystemExit(137)

    with monkeypatch.context() as patch:
        patch.setattr(Writer, "revise", killed)
        assert t90daq("reprocess", "station.toml").returncode == 137
    assert ask("plateau") == before
    done = t90daq("export", "station.toml")
    assert (done.stdout, "Revision 1 is unfinished" in done.stderr) == (export, True)
    assert t90daq("reprocess", "station.toml").returncode == 0
    assert ask("plateau")[0]["r_ohm"] == pytest.approx(before[0]["r_ohm"] * 1.00001, abs=2e-7)
    assert "unfinished" not in t90daq("export", "station.toml").stderr


def test_the_closing_water_value_counts_though_the_sprt_is_still_in(lab, ask):
    lab.water()
    lab.zinc()
    lab.water(shift_mk=0.5, leave=False)
    _, zinc, closing = ask("points")
    assert closing["r_ohm"] == pytest.approx(25.5 + 0.5 * OHM_PER_MK, abs=0.02 * OHM_PER_MK)
    assert zinc["r_tpw_ohm"] == closing["r_ohm"]
    assert [result["ongoing"] for result in ask("plateau")] == [False, False, True]


def test_a_correction_counts_for_a_plateau_that_the_daemon_ends_without_a_reload(lab, ask, t90daq):
    lab.zinc(to_s=4800)
    lab.edit(cell={"zinc": {"depth_m": 0.4}})
    assert t90daq("reprocess", "station.toml").returncode == 0
    lab.zinc(from_s=4800)
    assert ask("plateau")[0]["offset_mk"] == pytest.approx(-0.2 * 2.7, abs=0.04)


def test_a_cell_that_is_removed_while_the_daemon_is_stopped_keeps_its_plateau(lab, ask):
    lab.zinc(to_s=6000)
    lab.edit(cell={"zinc": None})
    lab.restart()
    [zinc] = ask("points")
    assert zinc["r_ohm"] == pytest.approx(sprt_ohm(419.527), abs=5e-6)
    assert "incomplete" in zinc["flags"]


def test_a_water_value_on_another_value_of_the_resistor_is_flagged(lab, ask, t90daq):
    lab.zinc()
    lab.edit(resistor={"rs100": {"ohm": 100.0002}})
    lab.reload()
    lab.water()
    assert "water-other-resistor" in ask("points")[0]["flags"]
    assert t90daq("reprocess", "station.toml").returncode == 0
    zinc, _ = ask("points")
    assert zinc["r_ohm"] / zinc["r_tpw_ohm"] == pytest.approx(2.5689173, abs=2e-7)  # ITS-90
    assert "water-other-resistor" not in zinc["flags"]


@pytest.mark.parametrize("minutes", [("00", "10"), ("10", "20"), ("20", "40")])
def test_a_revision_of_any_part_of_a_plateau_counts_for_all_of_it(lab, ask, t90daq, minutes):
    lab.water()
    lab.edit(cell={"water": {"depth_m": 0.75}})
    start, end = (f"2026-01-01T01:{minute}+01:00" for minute in minutes)
    assert t90daq("reprocess", "station.toml", "--from", start, "--to", end).returncode == 0
    assert ask("plateau")[0]["offset_mk"] == pytest.approx(0.5 * 0.73, abs=0.02)


def test_a_water_value_of_another_month_or_after_greater_heat_is_flagged(tmp_path, ask):
    tin = {"fixed_point": "Sn", "channel": "sprt", "depth_m": 0.2}
    lab = Laboratory(tmp_path, cell={"tin": tin}, bath=None)
    ask("visit", "tin", "--kind", "freeze", *lab.stay(231.928))
    lab.zinc()
    lab.water()
    lab.zinc()
    lab.now_s += 30 * 86_400
    lab.water()
    late = ["water-late" in row["flags"] for row in ask("points")]
    assert late == [True, False, False, True, False]


def test_a_renamed_cell_keeps_its_results_and_takes_a_correction_by_force(lab, ask, t90daq):
    lab.water()
    ask("visit", "water", *lab.water())
    renamed = STATION["cell"]["water"] | {"depth_m": 0.75}
    lab.edit(cell={"water": None, "tpw-7": renamed})
    assert "If tpw-7 is its new name, give --force" in t90daq("reprocess", "station.toml").stderr
    assert [r["offset_mk"] for r in ask("plateau")] == pytest.approx([0, 0], abs=0.02)
    assert t90daq("reprocess", "station.toml", "--force").returncode == 0
    true_ohm = 25.5 + 0.5 * 0.73 * OHM_PER_MK
    assert [r["r_ohm"] for r in ask("points")] == pytest.approx([true_ohm] * 2, abs=2e-6)


def test_a_revision_keeps_two_plateaus_apart_that_a_clock_gave_the_same_time(lab, ask, t90daq):
    lab.water()
    lab.now_s -= 3500
    lab.water(shift_mk=1.0)
    assert t90daq("reprocess", "station.toml").returncode == 0
    assert [r["offset_mk"] for r in ask("plateau")] == pytest.approx([0, 1], abs=0.02)


def test_a_station_is_not_given_its_neighbours_record(lab, t90daq, tmp_path):
    lab.water()
    write(tmp_path / "ice.toml", STATION | {"station": {"name": "ice"}})
    done = t90daq("export", "ice.toml")
    assert (done.returncode, done.stdout) == (2, "")
    assert "record of station 'lab', not of 'ice': station.toml has the same" in done.stderr
    lab.path.unlink()
    done = t90daq("export", "ice.toml")
    assert (done.returncode, "renamed" in done.stderr, ",ice," in done.stdout) == (0, True, True)


def walk(lab, dice, t90daq):
    """Takes one random step, and says whether the whole record now has today's settings."""
    step = dice.choice(["water", "water", "zinc", "bath", "visit", "correct", "reprocess", "start"])
    if step == "water":
        lab.water(leave=dice.random() < 0.6)
    elif step == "visit":
        lab.room()
        assert t90daq("visit", "station.toml", "water", *lab.water()).returncode == 0
    elif step == "zinc":
        lab.zinc(to_s=dice.choice([6000, 15_000]))
    elif step == "bath":
        lab.bath(dice.choice([50, 100]))
    elif step == "start":
        lab.restart()
    else:
        lab.edit(
            resistor={"rs100": {"ohm": 100 + dice.randint(-3, 3) * 1e-4}},
            cell={"water": {"depth_m": dice.choice([0.15, 0.25, 0.35])}},
        )
        dice.choice([lab.reload, lab.restart, lambda: None])()
    if step != "reprocess":
        return False
    since = ["--from", lab.events()[-1].data.get("start", lab.now)] * (dice.random() < 0.3)
    return t90daq("reprocess", "station.toml", *since).returncode == 0 and not since


SEEDS = [0, 2, *(pytest.param(seed, marks=pytest.mark.trial) for seed in (1, *range(3, 60)))]


@pytest.mark.parametrize("seed", SEEDS)
def test_all_routes_agree_after_every_random_step(seed, tmp_path, t90daq, ask, report):
    lab, dice = Laboratory(tmp_path, seed), random.Random(seed)
    lab.water()
    for _ in range(12):
        whole = walk(lab, dice, t90daq)
        with warnings.catch_warnings(action="ignore"):
            from_python = daq.open_record(lab.path).points()
        plateaus, points, (cells, shown) = ask("plateau"), ask("points"), page(lab)
        sound = [p for p in plateaus if "ambiguous" not in p["flags"]]
        waters = [p for p in sound if p["cell"] == "water"]

        assert from_python == points
        assert (plateaus, points) == (ask("plateau"), ask("points"))  # now that the daemon stored
        of_cells = [row for row in points if row["source"].startswith("cell/")]
        assert [(r["time"], r["r_ohm"]) for r in of_cells] == [
            (p["end"], p["r_ohm"]) for p in sound
        ]
        assert [row["r_ohm"] for row in ask("tpw")[0]["history"]] == [p["r_ohm"] for p in waters]
        for name, view in cells.items():
            ended = [p for p in plateaus if p["cell"] == name and not p["ongoing"]][::-1]
            assert shown.get(f"cell/{name}", []) == ended[:5]
            assert view["last_r_ohm"] == next((p["r_ohm"] for p in ended if p in sound), None)
            if ended:
                assert f"t90 {ended[0]['t90_c']:.6f} °C".replace("-", "−") in report("--cell", name)
        of_baths = [row["r_ohm"] for row in points if row["source"] == "bath/oil"]
        units = [point["units"][0] for point in shown.get("bath/oil", [])][::-1]
        on_page = [unit["r_ohm"] for unit in units if unit["status"] == "ok"]
        assert on_page == of_baths[: len(on_page)]
        assert len(of_baths) - len(on_page) in (0, 1)  # one may still be held back

        if whole:
            station = tomllib.loads(lab.path.read_text())
            head_mk = 0.73 * (station["cell"]["water"]["depth_m"] - 0.25)
            true_ohm = (25.5 + head_mk * OHM_PER_MK) * station["resistor"]["rs100"]["ohm"] / 100
            for water in waters:
                assert water["r_ohm"] == pytest.approx(true_ohm, abs=0.03 * OHM_PER_MK)
