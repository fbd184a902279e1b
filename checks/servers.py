"""Real InfluxDB and Node-RED, on loopback and in a scratch folder."""

import json
import os
import shutil
import subprocess
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import tomli_w

from tests.outputs.mqtt.secured import DASHBOARDS, password_of
from tests.support.processes import free_port, listens, wait_for


class _Server:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.port, self.log = folder, free_port(), folder / "log"
        self._process = None

    def _start(self, *command):
        environment = {"PATH": os.environ["PATH"], "HOME": str(self.folder)}
        with self.log.open("w") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    def _wait_for(self, condition, what):
        def met():
            assert self._process.poll() is None, self.log.read_text()
            return condition()

        wait_for(met, what)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()


class InfluxDB(_Server):
    def start(self):
        settings = {
            "reporting-enabled": False,  # Debian's spelling
            "reporting-disabled": True,
            "bind-address": f"127.0.0.1:{free_port()}",
            "meta": {"dir": str(self.folder / "meta")},
            "data": {
                "dir": str(self.folder / "data"),
                "wal-dir": str(self.folder / "wal"),
                "cache-snapshot-write-cold-duration": "2s",
            },
            "monitor": {"store-enabled": False},
            "http": {"bind-address": f"127.0.0.1:{self.port}", "log-enabled": False},
        }
        (self.folder / "influxdb.conf").write_text(tomli_w.dumps(settings))
        self._start("influxd", "-config", self.folder / "influxdb.conf")
        self._wait_for(lambda: listens(self.port), "InfluxDB")

    def query(self, database, text):
        """A dictionary for each row, with its series' tags. Times are in nanoseconds."""
        [result] = json.loads(self._post("query", b"", db=database, q=text, epoch="ns"))["results"]
        assert "error" not in result, f"{text}: {result['error']}"
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]

    def write(self, database, lines):
        self.query(database, f"CREATE DATABASE {database}")
        for first in range(0, len(lines), 5000):
            self._post("write", "\n".join(lines[first : first + 5000]).encode(), db=database)

    def compressed_bytes(self, database):
        """Once its write-ahead log has been folded into its data files."""

        def size(kind, pattern):
            return sum(f.stat().st_size for f in (self.folder / kind / database).rglob(pattern))

        return wait_for(lambda: not size("wal", "*.wal") and size("data", "*.tsm"), "compression")

    def _post(self, route, body, **parameters):
        url = f"http://127.0.0.1:{self.port}/{route}?{urlencode(parameters)}"
        with build_opener(ProxyHandler({})).open(url, body, timeout=60) as response:
            return response.read()


class NodeRed(_Server):
    """With the shipped flow, in which only what a user would set is set: two ports and a login."""

    def __init__(self, folder, installed, broker_port, influxdb_port):
        super().__init__(folder)
        self._program = installed / "node_modules" / "node-red" / "red.js"
        if not self._program.exists():
            install = ["install", "--no-audit", "--no-fund", "--loglevel=error", "node-red@4"]
            subprocess.run([shutil.which("npm"), *install, "--prefix", installed], check=True)
        self.version = json.loads(self._program.with_name("package.json").read_text())["version"]
        flow = (DASHBOARDS / "node-red-flow.json").read_text()
        flow = flow.replace('"1883"', f'"{broker_port}"').replace(":8086/", f":{influxdb_port}/")
        (folder / "flows.json").write_text(flow)
        login = {"t90-broker": {"user": "node-red", "password": password_of("node-red")}}
        (folder / "flows_cred.json").write_text(json.dumps(login))
        settings = {
            "uiHost": "127.0.0.1",
            "uiPort": self.port,
            "httpAdminRoot": False,
            "flowFile": "flows.json",
            "credentialSecret": False,
            "mqttReconnectTime": 1000,
        }
        (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)};\n")

    def start(self):
        self._start("node", self._program, "--no-telemetry", "--userDir", self.folder)
        self._wait_for(lambda: "Connected to broker" in self.log.read_text(), "Node-RED")
