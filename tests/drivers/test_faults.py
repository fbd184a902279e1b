"""Each fault on the wire costs at most one block, and never gives a wrong value."""

import asyncio
import typing

import pytest

from drivers import Fault
from drivers.links.link import MAX_BUFFER
from drivers.simulated.faults import Kind
from tests.drivers.bench import DISTINCT, bench

SILENT = {"late", "late-after-command", "late-after-sample", "cut", "split", "hang"}
STATUS = dict.fromkeys(SILENT, "timeout") | {
    "head-lost": "garbled",
    "tail-lost": "garbled",
    "error-text": "garbled",
    "decimal-comma": "garbled",
    "noise": "garbled",
    "endless": "garbled",
    "overload": "overload",
    "zero": "zero",
    "close": "offline",
    "power-cycle": "misconfigured",
    "unbalanced": "unbalanced",
}


async def run(name, link, kind, **options):
    """Strike in a block at one current, carry on at the other, and return the faults."""
    async with bench(name, link, timeout_s=2, **options) as b:
        await b.connect()
        first, second = b.pair()
        await b.driver.set_current(first)
        await b.ohm()
        seconds = 0.05 if kind == "endless" else 0.2
        b.simulator.inject(kind, seconds=seconds, count=100 if kind == "unbalanced" else 1)
        if kind in SILENT or (kind, link) == ("close", "visa"):
            b.set_timeout(0.08)
        faults = []
        try:
            value = await b.ohm()
            await b.driver.verify()
            assert value == pytest.approx(b.loads[b.sensor().input].at(1), abs=1e-5), kind
        except Fault as fault:
            faults.append(fault)
        assert len(b.driver.link._buffer) <= MAX_BUFFER
        b.set_timeout(2)
        b.simulator.heal()
        broken, good = bool(faults) and not faults[0].in_step, 0
        while good < 2:
            assert len(faults) < 5, (kind, faults)
            try:
                if broken:
                    await b.connect()
                await b.check_block((second, first)[good], samples=1)
                broken, good = False, good + 1
            except Fault as fault:
                faults.append(fault)
                broken = True
        return [fault.status for fault in faults]


async def run_all(name, link, kinds, **options):
    statuses = await asyncio.gather(*(run(name, link, kind, **options) for kind in kinds))
    return dict(zip(kinds, statuses, strict=True))


def test_every_kind_is_covered():
    assert set(STATUS) == set(typing.get_args(Kind))


@pytest.mark.parametrize("link", ["tcp", "pty", "visa", "prologix"])
@pytest.mark.parametrize("name", ["asl-f18", "fluke-8846a"])
async def test_one_gap_with_the_right_status(name, link):
    meter = name == "fluke-8846a"
    kinds = [kind for kind in STATUS if not (meter and kind == "unbalanced")]
    seen = await run_all(name, link, kinds, **({"reads_in_local": True} if meter else {}))
    for kind, statuses in seen.items():
        if link == "prologix" and not meter and kind in SILENT:
            assert len(statuses) <= 2, kind  # addressed again, the bridge just sends a ratio
        elif kind == "late":
            assert statuses in ([], ["timeout"])  # on a stalled machine it may not be late
        elif kind == "late-after-sample":  # a second reply out of the blue costs a second gap
            assert statuses[0] in ("timeout", "garbled")
        elif kind == "endless":  # it may still be pouring when the link is opened again
            assert set(statuses) == {"garbled"}
        elif (kind, link) == ("close", "visa"):  # pyvisa-py takes a closed socket for a silent one
            assert statuses in (["timeout"], ["offline"])
        else:
            assert statuses == [STATUS[kind]], kind


@pytest.mark.parametrize("link", ["tcp", "pty", "visa"])
async def test_a_bridge_without_a_marker_gives_no_wrong_value(link, monkeypatch):
    monkeypatch.setattr("drivers.asl._PATIENCE_S", 0.01)  # its report will never come
    kinds = [*sorted(SILENT), "noise", "endless", "close"]
    seen = await run_all("asl-f18", link, kinds, report="none")
    assert all(statuses for kind, statuses in seen.items() if kind != "late")


@pytest.mark.parametrize(
    ("name", "link"),
    [*((name, "tcp") for name in DISTINCT if name != "guildline-9975"), ("generic", "pty")],
)
async def test_no_driver_gives_a_wrong_value(name, link):
    kinds = [kind for kind in STATUS if kind not in ("unbalanced", "power-cycle")]
    seen = await run_all(name, link, kinds)
    asked_again = {"late", "head-lost", "tail-lost", "zero"}  # where a short reply is doubted
    assert all(statuses for kind, statuses in seen.items() if kind not in asked_again)


async def test_a_meter_left_in_local_by_a_power_cycle_is_silent_and_then_restored():
    async with bench("fluke-8846a", "pty") as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        b.simulator.power_cycle()
        b.set_timeout(0.05)
        with pytest.raises(Fault, match="no reply to 'READ"):
            await b.ohm()
        b.set_timeout(2)
        await b.connect()
        await b.check_block(b.pair()[0])


@pytest.mark.parametrize("report", ["opaque", "none"])
async def test_a_bridge_whose_report_says_nothing_gets_its_settings_with_every_block(
    report, monkeypatch
):
    if report == "none":
        monkeypatch.setattr("drivers.asl._PATIENCE_S", 0.01)
    async with bench("asl-f18", report=report, timeout_s=1) as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        b.simulator.power_cycle()
        await b.check_block(b.pair()[1])
        assert b.simulator.settings["G"] == 5


async def test_a_power_cycle_shows_in_a_report_of_any_layout():
    assert await run("asl-f18", "tcp", "power-cycle", report="opaque") == ["misconfigured"]


@pytest.mark.parametrize("nth", [1, 2, 3])
@pytest.mark.parametrize("kind", ["head-lost", "tail-lost"])
async def test_a_short_reply_of_no_fixed_form_is_not_believed(kind, nth):
    async with bench("isotech-millik") as b:
        await b.connect()
        b.loads[1].ohm = 25.54321098765
        b.simulator.inject(kind, at_sample=nth)
        assert await b.block(b.pair()[0], samples=3) == [25.55321098765] * 3


async def test_scripted_and_random_faults_are_reproducible():
    async def struck(seed):
        faults = [{"kind": "zero", "at_sample": 3, "count": 2}, {"kind": "overload", "rate": 0.2}]
        async with bench("fluke-8846a", faults=faults, seed=seed) as b:
            await b.connect()
            await b.driver.set_current(b.pair()[0])
            statuses = []
            for _ in range(100):
                try:
                    statuses.append(await b.ohm() and "ok")
                except Fault as fault:
                    statuses.append(fault.status)
            return statuses

    statuses = await struck(1)
    assert [n for n, status in enumerate(statuses, 1) if status == "zero"] == [3, 4]
    assert 8 < statuses.count("overload") < 35
    assert statuses == await struck(1) != await struck(2)


async def test_a_bridge_that_missed_the_first_question_is_asked_for_its_report_again():
    async with bench("asl-f18") as b:
        execute, heard = b.simulator.execute, []

        async def waking(line):
            heard.append(line)
            return await execute(line) if "?" in heard else None

        b.simulator.execute = waking
        assert (await b.connect()).text.endswith("with a settings report")
