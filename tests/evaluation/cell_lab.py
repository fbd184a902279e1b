"""A station with a water and a zinc cell, whose store holds real reductions."""

from daq.records import Cycle, Sample
from daq.reduction.reduce import reduce
from daq.service.monitoring import Monitoring
from daq.settings.station import load_station
from daq.store.reader import Reader
from daq.store.writer import Entry, Writer
from tests.monitors.plateau.curves import EPOCH_S, Pen
from tests.monitors.plateau.zinc import LIQUIDUS_K, WR_ZN, WR_ZN_PER_K, cycle, log

R_TPW_OHM = 25.5
W_PER_K = 0.00398853  # at the water point: CCT/08-19, appendix B
STATION = """
[station]
name = "lab"

[resistor.rs100]
ohm = 100.0
u_ppm = 1.0

[instrument.bridge]
driver = "asl-f18"
address = "tcp://127.0.0.1:9"
resistor = "rs100"
{instrument}

[channel.sprt]
instrument = "bridge"
thermometer = "sprt.toml"
currents_ma = [1.0, 1.414]
u_immersion_mk = 0.03

[cell.water]
fixed_point = "TPW"
channel = "sprt"
depth_m = 0.25
u_depth_m = 0.0
isotope_correction_mk = 0.05
u_isotope_mk = 0.04
{water}

[cell.zinc]
fixed_point = "Zn"
channel = "sprt"
depth_m = 0.2
"""
STATED = (
    "u_ppm = 0.0\nu_offset_ratio = 0.0\nresolution_ratio = 1e-12\nu_current_ratio_percent = 0.0"
)
THERMOMETER = """# Certificate 17, 25 °C room
serial = "1234"
model = "its90"
current_ma = 0
r_tpw_ohm   =   25.5   # from the certificate
u_r_tpw_ohm = 0.00002
u_tpw_mk = 0.1

[[range]]  # the only one
subrange = "TPW-Zn"
a = 0.0
b = 0.0
"""


class Lab:
    """Stores cycles and events as the daemon does."""

    def __init__(self, folder, thermometer=THERMOMETER, stated=True):
        self.path, self.file = folder / "station.toml", folder / "sprt.toml"
        self.store, self.now_s = folder / "data" / "store.sqlite", EPOCH_S
        self.store.parent.mkdir()
        self.file.write_bytes(thermometer.encode())
        water = "u_impurity_mk = 0.0" if stated else ""
        self.path.write_text(STATION.format(instrument=STATED, water=water))

    def measure(self, times_s, ohms, reload_at=(None, None)):
        """`reload_at` is the number of a reading, and what is done to the files before it."""
        station, entries, events = load_station(self.path), [], []
        monitoring = Monitoring(station)
        for number, (t, r_ohm) in enumerate(zip(times_s, ohms, strict=True)):
            if number == reload_at[0]:
                reload_at[1]()
                station = load_station(self.path)
                old, monitoring = monitoring, Monitoring(station)
                events += monitoring.take_over(old)
            chain = station.plans["sprt"].chain
            first, second = (each.current_ma for each in chain.excitations)
            currents = enumerate([first, first, second, second, first, first])
            raw = Cycle("sprt", self.now_s + t, [Sample(i, ma, r_ohm / 100) for i, ma in currents])
            entries.append(Entry(raw, reading := reduce(chain, raw)))
            events += monitoring.feed(reading)
        with Writer(self.store, "lab") as writer:
            writer.append(entries, events)
        self.now_s += 86_400

    def water(self, shift_mk):
        run = log(Pen(22.0).settle(0.0, 10, 1800).settle(22, 30, 1500), "TPW", 60.0, 20e-6)
        sensor_k = run.y + (shift_mk - 0.25 * 0.73 - 0.05) / 1000  # deep down, in a light water
        self.measure(run.t.tolist(), (R_TPW_OHM * (1 + W_PER_K * sensor_k)).tolist())

    def zinc(self, reload_at=(None, None)):
        run = log(cycle(), pace_s=30.0)
        sensor_k = run.y - LIQUIDUS_K + 0.2 * 2.7e-3
        ohms = R_TPW_OHM * (WR_ZN + WR_ZN_PER_K * sensor_k)
        self.measure(run.t.tolist(), ohms.tolist(), reload_at)

    def events(self, kind):
        with Reader(self.store) as reader:
            return list(reader.events([kind]))
