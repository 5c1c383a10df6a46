"""Finds the controllers on a line, by running the sweeps and examining whatever answers."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from opcua_bridge.commissioning.findings import Find, Findings, Watcher
from opcua_bridge.commissioning.identify import Examination
from opcua_bridge.commissioning.listening import Listener
from opcua_bridge.commissioning.prober import Prober, Unit, shows_life
from opcua_bridge.commissioning.sweeps import (
    BRIEF_WAIT,
    USUAL_BAUDS,
    USUAL_FORMATS,
    Search,
    Sweep,
    offered_setting,
    plan_listening,
    plan_sweeps,
    widened,
)
from opcua_bridge.driver import Refusal, Reply, Request
from opcua_bridge.files.scalars import Format
from opcua_bridge.line.port import PortError
from opcua_bridge.line.steps import clock
from opcua_bridge.protocols import find_driver

FIRST_LISTEN = 1.2
"""Seconds in which nothing is sent, to learn whether the line is free."""
_GATEWAY_WAIT = 5.0
_SECOND_WAIT = 0.3
_FAVOUR = 0.4
"""Multiplies the rank of sweeps at a baud rate and format at which a device was found."""
_LATE_MARGIN = 1.5
"""Stray bytes may answer any knock of this many timeouts ago."""


class _Knock(NamedTuple):
    unit: Unit
    request: Request
    time: float


class Scanner:
    def __init__(self, url: str, search: Search, watcher: Watcher) -> None:
        self.findings = Findings(watcher)
        self._url, self._search, self._watcher = url, search, watcher
        self._sweeps = deque(plan_sweeps(search))
        self._talkers = plan_listening(search)
        self._known: set[tuple[str, int, int]] = set()
        """The protocol, baud rate and address of each device found."""
        self._gateways: set[str] = set()
        """Protocols in which a gateway answers for absent devices. It takes its time, and queues requests."""
        self._echo_told = False
        self._widened = {sweep.setting for sweep in self._sweeps if sweep.rank <= 0}
        self._repeated = {s.setting for s in self._sweeps if s.wait > BRIEF_WAIT}
        self._favoured: set[tuple[int, Format]] = set()
        self._done = 0.0
        """The expected seconds of the sweeps that are finished."""
        self._unexplained = False
        """Whether bytes have come that no device accounts for."""
        self._first_setting = ((search.bauds or USUAL_BAUDS)[0], (search.formats or USUAL_FORMATS)[0])

    @property
    def has_work(self) -> bool:
        return bool(self._sweeps or self._talkers)

    def run(self) -> None:
        """Raises PortError if the port cannot be opened, or is lost."""
        gap = max(max(model.link.gap, model.link.shared_gap) for model in self._search.models)
        with Prober(self._url, *self._first_setting, gap) as self._prober:
            self._listener = Listener(self._prober, self._talkers, self._search, self.findings)
            self._listener.listen_first(*self._first_setting, FIRST_LISTEN)
            while self._sweeps and not self.findings.has_talker:
                self._run_sweep(self._sweeps.popleft())
            if not self.findings.finds:
                self._listener.listen_last(*self._first_setting, heard_bytes=self._unexplained)
        if self._unexplained and not self.findings.finds:
            self.findings.note(
                "bytes came that made no sense: check A and B, and that no two devices share an address"
            )
        self.findings.complete = True

    def _run_sweep(self, sweep: Sweep) -> None:
        if not self._search.over_tcp:
            self._sweep(sweep)
            return
        # A Modbus TCP server hangs up on other framings, or loses its place in the stream.
        try:
            self._sweep(sweep)
        except PortError:
            self.findings.note(
                "the other end hung up during a sweep, as a Modbus TCP server does on other protocols"
            )
        if self._sweeps:
            self._prober.reopen(*self._first_setting)

    def _sweep(self, sweep: Sweep) -> None:
        setting = sweep.setting
        patient = replace(sweep.timing, timeout=self._search.patience(setting.protocol))
        unanswered: dict[int, _Knock] = {}
        for position, address in enumerate(sweep.addresses):
            self._show(sweep, position)
            if (setting.protocol, setting.baud, address) in self._known:
                continue
            unit = Unit(setting.protocol, address, patient)
            # A new driver each time: a Modbus TCP header with a higher count could pass for an RTU write.
            driver = find_driver(setting.protocol)(address, sweep.model.link.dialect)
            wait = sweep.timing
            if setting.protocol in self._gateways:
                wait = replace(wait, timeout=max(wait.timeout, _GATEWAY_WAIT))
            request, verdict = self._prober.knock(unit, driver, sweep.knock, wait)
            self._watch_echo()
            if shows_life(verdict):
                if not self._examine(unit, sweep) and not _names_its_unit(sweep):
                    self._examine_recent(unanswered, sweep)
            elif isinstance(verdict, Refusal):
                self._gateways.add(setting.protocol)
            else:
                unanswered[address] = _Knock(unit, request, clock())
            self._follow_up(unanswered, sweep)
            if self.findings.has_talker:
                return
        self._done += len(sweep.addresses) * sweep.seconds_per_address
        if unanswered:
            self._prober.wait(patient.timeout - sweep.wait)
            self._follow_up(unanswered, sweep)

    def _show(self, sweep: Sweep, position: int) -> None:
        done = self._done + position * sweep.seconds_per_address
        total = self._done + sum(len(s.addresses) * s.seconds_per_address for s in (sweep, *self._sweeps))
        self._watcher.advance(f"{sweep.setting}, address {sweep.addresses[position]:<3}", done / total)

    def _watch_echo(self) -> None:
        self.findings.echo = bool(self._prober.echo)
        if self.findings.echo and not self._echo_told:
            self._echo_told = True
            self._watcher.say("The adapter echoes what it sends")

    def _follow_up(self, unanswered: dict[int, _Knock], sweep: Sweep) -> None:
        """Examine the addresses that stray bytes may be late replies from. Each is examined only once."""
        while strays := self._prober.take_strays():
            if self._listener.take_record(strays, sweep.setting):
                return
            verdicts = {address: knock.request.judge(strays) for address, knock in unanswered.items()}
            whole = [address for address, v in verdicts.items() if isinstance(v, Reply | Refusal)]
            if not whole or not _names_its_unit(sweep):
                self._unexplained |= not whole
                if not whole and self._listener.goes_on_unasked(sweep.setting):
                    return
                if not self._examine_recent(unanswered, sweep):
                    return
                continue
            for address in whole:
                unit, request, _ = unanswered.pop(address)
                self._prober.answered_late(unit, request)
                if not shows_life(verdicts[address]):
                    self._gateways.add(unit.protocol)
                elif not self._examine(unit, sweep):
                    self.findings.note(
                        f"address {address} answers too late, {sweep.setting}; try `--timeout 3s`"
                    )

    def _examine_recent(self, unanswered: dict[int, _Knock], sweep: Sweep) -> bool:
        """Examine the addresses knocked at lately, for bytes that name no sender. False if there are none."""
        since = max((knock.time for knock in unanswered.values()), default=0.0)
        since -= _LATE_MARGIN * self._search.patience(sweep.setting.protocol)
        recent = [address for address, knock in unanswered.items() if knock.time >= since]
        for address in reversed(recent):
            self._examine(unanswered.pop(address).unit, sweep)
        return bool(recent)

    def _examine(self, unit: Unit, sweep: Sweep) -> bool:
        """Find out which model answers at this address, and record it. False if nothing answers."""
        examination = Examination(self._prober, unit, self._search.timeout)
        if not examination.answers(sweep.model, sweep.knock):
            self._unexplained = True
            return False
        self._known.add((unit.protocol, sweep.setting.baud, unit.address))
        if not unit.reply_times:
            self.findings.note(f"address {unit.address} answers that it is busy, {sweep.setting}; scan again")
            return True
        speakers = self._search.speakers(unit.protocol)
        model = examination.model_among(
            (m for m in speakers if offered_setting(m, sweep.setting, self._search)), first=self._search.own
        )
        setting = (model and offered_setting(model, sweep.setting, self._search)) or sweep.setting
        find = Find(setting, unit.address, model, max(unit.reply_times))
        if any((f.setting.protocol, f.address) == (unit.protocol, unit.address) for f in self.findings.finds):
            self.findings.clashes.append(find)
            self._watcher.say(f"Found {find}, but that address is taken")
            return True
        self.findings.add(find)
        self._favour(sweep)
        return True

    def _favour(self, fruitful: Sweep) -> None:
        """Move the sweeps at a find's baud rate and format forward, as its neighbours mostly share them."""
        if fruitful.setting not in self._widened:
            self._widened.add(fruitful.setting)
            wider = replace(widened(fruitful, self._search), wait=self._search.timeout or BRIEF_WAIT)
            self._sweeps.extend([wider] if wider.addresses else [])

        if fruitful.setting not in self._repeated:
            # One lost request must not hide a neighbour.
            self._repeated.add(fruitful.setting)
            wait = min(self._search.patience(fruitful.setting.protocol), _SECOND_WAIT)
            self._sweeps.append(replace(fruitful, wait=max(wait, fruitful.wait), rank=fruitful.rank + 2))
        self._favoured.add(fruitful.setting[1:])

        def rank(sweep: Sweep) -> float:
            return sweep.rank * (_FAVOUR if sweep.setting[1:] in self._favoured else 1)

        self._sweeps = deque(sorted(self._sweeps, key=rank))


def _names_its_unit(sweep: Sweep) -> bool:
    """Whether a reply to the knock tells which unit has sent it."""
    driver = find_driver(sweep.setting.protocol)
    shapes = [
        driver(unit, sweep.model.link.dialect).request(sweep.knock).shape for unit in driver.addresses[:2]
    ]
    return None in shapes or len(set(shapes)) == len(shapes)
