"""The part of a scan that sends nothing: it finds a talker, which is a device that sends records unasked."""

from dataclasses import replace

from opcua_bridge.commissioning.findings import Find, Findings
from opcua_bridge.commissioning.prober import Prober
from opcua_bridge.commissioning.sweeps import Search, Setting, offered_setting
from opcua_bridge.driver import Reply
from opcua_bridge.files.scalars import Format
from opcua_bridge.line.steps import clock
from opcua_bridge.nodeset.model import Model
from opcua_bridge.nodeset.probes import fits, read_of
from opcua_bridge.protocols import find_driver

_BURSTS_PER_SETTING = 2
"""The first may have begun before the port was set."""


class Listener:
    def __init__(
        self, prober: Prober, talkers: list[tuple[Setting, Model]], search: Search, findings: Findings
    ) -> None:
        self._prober, self._talkers, self._search, self._findings = prober, talkers, search, findings
        self._watcher = findings.watcher
        self._longest_silence = max((model.link.timeout for _, model in talkers), default=0.0)
        self._began = clock()
        self._heard_unasked = self._paused_to_listen = False

    def listen_first(self, baud: int, format: Format, seconds: float) -> None:
        """Before anything is sent, learn whether the line is free."""
        self._watcher.advance("Listening", 0.0)
        self._listen(baud, format, seconds)

    def goes_on_unasked(self, setting: Setting) -> bool:
        """Whether garbage goes on while nothing is asked. If so, it was nobody's reply."""
        if self._talkers and not (self._heard_unasked or self._paused_to_listen or self._findings.finds):
            self._paused_to_listen = True  # Only once, as it takes long.
            self._watcher.advance("Listening", 0.0)
            self._prober.wait(self._search.patience(setting.protocol))
            self._prober.take_strays()
            self._listen(setting.baud, setting.format, self._longest_silence)
        return self._heard_unasked

    def listen_last(self, baud: int, format: Format, *, heard_bytes: bool) -> None:
        """After a scan in which nothing has answered, give a talker the rest of its time."""
        if not self._talkers or self._heard_unasked:
            return
        self._watcher.advance("Listening", 1.0)
        rest = self._began + self._longest_silence - clock()
        if heard_bytes or next(self._prober.bursts(baud, format, rest), None):
            self._find_talker()

    def take_record(self, data: bytes, heard_at: Setting) -> bool:
        """If the bytes are a talker's record, add it to the findings and measure its period."""
        for protocol, model in {(setting.protocol, model): None for setting, model in self._talkers}:
            setting = offered_setting(model, heard_at._replace(protocol=protocol), self._search)
            if setting and _is_record(model, protocol, data):
                # It counts at once, as the wait for its period may be interrupted.
                self._findings.add(find := Find(setting, None, model, None))
                first = clock()
                bursts = self._prober.bursts(heard_at.baud, heard_at.format, model.link.timeout)
                if any(_is_record(model, protocol, burst) for burst in bursts):
                    self._findings.finds[-1] = replace(find, reply_time=clock() - first)
                return True
        return False

    def _listen(self, baud: int, format: Format, seconds: float) -> None:
        if next(self._prober.bursts(baud, format, seconds), None):
            self._heard_unasked = True
            if not self._find_talker():
                self._findings.note(
                    "something else sends on this line: another master, or noise; finds may be missed"
                )

    def _find_talker(self) -> bool:
        for setting, model in self._talkers:
            self._watcher.advance(f"Listening for {setting}", 0.0)
            seconds = _BURSTS_PER_SETTING * model.link.timeout
            bursts = self._prober.bursts(setting.baud, setting.format, seconds)
            for heard in range(_BURSTS_PER_SETTING):
                if (burst := next(bursts, None)) is None and not heard:
                    return False
                if burst and self.take_record(burst, setting):
                    return True
        return False


def _is_record(model: Model, protocol: str, data: bytes) -> bool:
    driver = find_driver(protocol)
    for probe in model.probes:
        verdict = driver(driver.addresses[0], model.link.dialect).request(read_of(probe)).judge(data)
        if not (isinstance(verdict, Reply) and fits(model, probe, verdict.values)):
            return False
    return True
