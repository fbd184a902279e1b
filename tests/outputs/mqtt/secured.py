"""Mosquitto with the shipped settings and access rules, moved to loopback and to a folder."""

import re
import subprocess

from tests.support.brokers import Mosquitto, Subscriber
from tests.support.processes import ROOT, free_port, listens, need, wait_for

DASHBOARDS = ROOT / "config" / "dashboards"
_AUTHORITY = ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign"]


def password_of(user):
    return f"open sesame {user[::-1]}!"


def certify(folder, stem, name, authority=None, address=None):
    """Write STEM.crt and STEM.key. Without an authority to sign it, it is one itself."""
    command = [need("openssl"), "req", "-x509", "-config", "/dev/null", "-subj", f"/CN={name}"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-days", "2"]
    command += ["-keyout", f"{stem}.key", "-out", f"{stem}.crt"]
    extensions = ["subjectKeyIdentifier=hash", *([f"subjectAltName={address}"] if address else [])]
    if authority:
        command += ["-CA", f"{authority}.crt", "-CAkey", f"{authority}.key"]
    for extension in extensions + (["authorityKeyIdentifier=keyid"] if authority else _AUTHORITY):
        command += ["-addext", extension]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


class SecuredMosquitto(Mosquitto):
    """`port` is plain and `tls_port` is the stations'. Its certificates are in `certs`."""

    def __init__(self, folder, users, *, by_certificate=False, address="IP:127.0.0.1"):
        self.certs, self.tls_port = folder / "certs", free_port()
        self.certs.mkdir()
        certify(self.certs, "ca", "Laboratory")
        certify(self.certs, "broker", "broker", "ca", address)
        (folder / "passwords").write_text("".join(f"{u}:{password_of(u)}\n" for u in users))
        subprocess.run([need("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
        (folder / "mosquitto.acl").write_text((DASHBOARDS / "mosquitto.acl").read_text())

        text = (DASHBOARDS / "mosquitto.conf").read_text().replace("/etc/mosquitto", str(folder))
        if by_certificate:
            text = re.sub(r"(?m)^# (cafile|require_certificate|use_identity_as_)", r"\1", text)
        _, local, stations = re.split(r"(?m)^listener .*$", text)
        listener = f"listener {self.tls_port} 127.0.0.1"
        super().__init__(folder, local, listener, stations, f"persistence_location {folder}/")

    def start(self):
        super().start()
        wait_for(lambda: listens(self.tls_port), "Mosquitto's second listener")
        return self

    def subscriber(self, user="viewer", topic="#"):
        return Subscriber(self.port, topic, lambda c: c.username_pw_set(user, password_of(user)))

    def keys(self, **changes):
        """A station's [mqtt] table, without its login."""
        return {"port": self.tls_port, "tls": True, "ca_file": str(self.certs / "ca.crt")} | changes
