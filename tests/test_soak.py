import asyncio
import json
import random
from fractions import Fraction
from types import SimpleNamespace

import pytest

from benchmarks import soak_commands
from benchmarks.soak import Oracle, soak
from opcua_bridge.device.reading.decoder import Decoder
from opcua_bridge.device.writing.writer import Writer
from opcua_bridge.driver import Write
from tests.support.scripted import Stand, without_real_time

LONGEST = 240


async def test_a_short_soak_shows_nothing_wrong_as_good(tmp_path):
    def has_seen_enough(oracle):
        """On a busy machine the line makes its exchanges while the clients get little done."""
        counts = oracle.counts
        enough = counts["values seen Good"] > 100 and counts["writes Good"] > 5 and counts["StopProgram Good"]
        return enough or oracle.violations

    async with asyncio.timeout(LONGEST):
        oracle, faults = await soak(tmp_path, 1500, rate=0.04, timeout="200ms", until=has_seen_enough)
    assert oracle.violations == []
    assert faults.total() > 30
    assert oracle.counts["values seen Good"] > 100
    assert oracle.counts["writes Good"] > 5
    assert oracle.counts["StopProgram Good"] > 0


async def test_the_oracle_notices_a_bridge_that_is_careless(tmp_path, monkeypatch):
    async def send_nothing(*_, **__):
        return False

    def has_noticed(oracle):
        complaints = ("which it did not hold", "but not applied")
        return all(any(complaint in violation for violation in oracle.violations) for complaint in complaints)

    monkeypatch.setattr(Writer, "_send", send_nothing)
    monkeypatch.setattr(Decoder, "_scale", lambda decoder, variable: Fraction(1))
    monkeypatch.setattr("benchmarks.soak.RECOVERY", 0.5)
    async with asyncio.timeout(LONGEST):
        oracle, _ = await soak(tmp_path, 0, rate=0, timeout="200ms", until=has_noticed)
    assert has_noticed(oracle)


class FaultyBridge:
    """Answers the soak's calls by writing straight to the controller, with one mistake."""

    def __init__(self, controller, mistake):
        self._controller, self._mistake = controller, mistake
        self.transferring = False
        self.troubles = {"TransferIncomplete": SimpleNamespace(value="")}

    def _write(self, address, *values):
        self._controller.write(Write("holding", address, tuple(value % 2**16 for value in values)))

    async def call(self, _, method, *arguments):
        if method == "StartProgram":
            await asyncio.sleep(2 if self._mistake == "starts late" else 0)
            self._write(soak_commands.RUN_STATE, soak_commands.RUN)
        elif method == "StopProgram":
            if self._mistake == "refuses stops":
                return "BadTooManyOperations"
            if self._mistake != "drops stops":
                self._write(soak_commands.RUN_STATE, soak_commands.STOP)
        elif method == "WriteProgram":
            rows = [tuple(step.values()) for step in json.loads(arguments[1])["steps"]]
            rows += [] if self._mistake == "tears" else soak_commands.LATER_PROGRAMS
            self._write(0x2062, *(value for row in rows for value in row))
            self.troubles["TransferIncomplete"].value = self._mistake == "keeps its alarm"
        return "Good"


@pytest.mark.parametrize(
    ("mistake", "complaints"),
    [
        (None, []),
        ("drops stops", ["the program ran on", "an earlier start undid"]),
        ("starts late", ["an earlier start undid"]),
        ("refuses stops", ["a stop was refused"]),
        ("tears", ["torn in silence", "half-written program was started"]),
        ("keeps its alarm", ["Good, and incomplete"]),
    ],
)
@without_real_time
async def test_the_oracle_notices_each_mistake_in_stops_and_transfers(
    tmp_path, monkeypatch, mistake, complaints
):
    monkeypatch.setattr(soak_commands, "SHARE_CUT", 0)
    controller = Stand(tmp_path, "ctcrp", name="Curer").controller()
    mixed = SimpleNamespace(faults=SimpleNamespace(inject=print))
    simulation = SimpleNamespace(devices={"Curer": controller}, lines={"Mixed": mixed})
    actors = SimpleNamespace(
        simulation=simulation, oracle=Oracle(simulation), random=random.Random(1), running=True
    )
    commands, bridge = soak_commands.Commands(actors), FaultyBridge(controller, mistake)
    commands._call = bridge.call
    asyncio.get_running_loop().call_later(2, setattr, actors, "running", False)
    await asyncio.gather(commands.keep_stopping(None), commands.keep_programming(None, bridge))
    violations = actors.oracle.violations
    assert all(any(complaint in violation for violation in violations) for complaint in complaints)
    assert all(any(complaint in violation for complaint in complaints) for violation in violations)
