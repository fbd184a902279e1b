"""Query, convert, commit and publish, one meter after another."""

import itertools
import json
import sqlite3
import sys
import time

import paho.mqtt.client as paho
import pyvisa

from tests.support import truth

port, database, *addresses = sys.argv[1:]
visa = pyvisa.ResourceManager("@py")
meters = []
for address in addresses:
    name = f"TCPIP0::127.0.0.1::{address.rpartition(':')[2]}::SOCKET"
    meters.append(visa.open_resource(name, read_termination="\r\n", write_termination="\n"))
    meters[-1].write("SYST:REM")
    meters[-1].write("CONF:FRES 100")
db = sqlite3.connect(database)
db.execute("PRAGMA journal_mode = WAL")
db.execute("PRAGMA synchronous = FULL")
db.execute("CREATE TABLE readings (time_s, channel, r_ohm, t90_c)")
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(port))
client.loop_start()
for number, meter in itertools.cycle(enumerate(meters)):
    r_ohm = float(meter.query("READ?"))
    wr = truth.interpolate(r_ohm / truth.R_TPW_OHM)
    t90_c = 250 * (wr - 1)
    for _ in range(2):
        t90_c += (wr - truth.wr(t90_c)) / truth.wr_per_k(t90_c)
    reading = {"time_s": time.time(), "channel": f"m{number}", "r_ohm": r_ohm, "t90_c": t90_c}
    with db:
        db.execute("INSERT INTO readings VALUES (?, ?, ?, ?)", list(reading.values()))
    client.publish(f"t90/plain/channel/m{number}/reading", json.dumps(reading), qos=1)
