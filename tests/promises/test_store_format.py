"""A store of format 1, with its settings and what its own release exported. Never edit them."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from daq.service.monitoring import Monitoring
from daq.settings.station import load_station
from daq.store.reader import Reader
from tests.support import records, stations

FORMAT_1 = Path(__file__).with_name("format-1")


def about(row):
    """Another SQLite may parse a decimal, and another processor take a logarithm, a bit off."""
    return {k: pytest.approx(v, rel=1e-13) if isinstance(v, float) else v for k, v in row.items()}


@pytest.fixture
def export(tmp_path, t90daq):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "data").mkdir()
    with closing(sqlite3.connect(tmp_path / "data/store.sqlite")) as db:
        db.executescript((FORMAT_1 / "store.sql").read_text())

    def rows(*options):
        result = t90daq("export", "station.toml", "--format", "jsonl", *options)
        assert result.returncode == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    return rows


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("readings", ["--budget", "--revision", "all"]),
        ("samples", ["--raw"]),
        ("events", ["--events"]),
    ],
)
def test_it_opens_whole(export, name, options):
    then = [json.loads(line) for line in (FORMAT_1 / f"{name}.jsonl").read_text().splitlines()]
    for now, old in zip(export(*options), then, strict=True):
        assert {key: now[key] for key in old} == about(old)


def test_its_samples_and_settings_give_the_same_readings_today(export, t90daq):
    before = export()
    assert t90daq("reprocess", "station.toml").returncode == 0
    for now, old in zip(export(), before, strict=True):
        assert now == about(old | {"revision": 2})


def test_its_results_still_export_as_points(export, t90daq):
    points = json.loads(t90daq("points", "station.toml", "--json").stdout)["points"]
    assert sorted(point["source"] for point in points) == ["bath/oil", "cell/zinc"]


def test_a_daemon_can_carry_on_in_it(export, tmp_path):
    with Reader(tmp_path / "data/store.sqlite") as reader:
        assert Monitoring(load_station(tmp_path / "station.toml")).resume(reader) == []
    records.fill(tmp_path / "station.toml", 2)
    assert [reading.seq for reading in stations.stored(tmp_path, "sprt")] == [1, 2, 3, 4, 5, 6]
