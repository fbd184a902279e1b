"""The measuring sequence against simulated instruments, on a clock that need not be waited for."""

import asyncio
from contextlib import asynccontextmanager, suppress
from itertools import pairwise
from types import SimpleNamespace

import pytest

from daq.acquisition import sequence, supervisor
from daq.acquisition.supervisor import Supervisor
from daq.acquisition.timebase import Timebase
from daq.lab.lab import Lab
from daq.reduction.reduce import reduce
from daq.reduction.sharing import Lenders
from daq.settings.station import load_station
from drivers import system
from drivers.asl import AslF18
from drivers.simulated.clock import FastClock
from tests.acquisition.bench import Bench
from tests.support import stations, truth
from tests.support.processes import free_port, until

REAL_PACE = {"samples": 5, "settle_s": 30, "interval_s": 0}


@asynccontextmanager
async def supervised(folder, name, lab=None, address=None, **station):
    clock = FastClock()
    run = SimpleNamespace(clock=clock, cycles=[], readings=[], events=[])
    lenders = Lenders()

    def record(chain, cycle):
        run.cycles.append(cycle)
        run.readings.append(reduce(chain, cycle, lenders.follow(chain, cycle)))

    run.lab = Lab(stations.write_lab(folder, **lab or {}), clock)
    async with run.lab.serving() as addresses:
        path = stations.write_station(folder, {name: address or addresses[name]}, **station)
        run.supervisor = Supervisor(
            load_station(path).instruments[name],
            Timebase(clock, run.events.append),
            record,
            run.events.append,
        )
        run.task = asyncio.create_task(run.supervisor.run())
        try:
            yield run
        finally:
            run.task.cancel()
            with suppress(asyncio.CancelledError):
                await run.task


async def more(run, count):
    wanted = len(run.readings) + count
    await until(lambda: len(run.readings) >= wanted or (run.task.done() and run.task.result()))


def drifting_oil(mk_per_h):
    sensor = {"place": "oil", "time_constant_s": 3}
    return {
        "bath": {"oil": {"drift_mk_per_h": mk_per_h}},
        "thermometer": {"sprt": sensor},
        "instrument": {"bridge": {"quantise": False}},
    }


async def test_settling_lets_the_self_heating_arrive(tmp_path):
    for settle_s, right in ((30, True), (2, False)):
        pace = {"sprt": REAL_PACE | {"settle_s": settle_s}}
        async with supervised(tmp_path, "bridge", drifting_oil(0), channel=pace) as run:
            await more(run, 2)
        assert (abs(run.readings[1].t90_c - 50) < 5e-6) == right


async def test_a_thermometer_that_cools_between_scans_settles_before_each(tmp_path):
    scanning = {"driver": "keysight-34970a", "inputs": {"1": None, "101": "pt100"}}
    lab = {
        "thermometer": {"pt100": {"self_heating_mk_per_ma2": 30, "time_constant_s": 3}},
        "instrument": {"meter": scanning | {"quantise": False, "sample_s": 0.4}},
    }
    station = {
        "instrument": {"meter": {"driver": "keysight-34970a"}},
        "channel": {"pt100": REAL_PACE | {"input": 101, "interval_s": 300}},
    }
    async with supervised(tmp_path, "meter", lab, **station) as run:
        await more(run, 2)
    assert run.readings[1].t90_c == pytest.approx(run.readings[0].t90_c, abs=1e-5)


async def test_channels_share_an_instrument_in_turn_each_at_its_own_interval(tmp_path):
    inputs = {"1": "sprt", "2": "pt100"}
    lab = {"instrument": {"meter": {"driver": "isotech-microk", "inputs": inputs, "sample_s": 0.2}}}
    common = {"instrument": "meter", "samples": 2, "settle_s": 1}
    channels = {
        "pt100": common | {"input": 2, "interval_s": 0, "max_c": 60},
        "sprt": common | {"input": 1, "interval_s": 20, "thermometer": "sprt.toml"},
    }
    keys = {"meter": {"driver": "isotech-microk", "resistor": "rs"}}
    station = {"channel": channels, "instrument": keys, "resistor": {"rs": {"ohm": 100}}}
    async with supervised(tmp_path, "meter", lab, **station) as run:
        await more(run, 40)
    slow = [r for r in run.readings if r.channel == "sprt"]
    assert all(r.t90_c == pytest.approx(419.5275, abs=1e-4) for r in slow)
    assert all(r.t90_c == pytest.approx(50, abs=1e-4) for r in run.readings if r not in slow)
    assert 3 < len(slow) < len(run.readings) / 3
    assert all(20 <= b.time_s - a.time_s < 30 for a, b in pairwise(slow))


@pytest.mark.parametrize("step_s", [-3600, 86400])
async def test_a_step_of_the_clock_spoils_neither_cadence_nor_drift_correction(tmp_path, step_s):
    pace = {"sprt": REAL_PACE | {"interval_s": 120}}
    keys = {"bridge": {"cycle_s": 2}}
    async with supervised(
        tmp_path, "bridge", drifting_oil(360), channel=pace, instrument=keys
    ) as run:
        zero_s, sleep = run.clock.utc_at_zero_s, run.clock.sleep

        async def sleep_and_step(seconds):
            await sleep(seconds)
            if run.clock.now_s > 420:  # in the middle of a cycle
                run.clock.utc_at_zero_s = zero_s + step_s

        run.clock.sleep = sleep_and_step
        await more(run, 8)

    steps = [event.data["step_s"] for event in run.events if event.kind == "clock-step"]
    assert steps == [pytest.approx(step_s)]
    assert run.readings[-1].time_s - run.readings[-1].steady_s == pytest.approx(step_s)
    for before, after in pairwise(run.readings[1:]):
        assert after.steady_s - before.steady_s == pytest.approx(120, abs=1e-3)
        # The ninth decimal of the reply is worth 1 µK, and the extrapolation amplifies it.
        assert after.t90_c - before.t90_c == pytest.approx(0.012, abs=3e-6)
        assert after.self_heating_mk == pytest.approx(1.4, abs=2e-3)


async def test_an_absent_instrument_is_retried_with_a_bounded_back_off_and_told_of_once(tmp_path):
    async with supervised(tmp_path, "meter", address=f"tcp://127.0.0.1:{free_port()}") as run:
        pauses, sleep = [], run.clock.sleep
        run.clock.sleep = lambda seconds: pauses.append(seconds) or sleep(seconds)
        await more(run, 20)
        assert run.supervisor.advancing
    assert pauses[:8] == [0.25, 0.5, 1, 2, 4, 8, 10, 10]
    assert max(pauses) == supervisor.LAST_RETRY_S
    assert {(r.status, r.t90_c, r.r_ohm) for r in run.readings} == {("offline", None, None)}
    assert [event.kind for event in run.events] == ["instrument-fault"]


@pytest.mark.parametrize(
    ("misdeed", "status"),
    [("raises", "driver-error"), ("hangs", "timeout"), (float("nan"), "garbled"), ("1", "garbled")],
)
async def test_a_driver_that_misbehaves_costs_one_reading(tmp_path, monkeypatch, misdeed, status):
    honest = AslF18.sample

    async def once(driver):
        monkeypatch.setattr(AslF18, "sample", honest)
        if misdeed == "raises":
            raise ZeroDivisionError
        return await asyncio.Event().wait() if misdeed == "hangs" else misdeed

    async with supervised(tmp_path, "bridge", instrument={"bridge": {"timeout_s": 0.3}}) as run:
        await more(run, 1)
        monkeypatch.setattr(AslF18, "sample", once)
        await more(run, 4)
    assert [r.status for r in run.readings if not r.ok] == [status]
    assert run.readings[-1].r_ohm == pytest.approx(truth.r_ohm(419.527486), abs=2e-5)


async def test_on_leaving_the_current_goes_back_to_normal_and_the_bridge_to_local(tmp_path):
    async with supervised(tmp_path, "bridge", channel={"sprt": REAL_PACE}) as run:
        bridge, sleep = run.lab.simulators["bridge"], run.clock.sleep
        run.clock.sleep = lambda s: asyncio.Event().wait() if bridge.current_ma > 1 else sleep(s)
        await until(lambda: bridge.current_ma > 1)
        currents_ma, carry = [], run.lab.sensors["sprt"].carry
        run.lab.sensors["sprt"].carry = lambda ma: currents_ma.append(ma) or carry(ma)
        run.clock.sleep = sleep
        run.task.cancel()
        await until(lambda: not bridge.remote)
    assert currents_ma[0] == 1


async def test_a_bridge_goes_to_local_after_an_overload_without_a_slow_new_start(
    tmp_path, monkeypatch
):
    lab = {"instrument": {"bridge": {"faults": [{"kind": "overload", "rate": 1}]}}}
    async with supervised(tmp_path, "bridge", lab) as run:
        run.clock.sleep = lambda s: asyncio.Event().wait() if run.readings else asyncio.sleep(0)
        await more(run, 1)
        monkeypatch.setattr(AslF18, "identify", lambda _: asyncio.Event().wait())
        run.task.cancel()
        await until(lambda: not run.lab.simulators["bridge"].remote)
    assert run.readings[0].status == "overload"


@pytest.mark.parametrize(("stalls", "status"), [(0, "ok"), (1, "ok"), (3, "stalled")])
async def test_a_sample_that_waited_for_a_stalled_process_is_dropped(
    tmp_path, monkeypatch, stalls, status
):
    one = {"currents_ma": [1], "samples": 1, "settle_s": 60, "self_heating_every_s": None}
    bench = Bench(tmp_path, lambda s: (50 + s / 100, 0), channel=one)
    honest, real, waits_s, lost_s = bench.sample, system.steady_s, [3] * stalls, []
    monkeypatch.setattr(system, "steady_s", lambda: real() + sum(lost_s))

    async def sample():
        value = await honest()
        if waits_s:  # the reply is on its way, and no code runs
            lost_s.append(2 + waits_s[-1])
            bench.now_s += waits_s.pop()
        return value

    bench.sample = sample
    [taken] = await bench.run(1)
    assert taken.reading.status == status
    assert status != "ok" or abs(taken.error_uk) < 1  # a stamp 3 s late would be 30 mK out


async def test_a_slow_reply_is_no_stall(tmp_path, monkeypatch):
    monkeypatch.setattr(sequence, "STALL_S", 0.15)
    one = {"currents_ma": [1], "samples": 1, "self_heating_every_s": None}
    bench = Bench(tmp_path, lambda s: (50, 0), channel=one)
    honest, bench.sample_s = bench.sample, 0

    async def sample():
        await asyncio.sleep(0.35)
        return await honest()

    bench.sample = sample
    assert (await bench.run(1))[0].reading.ok
