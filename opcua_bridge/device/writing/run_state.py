"""Which changes start a device or undo its stop, as far as its nodeset tells. Pure.

A nodeset need not say. So whatever touches the run state counts, unless it is known to be harmless.
"""

from collections.abc import Iterable, Mapping

from opcua_bridge.nodeset.conditions import Condition, Reference, Test, sources
from opcua_bridge.nodeset.model import Action, Kind, Method, Model, Storage, Variable
from opcua_bridge.values import Status, Value

_START, _PAUSE, _STATE = "StartProgram", "PauseProgram", "ProgramState"
_NEVER_START = ("EnableWriting", "SaveSettings")
_UNDER_WAY = Condition(((Test(_STATE, among=frozenset({1, 2, 3})),),))

Known = Mapping[str, Value]


class RunState:
    def __init__(self, model: Model) -> None:
        self._model = model
        methods = model.methods.values()
        self._stops = [method for method in methods if method.stops]
        stopping = [action.variable for method in self._stops for action in method.actions]
        starting = [m.actions[-1].variable for m in methods if m.starts or m.name == _START]
        self._commanded = stopping + starting
        self._stop_registers = {register for v in stopping for register in v.written_registers}
        at_rest = {program.running_when: False for program in model.programs.values() if program.running_when}
        at_rest |= {_UNDER_WAY: False} if _STATE in model.variables else {}
        at_rest |= {method.shows: True for method in self._stops if method.shows}
        self.switches: dict[str, list[tuple[Condition, bool]]] = {}
        """By each writable variable that decides if it runs: the conditions, and their values at rest."""
        for condition, verdict in at_rest.items():
            for name in self._origins(condition.variables):
                if model.variables[name].write_role:
                    self.switches.setdefault(name, []).append((condition, verdict))

    def _origins(self, names: Iterable[str]) -> set[str]:
        found = set(names)
        return found.union(*(self._origins(sources(self._model.variables[n].derived)) for n in found))

    def stop_by(self, variable: Variable, value: Value) -> Method | None:
        """The stop that consists of this very write."""
        alone = (method for method in self._stops if len(method.actions) == 1)
        return next((method for method in alone if _sends(method.actions[0], variable, value)), None)

    def concerns(self, variable: Variable) -> bool:
        """Whether some value of this variable may start the device."""
        if variable.starts is not None:
            return variable.starts
        return variable.name in self.switches or self._is_commanded(variable) or _seems_command(variable)

    def starts(self, variable: Variable, value: Value, others: Known | None = None) -> bool:
        """Whether this write may start the device. Of the other switches, only `others` are known."""
        stopping = (action for method in self._stops for action in method.actions)
        if not self.concerns(variable) or any(_sends(action, variable, value) for action in stopping):
            return False
        if self._is_commanded(variable):
            return True
        if conditions := self.switches.get(variable.name):
            known = {**(others or {}), variable.name: value}
            return any(self._holds(condition, known) is not at_rest for condition, at_rest in conditions)
        return bool(variable.starts or value)

    def undoes_stop(self, variable: Variable) -> bool:
        """Whether writing it may undo a stop, if only by sending back other bits of the stop's register."""
        return self.concerns(variable) or not self._stop_registers.isdisjoint(variable.written_registers)

    def call_starts(self, method: Method) -> bool:
        if method.starts is not None or method.stops:
            return bool(method.starts)
        if method.guard or method.name in (_PAUSE, *_NEVER_START):
            return False
        # Nothing is known of a bare address.
        return method.name == _START or any(
            action.variable.name not in self._model.variables or self.starts(action.variable, action.value)
            for action in method.actions
        )

    def call_undoes_stop(self, method: Method) -> bool:
        """Whether the call may undo a stop. A pause may, as it holds a setpoint instead of switching off."""
        named = (a.variable for a in method.actions if a.variable.name in self._model.variables)
        return self.call_starts(method) or method.name == _PAUSE or any(map(self.undoes_stop, named))

    def _is_commanded(self, variable: Variable) -> bool:
        place = variable.write_to or variable.storage
        return any(overlap(place, other.write_to or other.storage) for other in self._commanded)

    def _holds(self, condition: Condition, known: Known) -> bool | None:
        """None if it depends on what is not known."""
        verdicts = [{self._passes(test, known) for test in tests} for tests in condition.alternatives]
        if any(results <= {True} for results in verdicts):
            return True
        return False if all(False in results for results in verdicts) else None

    def _passes(self, test: Test, known: Known) -> bool | None:
        values = None if test.statuses else self._possible(test.variable, known)
        results = {test.holds(value, Status.Good) for value in values or ()}
        return results.pop() if len(results) == 1 else None

    def _possible(self, name: str, known: Known) -> set[Value] | None:
        """The values that a variable may have. None for any."""
        variable = self._model.variables[name]
        if name in known or variable.storage:
            return {known[name]} if name in known else None
        values: set[Value] = set()
        for when, then in variable.derived:
            verdict = True if when is None else self._holds(when, known)
            if verdict is False:
                continue
            more = self._possible(then.variable, known) if isinstance(then, Reference) else {then}
            if more is None:
                return None
            values.update(more)
            if verdict:
                break
        return values


def overlap(one: Storage | None, other: Storage | None) -> bool:
    """Whether they have a bit of a register in common."""
    if not (one and other) or set(one.registers).isdisjoint(other.registers):
        return False
    return bool((one.mask or -1) & (other.mask or -1))


def _sends(action: Action, variable: Variable, value: Value) -> bool:
    """Whether the action is this write, even if it names the variable only by its bare address."""

    def sent(to: Variable, number: Value) -> object:
        place = to.write_to or to.storage
        number = (not number) if to.inverted else number
        return place and (place.registers, place.bits, to.scale, to.offset, number)

    return sent(action.variable, action.value) == sent(variable, value)


def _seems_command(variable: Variable) -> bool:
    """A switch or choice that is not kept, or a register that can only be written and has no unit."""
    if not variable.readable:
        return not any(unit for _, unit in variable.unit)
    return not variable.stored and variable.kind in (Kind.BOOLEAN, Kind.ENUMERATION)
