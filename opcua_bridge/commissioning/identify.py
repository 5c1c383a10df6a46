"""Tells which model a device is, by the probes that nodesets declare.

Models are tried in the order in which the answers so far make them likely, and the first that fits is taken.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from opcua_bridge.commissioning.prober import Answer, Prober, Unit
from opcua_bridge.driver import Cause, Dialect, Driver, Read
from opcua_bridge.nodeset.catalogue import Catalogue
from opcua_bridge.nodeset.model import Model, Probe
from opcua_bridge.nodeset.probes import NOT_THERE, fits, read_of, with_swapped_bytes
from opcua_bridge.protocols import find_driver

_CONFIRMATIONS = 3
_BRISK_FACTOR, _LEAST_BRISK_WAIT = 4, 0.1
"""Some devices ignore a read of what they lack, so a first try waits only a few times as long as usual."""
_MOST_PATIENT_TRIES = 3
_SLOW = 0.1


def recognisable(catalogue: Catalogue) -> list[Model]:
    """The models that a scan can tell: the user's own first, then those with the most probes."""
    models = [model for name in catalogue.names() if (model := catalogue.find(name)) and model.probes]
    return sorted(models, key=lambda model: (not catalogue.is_own(model.name), -len(model.probes)))


class Examination:
    """The questions put to one unit. Models that ask the same question share the answer."""

    def __init__(self, prober: Prober, unit: Unit, least_wait: float | None = None) -> None:
        self._prober, self._unit, self._least_wait = prober, unit, least_wait or _LEAST_BRISK_WAIT
        self._drivers: dict[Dialect, Driver] = {}
        self._answers: dict[tuple[int, Read], Answer] = {}
        """By the register width in bits, and the read."""

    def ask(self, model: Model, read: Read, tries: int = 2) -> Answer:
        dialect = model.link.dialect
        if dialect not in self._drivers:
            self._drivers[dialect] = find_driver(self._unit.protocol)(self._unit.address, dialect)
        return self._prober.read(self._unit, self._drivers[dialect], read, tries)

    def answers(self, model: Model, read: Read) -> bool:
        """Whether it replies twice in a row, which a stray reply of another unit cannot feign."""
        for _ in range(_CONFIRMATIONS):
            if not isinstance(self.ask(model, read), tuple | Cause):
                return False
            if isinstance(answer := self.ask(model, read, tries=1), tuple | Cause):
                self._answers[model.link.dialect.register_bits, read] = answer
                return True
        return False

    def model_among(self, models: Iterable[Model], first: Collection[str] = ()) -> Model | None:
        """The model whose probes it passes, if need be with bytes swapped. Those named `first` win."""
        models = list(models)
        found = self._search(models, first, brisk=True)
        ignored = [question for question, answer in self._answers.items() if answer is None]
        if found is None and ignored:
            for question in ignored:
                del self._answers[question]
            found = self._search(models, first, brisk=len(ignored) > _MOST_PATIENT_TRIES)
        return found

    def _search(self, models: list[Model], first: Collection[str], *, brisk: bool) -> Model | None:
        for waiting in (list(models), list(map(with_swapped_bytes, models))):
            while waiting:
                model = max(waiting, key=lambda m: math.inf if m.name in first else self._likelihood(m))
                waiting.remove(model)
                passes = all(fits(model, p, self._remembered(model, p, brisk=brisk)) for p in model.probes)
                if passes and self._is_confirmed(model):
                    return model
        return None

    def _likelihood(self, model: Model) -> float:
        """Scores how well the answers so far, and the unit's speed, suit this model."""
        usual = min(self._unit.reply_times, default=0.0)
        score = 3.0 * ((usual > _SLOW) == (model.link.turnaround > _SLOW))
        probed = {register for probe in model.probes for register in probe.variable.registers}
        for (_, read), answer in self._answers.items():
            register = (read.area, read.address)
            if register in model.readable_at or register in probed:
                score += 1 if isinstance(answer, tuple) else -1 if answer in NOT_THERE else 0
            elif isinstance(answer, tuple):
                score += 1 if model.link.missing in answer else 0 if model.link.span_holes else -0.5
        return score

    def _is_confirmed(self, model: Model) -> bool:
        """Probe once more without a miss, since what follows a miss may be the reply to something else."""
        for _ in range(_CONFIRMATIONS):
            misses = self._unit.misses
            confirmed = all(fits(model, probe, self.ask(model, read_of(probe))) for probe in model.probes)
            if self._unit.misses == misses:
                return confirmed
        return False

    def _remembered(self, model: Model, probe: Probe, *, brisk: bool) -> Answer:
        question = (model.link.dialect.register_bits, read_of(probe))
        if question not in self._answers:
            unit, patient = self._unit, self._unit.timing
            if brisk and unit.reply_times:
                wait = max(_BRISK_FACTOR * max(unit.reply_times), self._least_wait)
                unit.timing = replace(patient, timeout=min(wait, patient.timeout))
            try:
                self._answers[question] = self.ask(model, question[1], tries=1 if brisk else 2)
            finally:
                unit.timing = patient
        return self._answers[question]
