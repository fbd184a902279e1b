import pytest
from pydantic import ValidationError

from drivers import Fault, Sensor
from tests.drivers.bench import bench, build

DATA_PROOF = {"driver": "data-proof"}
GENERIC = {"driver": "generic", "select": "CH{input:03}", "open": "OPEN"}


@pytest.mark.parametrize("scanner", [DATA_PROOF, GENERIC], ids=["data-proof", "generic"])
@pytest.mark.parametrize(
    ("name", "switched_ma"), [("guildline-6675a", 0), ("asl-f18", 0.1), ("fluke-8846a", 0.01)]
)
async def test_relays_switch_with_the_current_off_or_least(name, switched_ma, scanner):
    simulated = {"driver": scanner["driver"], "gpib": 24}
    keys = {"scanner": scanner}
    async with bench(name, "prologix", keys=keys, inputs=(3, 12), scanner=simulated) as b:
        await b.connect()
        for index in (0, 1, 0):
            await b.driver.select(b.sensor(index))
            for excitation in b.pair(b.sensor(index)):
                await b.check_block(excitation, index, samples=1)
        await b.connect()  # and so also when it is found measuring
        assert b.simulator.scanner.most_switched_ma == switched_ma
        assert not b.simulator.refused


async def test_a_scanner_that_has_gone_spoils_the_block():
    keys = {"scanner": DATA_PROOF}
    async with bench("asl-f18", keys=keys, inputs=(3, 12), scanner={}) as b:
        await b.connect()
        await b.check_block(b.pair()[0])
        b.simulator.scanner.port.drop()
        with pytest.raises(Fault, match="closed"):
            await b.driver.select(b.sensor(1))
            await b.block(b.pair()[0])


@pytest.mark.parametrize(
    "select", ["CH", "{input.__class__}", "{0}", "{input!r}", "{input:>999999}", "A\nB{input}", "{"]
)
def test_a_select_string_is_only_text_with_a_place_for_the_input(select):
    with pytest.raises(ValidationError):
        scanner = {"driver": "generic", "address": "GPIB0::7::INSTR", "select": select}
        build("asl-f18", "GPIB0::4::INSTR", scanner=scanner)


@pytest.mark.parametrize("number", [None, 0, 17, 2])
def test_an_input_that_the_scanner_lacks_is_refused(number):
    scanner = DATA_PROOF | {"address": "GPIB0::24::INSTR", "standard_input": 2}
    with pytest.raises(ValueError, match="input"):
        driver = build("asl-f18", "GPIB0::4::INSTR", scanner=scanner)
        driver.excitations(Sensor(max_current_ma=2, input=number), None)


def test_a_scanner_cannot_share_its_instruments_address():
    with pytest.raises(ValueError, match="address of its own"):
        build("asl-f18", "GPIB::4", scanner=DATA_PROOF | {"address": "GPIB0::4::INSTR"})
