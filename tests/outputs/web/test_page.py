"""The page in Chromium, against a real daemon."""

import re
import signal
import time
from datetime import datetime
from urllib.parse import parse_qs, urlsplit

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from daq.records import Event
from daq.store.writer import Writer
from tests.outputs.web.browser import chromium
from tests.store.test_overview import entry
from tests.support.processes import ROOT, free_port, listens, wait_for
from tests.support.stations import PT100, served, write, write_lab, write_station

MARKUP = "<img src=x onerror=alert(1)>"
SPRT, PT = "[data-channel=sprt]", "[data-channel=pt100]"


def test_a_station_is_followed_through_a_fault_and_a_restart(tmp_path, spawn):
    port = free_port()
    page = f"http://127.0.0.1:{port}/"
    lab_path = write_lab(tmp_path, bath={"oil": {"stability_mk": 200}})
    with served(lab_path) as (lab, addresses), chromium() as browser:
        pace = {"interval_s": 0.25}
        station = write_station(
            tmp_path,
            addresses,
            web={"listen": f"127.0.0.1:{port}"},
            channel={"sprt": pace, "pt100": pace},
            bath={"oil": {"references": ["pt100"]}},
            alarm={"disk": {"kind": "disk", "enabled": False}},
        )
        write(tmp_path / "pt100.toml", PT100 | {"serial": MARKUP})
        seed(tmp_path)
        daemon = spawn("run", station)
        wait_for(lambda: listens(port))
        browser.emulate(1280, 1400)
        browser.get(page)
        browser.execute_script("window.neverReloaded = true")

        values_change(browser)
        text_stays_text(browser)
        charts_move(browser)
        numbers_and_words_are_right(browser)

        lab.simulators["meter"].inject("overload", rate=1.0)
        browser.shows("h1", "Something is wrong")
        browser.shows(PT, "Open circuit")
        assert "°C" not in browser.text(PT) and "°C" in browser.text(SPRT)
        browser.shows("#events", "gives no temperature")
        browser.shows("[data-chart=pt100] .caption", "Red marks are faults")
        lab.simulators["meter"].heal()
        assert browser.complaints() == []

        daemon.stop(signal.SIGKILL)
        browser.shows("h1", "No connection")
        assert browser.title == "No connection · lab1"
        write_station(
            tmp_path,
            addresses,
            web={"listen": f"127.0.0.1:{port}"},
            channel={
                "sprt": pace,
                "pt100": pace | {"thermometer": None, "nominal_ohm": 100, "max_c": 100},
            },
            alarm={"disk": {"kind": "disk", "enabled": False}},
        )
        daemon = spawn("run", station)
        browser.shows(PT, "No calibration")
        browser.shows("h1", "All is well")
        assert re.fullmatch(r"119\.[\d\u202f]+ Ω", browser.text(f"{PT} .value"))
        browser.shows("[data-chart=pt100] option:checked", "Ω")
        assert browser.execute_script("return window.neverReloaded")

        assert [each for each in browser.complaints() if "net::ERR_" not in each["message"]] == []
        assert [url for url in browser.requests() if not url.startswith((page, "data:"))] == []
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.stderr


def seed(folder):
    """Some of yesterday, and an event that an instrument might have worded."""
    (folder / "data").mkdir()
    start_s = time.time() - 100_000
    with Writer(folder / "data" / "store.sqlite", "lab1") as writer:
        entries = [entry("pt100", start_s + i, 50.0) for i in range(100)]
        writer.append(entries, [Event(start_s, "instrument-identified", "station", MARKUP)])


def values_change(browser):
    browser.shows("h1", "All is well")
    first = browser.text(f"{PT} .value")
    assert float(first.removesuffix(" °C")) == pytest.approx(50, abs=2)
    wait_for(lambda: browser.text(f"{PT} .value") != first, "another value")
    assert browser.text(f"{SPRT} .value").startswith("419.52")
    browser.shows(SPRT, "A term is unstated")
    browser.shows("[data-chart=sprt] .unstated", "Immersion")
    browser.shows("[data-cell=zinc]", "Zn, 419.527 °C")
    browser.shows("[data-bath=oil]", "limit 10")
    browser.shows("[data-chart=sprt] .caption", "0 mK is 419.527\u202f00 °C")


def text_stays_text(browser):
    browser.shows(PT, MARKUP)
    browser.shows("#events", MARKUP)
    assert browser.find_elements("css selector", "img") == []


def charts_move(browser):
    def span_s():
        """Of the period that the download link offers."""
        link = browser.execute_script("return document.querySelector('#downloads a').href")
        query = parse_qs(urlsplit(link).query)
        from_s, to_s = (datetime.fromisoformat(query[k][0]).timestamp() for k in ("from", "to"))
        return to_s - from_s

    browser.press("Month")
    browser.shows("[data-chart=pt100] .caption", "Mean and extremes")
    assert span_s() == pytest.approx(31 * 86_400)
    Select(
        browser.find_element("css selector", "[data-chart=pt100] select")
    ).select_by_visible_text("mK about the present value")
    browser.shows("[data-chart=pt100] .caption", "0 mK is ")

    browser.press("1 h")
    area = browser.find_element("css selector", ".u-over")
    box = area.rect
    mouse = ActionChains(browser, duration=0).move_to_element(area).click_and_hold()
    mouse.move_by_offset(0, 10).move_by_offset(0, 40).release().perform()
    ActionChains(browser, duration=0).move_to_element(
        browser.find_element("id", "follow")
    ).perform()
    browser.shows("[data-chart=sprt] .caption", "Double-click to see all values")

    browser.press("1 h")
    mouse = ActionChains(browser, duration=0).move_to_element(area).click_and_hold()
    mouse.move_by_offset(10, 0).move_by_offset(box["width"] // 4 - 10, 0).release().perform()
    browser.shows("#period", "Paused")
    assert span_s() == pytest.approx(900, rel=0.05)

    # The chart moves by a line or two whenever a flag comes or goes on a card above it.
    box = area.rect
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    for kind, reach in [
        ("touchStart", 50),
        ("touchMove", 100),
        ("touchMove", 150),
        ("touchEnd", 0),
    ]:
        fingers = [{"x": x + side * reach, "y": y} for side in (-1, 1) if reach]
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    wait_for(lambda: span_s() == pytest.approx(300, rel=0.1), "the pinch to zoom in")

    browser.press("10 min")
    assert browser.text("#period") == ""
    browser.emulate(360, 2600, "dark")
    wait_for(lambda: browser.execute_script("return document.body.scrollWidth") == 360, "a fit")


def numbers_and_words_are_right(browser):
    def call(module, name, calls):
        script = """const [module, name, calls, done] = arguments;
            import(`./static/${module}.js`).then(m => done(calls.map(each => m[name](...each))))"""
        return browser.execute_async_script(script, module, name, calls)

    rounded = {
        (419.5270449, 9.04): "419.5270",
        (419.5270449, 0.87): "419.527\u202f04",
        (419.5270449, 9.96): "419.527",
        (-38.83441, 130): "−38.83",
        (-0.00001, 5): "0.0000",
    }
    assert call("format", "celsius", list(rounded)) == list(rounded.values())

    sources = [*ROOT.glob("drivers/**/*.py"), *ROOT.glob("daq/acquisition/*.py")]
    found = (
        re.findall(r'(?:Fault|NotReady)\(\s*"([a-z-]+)"', each.read_text()) for each in sources
    )
    statuses = sorted({status for some in found for status in some})
    assert len(statuses) > 8
    assert not set(statuses) & set(call("words", "status", [[each] for each in statuses]))
    assert call("words", "flags", [["novel,constructor"]]) == [["novel", "constructor"]]
    assert call("words", "flags", [["reference-extrapolated"]]) == [
        ["For a reference, outside the calibrated span"]
    ]

    reading = {"ok": 1, "status": "ok"}
    silent = {"name": "a", "meta": {}, "reading": reading, "stale": True, "age_s": 300}
    (verdict,) = call("station", "verdict", [[{"channels": [silent]}, 0]])
    assert verdict["level"] == "bad"
    assert verdict["reasons"] == ["a: No new reading for 5\xa0min."]
