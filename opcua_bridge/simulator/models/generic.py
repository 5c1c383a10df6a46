"""Any other nodeset. If it uses the common names, its process value follows its setpoint while it runs."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

from opcua_bridge.driver import Cause, Raw, RefusedError
from opcua_bridge.nodeset.conditions import Condition, Reference, Test, UndecidedError, choose
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Method, Model, Register, Variable
from opcua_bridge.simulator.models.heater import Heater
from opcua_bridge.simulator.registers import Registers, meet_limits
from opcua_bridge.simulator.search import arrange, fulfil
from opcua_bridge.values import OperationError, Status, Value

_STOPPED, _WAITING, _RUNNING, _HELD = range(4)
_USUAL_STATES = {"StartProgram": _RUNNING, "StopProgram": _STOPPED, "PauseProgram": _HELD}
_PROGRAM_TARGET = 200.0
"""For a model that has programs and no setpoint."""
_ROOMY_LIMIT = 1000.0


class Generic(Heater):
    def _power_on(self) -> None:
        self._memory.registers.update(_commissioned(self.model))

    def _value(self, name: str) -> Value | None:
        return self._memory.lookup(name)[0] if name in self.model.variables else None

    def _setpoint(self) -> float | None:
        if "Setpoint" not in self.model.variables:
            return _PROGRAM_TARGET if self._value("ProgramState") in (_RUNNING, _HELD) else None
        value = self._value("Setpoint")
        return value if isinstance(value, float | int) else None

    def _in_fahrenheit(self) -> bool:
        return _unit_code(self._memory) == "FAH"

    def _to_celsius(self, shown: float) -> float:
        return (shown - 32) / 1.8 if self._in_fahrenheit() else shown

    def _measure(self, name: str, value: Value | Status) -> bool:
        return not self._variable(name).write_role and super()._measure(name, value)

    def _advance(self, seconds: float) -> None:
        self._control(None if self._value("Running") is False else self._setpoint(), seconds)

    def _publish(self) -> None:
        celsius = self.furnace.temperature
        for name, value in (
            ("ProcessValue", round(celsius * 1.8 + 32 if self._in_fahrenheit() else celsius, 2)),
            ("OutputPower", round(self.furnace.power, 1)),
            ("ActiveSetpoint", self._setpoint()),
        ):
            with suppress(OperationError, UndecidedError):
                variable = self.model.variables.get(name)
                while variable and variable.derived:
                    source = choose(variable.derived, self._memory.lookup)
                    variable = (
                        self.model.variables[source.variable] if isinstance(source, Reference) else None
                    )
                if value is not None and variable and (not variable.write_role or self._is_locked(variable)):
                    self._memory.store(variable, value)

    def _is_locked(self, variable: Variable) -> bool:
        return bool(variable.locked_when and variable.locked_when.evaluate(self._memory.lookup))

    def _admit(self, changes: Mapping[Register, Raw]) -> Mapping[Register, Raw]:
        written = [variable for register in changes for variable in self._memory.writable.get(register, ())]
        if any(map(self._is_locked, written)):
            raise RefusedError(Cause.VALUE)
        lock = self.model.write_lock
        if lock and lock.when and lock.when.evaluate(self._memory.lookup):
            shown = (name for m in self._memory.commanded(changes) if m.shows for name in m.shows.variables)
            affected = self.model.with_sources([*(variable.name for variable in written), *shown])
            if set(affected).isdisjoint(self.model.with_sources(lock.when.variables)):
                raise RefusedError(Cause.VALUE)
        return super()._admit(changes)

    def _obey(self, method: Method) -> None:
        if method.shows:
            fulfil(self._memory, method.shows)
            if self._value("ProgramState") == _WAITING:  # Nothing here would end a wait.
                _give(self._memory, "ProgramState", _RUNNING)
        elif method.name in _USUAL_STATES and not method.actions[-1].variable.readable:
            _give(self._memory, "ProgramState", _USUAL_STATES[method.name])


def _give(image: Image, name: str, value: float) -> None:
    if name in image.model.variables:
        fulfil(image, Condition(((Test(name, frozenset([value])),),)))


def _unit_code(image: Image) -> str:
    variable = image.model.variables.get("ProcessValue")
    with suppress(UndecidedError):
        return unit.code if variable and (unit := choose(variable.unit, image.lookup)) else ""
    return ""


def _measures_degrees(image: Image) -> bool:
    return _unit_code(image) in ("CEL", "FAH")


@lru_cache(maxsize=32)
def _commissioned(model: Model) -> Mapping[Register, Raw]:
    """The registers after installation: scales and units are set, limits leave room, and writes are open."""
    image = Registers(model)
    sound = [probe for probe in model.probes if probe.test.holds(*image.decode(probe.variable))]
    settled: list[Variable] = []
    in_degrees = False

    def all_is_sound(trial: Image) -> bool:
        identified = all(probe.test.holds(*trial.decode(probe.variable)) for probe in sound)
        return (
            identified
            and _measures_degrees(trial) >= in_degrees
            and all(trial.decode(variable)[1] is Status.Good for variable in settled)
        )

    if "ProcessValue" in model.variables:
        arrange(image, ["ProcessValue"], lambda trial: all_is_sound(trial) and _measures_degrees(trial))
        in_degrees = _measures_degrees(image)
    for variable in model.with_sources(model.variables):
        status = image.decode(variable)[1]
        if (
            variable.name in ("ProcessValue", "Setpoint", "ProgramState")
            or status is Status.BadConfigurationError
        ):
            settled.append(variable)
            arrange(image, [variable.name], all_is_sound)
            if not all_is_sound(image):
                settled.pop()
    meet_limits(image)
    ceilings = {
        c.then.variable for v in model.variables.values() for c in v.high if isinstance(c.then, Reference)
    }
    upper_limits = [v for v in model.variables.values() if v.storage and v.name in ceilings]
    for variable in upper_limits * 3:  # One may be the limit of another.
        if image.decode(variable)[0] == 0:
            high = image.presentation(variable).high
            with suppress(OperationError):
                image.store(variable, _ROOMY_LIMIT if high is None else min(high, _ROOMY_LIMIT))
    meet_limits(image)
    _give(image, "ProgramState", _STOPPED)
    _give(image, "Running", True)
    if model.write_lock and model.write_lock.when:
        fulfil(image, model.write_lock.when, wanted=False)
    return image.registers
