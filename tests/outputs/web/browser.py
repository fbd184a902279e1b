"""Headless Chromium, which can reach nothing but this machine."""

import json
import os
from contextlib import contextmanager

from selenium import webdriver

from tests.support.processes import need, wait_for

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser(webdriver.Chrome):
    def text(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return "\n".join(self.execute_script(script, selector)).replace("\xa0", " ")

    def shows(self, selector, words):
        try:
            wait_for(lambda: words in self.text(selector), f"{words!r} in {selector}", 60)
        except AssertionError as error:
            raise AssertionError(f"{error}; it has {self.text(selector)!r}") from None

    def press(self, label):
        self.find_element("xpath", f"//button[.='{label}']").click()

    def emulate(self, width, height, scheme="light"):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def complaints(self):
        """The console's warnings and errors since the last call."""
        return [each for each in self.get_log("browser") if each["level"] in ("WARNING", "SEVERE")]

    def requests(self):
        """Every address that was asked for since the last call."""
        messages = (json.loads(each["message"])["message"] for each in self.get_log("performance"))
        sent = (each for each in messages if each["method"] == "Network.requestWillBeSent")
        return [each["params"]["request"]["url"] for each in sent]


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = need("chromium")
    for flag in (*_FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # With the driver named, Selenium never goes looking for one to download.
    with Browser(options, webdriver.ChromeService(need("chromedriver"))) as browser:
        yield browser
