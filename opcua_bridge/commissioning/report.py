"""The result of `check`, for people and for scripts."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from opcua_bridge.commissioning.live import LineTrial, Trial
from opcua_bridge.commissioning.load import LineLoad, predict_line
from opcua_bridge.files.problems import Place, Problem, printable
from opcua_bridge.files.yaml_text import duration
from opcua_bridge.history.capacity import days_that_fit, in_words
from opcua_bridge.line.capacity import size_warnings
from opcua_bridge.nodeset.model import Model
from opcua_bridge.site.model import Site

_COMFORTABLE_LOAD = 0.8
"""Leaves room for writes, retries and clients' reads."""


@dataclass
class Report:
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    site: Site | None = None
    loads: dict[str, LineLoad] = field(default_factory=dict)
    trials: Mapping[str, LineTrial] = field(default_factory=dict)
    model: Model | None = None
    """A nodeset that was checked by itself."""

    @classmethod
    def of(cls, site: Site, trials: Mapping[str, LineTrial]) -> "Report":
        report = cls(warnings=list(site.warnings), site=site, trials=trials)
        whole = Place(str(site.path))
        ports, devices = [line.port for line in site.lines.values()], site.devices
        report.warnings += [Problem(whole, message) for message in size_warnings(ports, len(devices))]
        for path in filter(None, (site.server.certificate, site.server.private_key)):
            if not os.access(path, os.R_OK):
                report.warnings.append(Problem(whole, f"server: {path} is missing, or not for this account"))
        for name, line in site.lines.items():
            report.loads[name] = load = predict_line(line, devices)
            if load.demand > 1 and load.best_poll:
                cure = f"give its devices `poll: {duration(load.best_poll / _COMFORTABLE_LOAD)}`"
                what = f"{name} is asked for {load.demand:.0%} of what it can carry, so all on it slow down"
                report.warnings.append(Problem(line.place, f"{what}; {cure}, or raise the baud rate"))
            if name in trials:
                report._add(line.place, name, trials[name].port)
                for device, trial in trials[name].devices.items():
                    report._add(line.devices[device].place, device, trial)
        return report

    def _add(self, place: Place, name: str, trial: Trial) -> None:
        self.errors += [Problem(place, f"{name}: {message}") for message in trial.errors]
        self.warnings += [Problem(place, f"{name}: {message}") for message in trial.warnings]

    def _trial(self, line: str, device: str) -> Trial | None:
        return self.trials[line].devices.get(device) if line in self.trials else None

    @property
    def _history_days(self) -> float | None:
        """The days of history that fit in `max_size` at the least. None if no value is recorded."""
        days = days_that_fit(self.site) if self.site and self.site.history.enabled else math.inf
        return days if math.isfinite(days) else None

    def as_text(self) -> Iterator[str]:
        if model := self.model:
            parts = {"variables": model.variables, "methods": model.methods, "alarms": model.alarms}
            yield f"{model.name}: " + ", ".join(f"{what} {len(part)}" for what, part in parts.items())
        yield from self._lines_as_text()
        if self.site and (days := self._history_days) is not None:
            wanted = self.site.history.max_age / 86400
            short = f", less than max_age ({in_words(wanted)}); values are deleted first" * (days < wanted)
            yield f"History: max_size holds at least {in_words(days)}{short}."

    def _lines_as_text(self) -> Iterator[str]:
        for name, line in self.site.lines.items() if self.site else ():
            load = self.loads[name]
            summary = "only listens"
            if load.best_poll is not None:
                summary = f"predicted load {load.load:.0%}, best poll period {duration(load.best_poll)}"
            yield printable(f"{name} ({line.port}): {summary}")
            rows = [
                ["Device", "Model", "Requests", "Line time", "Poll", "Expected", "Live" * bool(self.trials)]
            ]
            for device, spec in line.devices.items():
                own = load.devices[device]
                figures = ["-"] * 4
                if own.period is not None:
                    figures = [str(own.requests), _time(own.cost), _time(spec.poll), _time(own.period)]
                rows.append([device, spec.model.name, *figures, _outcome(self._trial(name, device))])
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            for row in rows:
                yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
            for device, spec in line.devices.items():
                yield from (f"  {device}.{own} follows {leader}" for own, leader in spec.follow.items())
            yield ""

    def as_json(self) -> dict[str, Any]:
        return {
            "version": 1,
            "ok": not self.errors,
            "errors": list(map(_described, self.errors)),
            "warnings": list(map(_described, self.warnings)),
            "lines": {name: self._line_as_json(name, load) for name, load in self.loads.items()},
            "history_days": self._history_days,
        }

    def _line_as_json(self, name: str, load: LineLoad) -> dict[str, Any]:
        devices: dict[str, dict[str, Any]] = {}
        for device, own in load.devices.items():
            devices[device] = {"requests": own.requests, "line_time": own.cost, "period": own.period}
            if trial := self._trial(name, device):
                devices[device] |= {"answers": trial.answers, "reply_time": trial.reply_time}
        return {"load": load.load, "demand": load.demand, "best_poll": load.best_poll, "devices": devices}


def _described(problem: Problem) -> dict[str, Any]:
    return {"file": problem.place.file, "line": problem.place.line or None, "message": problem.message}


def _time(seconds: float) -> str:
    return f"{seconds * 1000:.0f}ms" if 0 < seconds < 1 else f"{round(seconds, 2):g}s"


def _outcome(trial: Trial | None) -> str:
    if trial is None:
        return ""
    if not trial.answers:
        return "no answer"
    facts = ["needs a change" if trial.errors else "ok"]
    if trial.reply_time is not None:
        facts.append(f"replies in {trial.reply_time * 1000:.0f}ms")
    if trial.blocks:
        facts.append(f"{trial.blocks} block{'s' * (trial.blocks > 1)} compared")
    return ", ".join(facts)
