import re
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from importlib.metadata import version

import numpy as np
import pytest

from daq.evaluation.results import Results
from daq.outputs.documents.report import bath_report, plateau_report
from daq.outputs.documents.report.plots import Series, thinned
from daq.store.reader import Reader
from tests.evaluation.runs import HOSTILE, bath_night, copied, fixed_points


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(html)
        assert not {"script", "img", "iframe", "a"} & set(self.tags)
        assert not re.search(r"https?:|@import|url\([^#]", html)
        ids = [value for name, value in self.attributes if name == "id"]
        assert len(set(ids)) == len(ids)
        links = {value for name, value in self.attributes if name.endswith(("href", "src"))}
        assert links <= {"data:,", *(f"#{name}" for name in ids)}

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data.replace("\xa0", " "))

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]

    def __contains__(self, part):
        return any(part in text for text in self.texts)


def written(t90daq, folder, *arguments):
    done = t90daq("report", *arguments, "-o", "report.html")
    assert done.returncode == 0, done.stderr
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def store(station):
    return Reader(station.parent / "data" / "store.sqlite")


def test_a_freeze_with_the_settings_of_its_time(t90daq, cells, tmp_path):
    station = copied(cells, tmp_path, "depth_m = 0.18", "depth_m = 0.5")
    (tmp_path / "sprt.toml").unlink()
    page = written(t90daq, tmp_path, station, "--cell", "zinc")
    assert "Freeze of Zn in cell zinc" in page
    assert page.tags.count("svg") == 3
    # The curve peaks 0.3 mK above the point, and 0.18 m of zinc adds 0.486 mK.
    assert float(page.after("t90").split()[0]) == pytest.approx(419.526814, abs=3e-5)
    assert page.after("Correction for head") == "−0.486 mK"
    assert (page.after("Impurity"), page.after("Pressure")) == ("0.300", "unstated")
    assert (page.after("depth_m"), page.after("range[1].w.Zn")) == ("0.18", "2.5689173")
    assert "the uncertainty is too small" in page
    assert f"t90daq {version('t90daq')}" in page


def test_an_earlier_plateau_by_its_number(t90daq, cells, tmp_path):
    assert "Melt of Zn" in written(t90daq, tmp_path, cells, "--cell", "zinc", "--plateau", 1)


def test_an_uncalibrated_thermometer_from_a_worker_thread(tmp_path):
    def work():
        with store(fixed_points(tmp_path, channel="a", turn_s=60)) as reader:
            return plateau_report(Results(reader), "water")

    with ThreadPoolExecutor() as pool:
        page = Page(pool.submit(work).result())
    assert "R = 100.0159" in page
    assert "t90" not in page.texts


def test_a_bath_run(t90daq, night, tmp_path):
    page = written(t90daq, tmp_path, night, "--bath", "oil")
    assert "5 points for 3 thermometers, from 0.50 °C to 200.00 °C" in page
    assert page.tags.count("svg") == 4
    assert f"{HOSTILE} on channel b" in page
    assert "The unit on channel c, point 3: no readings, so no result." in page
    assert (page.after("Uniformity"), page.after("u_uniformity_mk")) == ("1.50", "1.5")
    assert {"pass", "undecided", "fail"} <= set(page.texts)


def test_the_latest_run_is_the_default(tmp_path):
    bath_night(tmp_path, turn_s=60)
    with store(bath_night(tmp_path, start_s=86_400, turn_s=60)) as reader:
        page = Page(bath_report(Results(reader), "oil"))
    assert "5 points" in page
    assert "Station lab1 · 2027-01-16" in page


def test_a_reprocessed_run_is_shown_revised_and_says_so(t90daq, night, tmp_path):
    station = copied(night, tmp_path, "\nohm = 100.0", "\nohm = 100.001")
    assert t90daq("reprocess", station).returncode == 0
    first = station, "--bath", "oil", "--to", "2027-01-15T09:00"
    page = written(t90daq, tmp_path, *first)
    assert "All results: revised" in page
    assert ("1 point for" in page, page.after("ohm")) == (True, "100.001")
    (tmp_path / "report.html").unlink()
    page = written(t90daq, tmp_path, *first, "--reevaluate")
    assert ("Evaluated afresh" in page, page.after("ohm")) == (True, "100.001")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "either --cell or --bath"),
        (["--cell", "zink"], "did you mean 'zinc'"),
        (["--bath", "oil"], "holds no point of bath 'oil'"),
        (["--cell", "zinc", "--plateau", "3"], "no plateau 3: the period has 2"),
        (["--cell", "zinc", "--from", "2030-01-01"], "has some from 2027-01-15T08"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_no_file(t90daq, cells, tmp_path, options, cause):
    done = t90daq("report", cells, *options, "-o", "report.html")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cause in done.stderr


def test_a_missing_station_is_not_blamed_on_the_report(t90daq):
    assert "gone.toml" in t90daq("report", "gone.toml", "--cell", "zinc", "-o", "z.html").stderr


def test_no_file_is_overwritten(t90daq, cells, tmp_path):
    (tmp_path / "signed.html").write_text("mine")
    assert t90daq("report", cells, "--cell", "zinc", "-o", "signed.html").returncode == 2
    assert (tmp_path / "signed.html").read_text() == "mine"


def test_thinning_keeps_spikes_and_draws_gaps_as_gaps():
    time_s = np.r_[np.arange(50_000.0), 60_000 + np.arange(50_000.0)]
    values = np.sin(time_s)
    values[[123, 77_777]] = 9, -9
    thin = thinned(Series(time_s, values))
    assert len(thin.values) < 1500
    assert (np.nanmax(thin.values), np.nanmin(thin.values)) == (9, -9)
    (gap,) = np.flatnonzero(np.isnan(thin.values))
    assert thin.time_s[gap - 1] < 50_000 < 60_000 <= thin.time_s[gap + 1]
