"""What is doubtful in a thermometer file reaches every route by which a temperature leaves."""

import json
from urllib.request import urlopen

from tests.support import stations
from tests.support.processes import free_port, listens, wait_for

# B has lost its sign. Every term is stated, so `budget-incomplete` can only be inherited.
DOUBTFUL = stations.PT100 | {"b": 5.775e-7, "valid_c": [30, 55], "u_misfit_mk": 0, "u_drift_mk": 0}
DOUBTFUL |= {"flags": ["budget-incomplete", "unsteady", "door-open"]}
FLAGS = {"implausible", *DOUBTFUL["flags"]}


def test_every_form_of_convert(t90daq, tmp_path):
    path = stations.write(tmp_path / "t.toml", DOUBTFUL)
    (tmp_path / "log.csv").write_text("r_ohm\n119.4\n")
    (tmp_path / "two.csv").write_text(
        "elapsed_s,current_ma,r_ohm\n"
        + "".join(f"{i},{(1, 1.414)[i // 3 % 2]},119.4\n" for i in range(9))
    )
    for form in [119.4], ["--input", "log.csv"], ["--input", "two.csv"]:
        for style in [], ["--json"]:
            done = t90daq("convert", path, *form, *style, "--u-r", 0, "--u-t", 0)
            assert "B = 5.775e-07 is far" in done.stderr
            assert {flag for flag in FLAGS if flag in done.stdout} == FLAGS, (form, style)


def test_check_and_the_daemon(t90daq, tmp_path, serve_lab, mosquitto, heard, spawn):
    port, addresses = free_port(), {"meter": serve_lab()[1]["meter"]}
    outputs = {"mqtt": {"port": mosquitto.port}, "web": {"listen": f"127.0.0.1:{port}"}}
    station = stations.write_station(tmp_path, addresses, **outputs)
    stations.write(tmp_path / "pt100.toml", DOUBTFUL)
    checked = t90daq("check", station)
    assert "B = 5.775e-07 is far" in checked.stdout + checked.stderr
    spawn("run", station)
    published = heard.wait("/reading")[0]
    wait_for(lambda: listens(port))
    with urlopen(f"http://127.0.0.1:{port}/api/state") as reply:
        state = reply.read().decode()
    (stored, *_) = wait_for(lambda: stations.stored(tmp_path))
    for text in json.dumps(published["flags"]), state, stored.flags:
        assert [text.count(flag) > 0 for flag in FLAGS] == [True] * 4
    assert sorted(stored.flags.split(",")) == sorted(set(stored.flags.split(",")))
