import json
import re
import sys
import tomllib

import pytest

from drivers import Sensor, registry
from drivers.simulated import options_model
from tests.drivers.bench import NAMES, Bench, build, fake
from tests.support.processes import ROOT


@pytest.fixture
def plug_ins(tmp_path, monkeypatch):
    """The manual's example, installed beside some that are broken."""
    page = (ROOT / "docs/writing-a-driver.md").read_text()
    source, project = (
        re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "toml")
    )
    assert len(source.splitlines()) <= 50
    entries = tomllib.loads(project)["project"]["entry-points"]["t90daq.drivers"]
    entries |= {"raises": "raises:X", "absent": "absent:X", "no-driver": "chub:READING"}
    entries |= {"unfinished": "drivers:Instrument", "asl-f18": "chub:Chub"}
    (tmp_path / "chub.py").write_text(source)
    (tmp_path / "raises.py").write_text("raise SystemExit('no licence')")
    (info := tmp_path / "t90daq_chub-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: t90daq-chub\nVersion: 1.0\n")
    lines = [f"{name} = {place}" for name, place in entries.items()]
    (info / "entry_points.txt").write_text("\n".join(["[t90daq.drivers]", *lines]))
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("chub", None)


async def test_the_manuals_driver_runs(plug_ins):
    readings = iter([(1, "99.0000"), (0, "99.0000"), (1, "100.0291"), (1, "100.0292")])

    def answer(line):
        if line == "FETC? 2":
            return "{},2,{},O,14,5,35,2000,9,5\r\n".format(*next(readings))
        return "HART,1529,A09001,1.11\r\n" * (line == "*IDN?")

    async with fake(answer, ending=b"\r") as address:
        driver = build("fluke-1529", address, poll_s=0.1)
        b = Bench("fluke-1529", driver, None, driver.clock, {2: None})
        assert (await b.connect()).serial_number == "A09001"
        (excitation,) = driver.excitations(Sensor(max_current_ma=1, input=2), None)
        assert await b.block(excitation) == [100.0291, 100.0292]
        await driver.local()
        await driver.close()


def test_a_broken_plug_in_harms_only_itself(plug_ins, t90daq):
    done = t90daq("drivers", "--json")
    listed = {driver["name"]: driver for driver in json.loads(done.stdout)}
    assert set(listed) == {*NAMES, "fluke-1529"}
    assert listed["asl-f18"]["title"].startswith("ASL")
    for name in ("raises", "absent", "no-driver", "unfinished"):
        assert f"driver {name!r}" in done.stderr
        assert t90daq("drivers", name).returncode == 2


@pytest.mark.parametrize(
    ("typed", "meant"), [("asl-f81", "asl-f18"), ("F18", "asl-f18"), ("fluke8846a", "fluke-8846a")]
)
def test_an_unknown_name_gets_the_nearest(typed, meant):
    with pytest.raises(ValueError, match=f"did you mean '{meant}'"):
        registry.driver_class(typed)


def test_aliases():
    for alias, name in registry.ALIASES.items():
        assert registry.driver_class(alias) is registry.driver_class(name)
        assert options_model(alias) is options_model(name)
    assert registry.ALIASES["fluke-8864a"] == "fluke-8846a"


def test_the_list_and_the_manual_agree_and_each_entry_builds(t90daq):
    manual = (ROOT / "docs/instruments.md").read_text()
    settings = (ROOT / "docs/instrument-settings.md").read_text()
    text = t90daq("drivers").stdout
    for driver in json.loads(t90daq("drivers", "--json").stdout):
        name, evidence = driver["name"], driver["evidence"]
        assert evidence in ("vendor manual", "public driver", "unconfirmed")
        assert f"{name}: {driver['title']}" in text
        assert f"| `{name}` | {driver['title']} | {driver['currents']} | {evidence} |" in manual
        assert f'driver = "{name}"' in settings
        assert all(f"`{key}`" in manual + settings for key in driver["keys"])
        (entry,) = tomllib.loads(driver["example"])["instrument"].values()
        entry.pop("resistor", None)
        build(entry.pop("driver"), entry.pop("address"), **entry)
