"""TLS, logins and access rules, against Mosquitto with the shipped settings."""

import json
import subprocess

import pytest

from daq.outputs.mqtt import broker
from daq.settings.outputs import Mqtt
from tests.outputs.mqtt.secured import SecuredMosquitto, certify, password_of
from tests.support.processes import need, wait_for
from tests.support.stations import stored, write_station

USERS = ("lab1", "lab2", "viewer", "node-red", "telegraf", "home-assistant")


@pytest.fixture
def secured(tmp_path_factory):
    started = []

    def start(**options):
        started.append(SecuredMosquitto(tmp_path_factory.mktemp("broker"), USERS, **options))
        return started[-1].start()

    yield start
    for each in started:
        each.stop()


@pytest.fixture
def login(monkeypatch):
    def keys(user):
        monkeypatch.setenv("T90_PASSWORD", password_of(user))
        return {"username": user, "password_env": "T90_PASSWORD"}

    return keys


async def send(keys, *topics):
    """Returns once the broker has acknowledged a message on each topic."""
    async with broker.connect(Mqtt(**keys), "test") as link:
        for topic in topics:
            await link.deliver(topic, "1")


async def refusal(keys):
    with pytest.raises(broker.BrokerError) as caught:
        await send(keys, "t90/lab1/event")
    return caught.value.state, str(caught.value)


def identity(mosquitto, stem):
    return {
        "cert_file": f"{mosquitto.certs / stem}.crt",
        "key_file": f"{mosquitto.certs / stem}.key",
    }


async def test_a_broker_under_another_authority_is_refused(secured, login):
    mosquitto = secured()
    certify(mosquitto.certs, "other", "Another laboratory")
    for ca_file in (str(mosquitto.certs / "other.crt"), None):
        state, cause = await refusal(mosquitto.keys(ca_file=ca_file, **login("lab1")))
        assert state == "tls-failed"
        assert "certificate verify failed" in cause
    await send(mosquitto.keys(**login("lab1")), "t90/lab1/event")


async def test_a_broker_under_another_name_is_refused(secured, login):
    mosquitto = secured(address="DNS:broker.example")
    state, cause = await refusal(mosquitto.keys(**login("lab1")))
    assert state == "tls-failed"
    assert "not valid for '127.0.0.1'" in cause


async def test_only_a_client_certificate_of_the_authority_logs_in(secured):
    mosquitto = secured(by_certificate=True)
    certify(mosquitto.certs, "other", "Another laboratory")
    certify(mosquitto.certs, "foreign", "lab1", "other")
    certify(mosquitto.certs, "lab1", "lab1", "ca")
    for keys in ({}, identity(mosquitto, "foreign")):
        state, cause = await refusal(mosquitto.keys(**keys))
        assert state == "refused"
        assert "mqtt.cert_file" in cause
    with mosquitto.subscriber() as viewer:
        await send(mosquitto.keys(**identity(mosquitto, "lab1")), "t90/lab2/x", "t90/lab1/x")
        viewer.wait("lab1/x")
        assert not viewer.texts("lab2/x")


async def test_what_is_missing_or_unusable_is_named_by_its_key(secured, monkeypatch):
    mosquitto = secured()
    certify(mosquitto.certs, "lab1", "lab1", "ca")
    lock = ["pkey", "-in", "lab1.key", "-aes256", "-passout", "pass:1234", "-out", "locked.key"]
    subprocess.run([need("openssl"), *lock], cwd=mosquitto.certs, check=True)
    monkeypatch.delenv("T90_PASSWORD", raising=False)
    own = identity(mosquitto, "lab1")
    for keys, words in [
        ({"ca_file": str(mosquitto.certs / "absent.crt")}, "mqtt.ca_file"),
        ({"ca_file": own["key_file"]}, "mqtt.ca_file"),
        (own | {"key_file": str(mosquitto.certs / "locked.key")}, "unencrypted key"),
        (own | {"key_file": str(mosquitto.certs / "broker.key")}, "mqtt.cert_file or key_file"),
        ({"username": "lab1", "password_env": "T90_PASSWORD"}, "mqtt.password_env"),
    ]:
        state, cause = await refusal(mosquitto.keys(**keys))
        assert state == "misconfigured"
        assert words in cause


async def test_the_access_rules_keep_each_station_to_its_own_topics(secured, login):
    mosquitto = secured()
    assert (await refusal(mosquitto.keys()))[0] == "refused"
    assert (await refusal({"port": mosquitto.port}))[0] == "refused"
    own = ["homeassistant/sensor/lab1/a/config", "t90/lab1/channel/a/reading"]
    with (
        mosquitto.subscriber("home-assistant") as assistant,
        mosquitto.subscriber("node-red") as node_red,
        mosquitto.subscriber("telegraf") as telegraf,
        mosquitto.subscriber("lab2") as neighbour,
    ):
        # Each of these is acknowledged, though it is dropped.
        for intruder in ("lab2", "viewer", "node-red", "telegraf"):
            await send(mosquitto.keys(**login(intruder)), *own)
        await send(mosquitto.keys(**login("lab1")), "other/lab1", *own, "t90/lab1/last")
        for reader, expected in ((assistant, own), (node_red, own[1:]), (telegraf, own[1:])):
            reader.wait("/last")
            assert [message.topic for message in reader.messages] == [*expected, "t90/lab1/last"]
        assert not neighbour.messages


async def test_the_shipped_settings_keep_a_long_backlog_for_an_absent_subscriber(secured, login):
    mosquitto = secured()
    subscribe = [need("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(mosquitto.port), "-q", "1"]
    subscribe += ["-u", "viewer", "-P", password_of("viewer"), "-c", "-i", "away", "-t", "t90/#"]
    subprocess.run([*subscribe, "-E"], check=True)
    topics = [f"t90/lab1/{number}" for number in range(1200)]
    await send(mosquitto.keys(**login("lab1")), *topics)
    heard = subprocess.check_output([*subscribe, "-F", "%t", "-C", "1200", "-W", "90"], text=True)
    assert heard.split() == topics


def test_a_refused_login_is_named_and_no_password_is_kept(tmp_path, secured, meter, spawn, t90daq):
    mosquitto, wrong, right = secured(), "Tr0ub4dor&3", password_of("lab1")
    (tmp_path / "password").write_text(wrong)
    keys = {"username": "lab1", "password_file": "password", "home_assistant": True}
    station = write_station(tmp_path, meter, mqtt=mosquitto.keys(line_protocol=True, **keys))
    daemon = spawn("run", station)
    daemon.wait_for_log("the login was refused")
    wait_for(lambda: "the login was refused" in t90daq("status", station).stdout, "the status")
    wait_for(lambda: stored(tmp_path), "a reading")
    status = t90daq("status", station, "--json")
    assert status.returncode == 1
    assert json.loads(status.stdout)["health"]["broker"]["state"] == "refused"
    resent = t90daq("republish", station)
    assert resent.returncode == 2
    assert "the login was refused" in resent.stderr

    with mosquitto.subscriber("home-assistant") as subscriber:
        (tmp_path / "new").write_bytes(f"{right}\r\n".encode())
        (tmp_path / "new").replace(tmp_path / "password")
        assert subscriber.wait("/reading")[0]["seq"] == 1
        subscriber.wait("/health")
        subscriber.wait("/config")
        results = [status, resent, t90daq("status", station), t90daq("check", station, "--json")]
        files = list((tmp_path / "data").iterdir())
        kept = [file.read_bytes() for file in files]
        assert daemon.stop() == 0
    assert tmp_path / "data" / "status.json" in files
    assert daemon.stderr.count("the login was refused") == 1
    kept += [file.read_bytes() for file in (tmp_path / "data").iterdir()]
    kept += [message.topic.encode() + message.payload for message in subscriber.messages]
    kept += [(result.stdout + result.stderr).encode() for result in [daemon, *results]]
    assert not [secret for secret in (wrong, right) if secret.encode() in b"".join(kept)]


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ('password = "Tr0ub4dor"', "name that in password_file"),
        ("password = Tr0ub4dor", "not valid TOML"),
        ('password_env = "Tr0ub4dor&3"', "name that in password_env"),
        ('password_env = "Tr0ub4dor"', "mqtt.password_env names is not set"),
        ('password_file = "Tr0ub4dor"', "mqtt.password_file cannot be read"),
        ('host = "mqtt://lab1:Tr0ub4dor@127.0.0.1"', "name that in password_file"),
    ],
)
def test_a_password_in_the_station_file_is_not_echoed(tmp_path, t90daq, line, fix):
    station = write_station(tmp_path, {"meter": "tcp://127.0.0.1:1"})
    station.write_text(f'{station.read_text()}\n[mqtt]\nusername = "lab1"\n{line}\n')
    result = t90daq("check", station)
    assert "Tr0ub4dor" not in result.stdout + result.stderr
    assert fix in result.stdout + result.stderr
