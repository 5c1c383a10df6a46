"""Builds the parts of a model that refer to its variables: methods, alarms, programs and probes."""

from collections.abc import Callable
from collections.abc import Mapping as MappingType
from functools import partial
from typing import TypeVar

from opcua_bridge.driver import Area
from opcua_bridge.files import scalars
from opcua_bridge.files.checker import Checker, S
from opcua_bridge.files.problems import Place
from opcua_bridge.files.yaml_tree import Mapping
from opcua_bridge.nodeset import expressions, schema
from opcua_bridge.nodeset.conditions import Condition, Test
from opcua_bridge.nodeset.model import (
    WIDE_KINDS,
    Action,
    Alarm,
    Kind,
    Link,
    Method,
    Probe,
    Program,
    Requirement,
    Variable,
    WriteLock,
)
from opcua_bridge.nodeset.programs import build_program
from opcua_bridge.nodeset.storage import build_storage
from opcua_bridge.values import Role, Status

T = TypeVar("T")

CLOCK_PARTS = tuple(
    f"clock.{p}" for p in ("year", "year2", "month", "day", "weekday", "hour", "minute", "second")
)
_MEASURED = "ProcessValue"
_SOUND_SENSOR = Requirement(
    Condition(((Test(_MEASURED, statuses=frozenset(Status) - {Status.BadSensorFailure}),),)),
    "the sensor is broken",
)


class BehaviourBuilder:
    def __init__(
        self,
        variables: MappingType[str, Variable],
        link: Link,
        areas: MappingType[str, Area],
        checker: Checker,
    ) -> None:
        self._variables, self._link, self._areas, self._checker = variables, link, areas, checker
        self._scope = expressions.Scope(variables)
        self._place = Place("")
        """Where the entry that is being built stands."""

    def methods(self, entries: dict[str, Mapping]) -> dict[str, Method]:
        return self._each(entries, schema.MethodSection, self._method)

    def alarms(self, entries: dict[str, Mapping]) -> dict[str, Alarm]:
        return self._each(entries, schema.AlarmSection, self._alarm)

    def programs(self, entries: dict[str, Mapping]) -> dict[int, Program]:
        built = self._each(entries, schema.ProgramSection, partial(build_program, self._variables))
        return {program.number: program for program in built.values()}

    def probes(self, parts: list[Mapping]) -> tuple[Probe, ...]:
        entries: dict[str, Mapping] = {}
        for part in parts:
            for entry in scalars.listed(part.get("identify") or []):
                if isinstance(entry, Mapping):
                    entries[f"identify {len(entries) + 1}"] = entry
                else:
                    self._checker.report(part.at("identify"), "identify: each must be {address: .., is: ..}")
        return tuple(self._each(entries, schema.ProbeSection, self._probe).values())

    def write_lock(self, head: Mapping) -> WriteLock | None:
        entries = {"write_lock": self._checker.mapping(head, "write_lock")} if head.get("write_lock") else {}
        return self._each(entries, schema.WriteLockSection, self._write_lock).get("write_lock")

    def _write_lock(self, name: str, keys: schema.WriteLockSection) -> WriteLock:
        return WriteLock(self._scope.optional_condition(keys.when), keys.lift)

    def _each(
        self, entries: dict[str, Mapping], section: type[S], build: Callable[[str, S], T]
    ) -> dict[str, T]:
        def checked(name: str, tree: Mapping) -> T | None:
            if (keys := self._checker.section(section, tree)) is not None:
                self._place = tree.place
                with self._checker.at(tree.place, name):
                    return build(name, keys)
            return None

        built = {
            name: self._checker.build(tree, partial(checked, name, tree)) for name, tree in entries.items()
        }
        return {name: item for name, item in built.items() if item is not None}

    def _method(self, name: str, keys: schema.MethodSection) -> Method:
        requires = tuple(Requirement(self._scope.condition(r.when), r.otherwise) for r in keys.requires)
        actions = tuple(self._action(name, write) for write in keys.writes)
        guard: str | None = keys.guard or next((a.variable.guard for a in actions if a.variable.guard), None)
        stops = name == "StopProgram" if keys.stop is None else keys.stop
        if stops and keys.start:
            raise ValueError("a stop cannot be a `start` too")
        if stops and requires:
            cure = "give `stop: false` if its `requires` must be judged"
            self._checker.warn(self._place, f"{name}: a stop is sent whatever the state; {cure}")
        heats = name in ("StartProgram", "StartAutoTune") if keys.start is None else keys.start
        if heats and not stops and _MEASURED in self._variables:
            requires += (_SOUND_SENSOR,)
        role = Role[keys.role.upper()]
        shows = self._scope.optional_condition(keys.shows)
        return Method(
            scalars.name(name), keys.description, role, guard, requires, actions, stops, shows, keys.start
        )

    def _action(self, method: str, keys: schema.ActionSection) -> Action:
        if (keys.variable is None) == (keys.address is None):
            raise ValueError("each write names either a `variable` or an `address`")
        if keys.variable is not None:
            variable = self._variables[self._scope.resolve(keys.variable)]
        else:
            storage = build_storage(keys, self._link, self._areas)
            if storage.bits:
                raise ValueError("to write some bits of a register, declare them as a variable")
            # A protocol that spells numbers out then sends a code without a point.
            kind = Kind.INTEGER if storage.type == "number" and keys.value.isdigit() else Kind.ANALOG
            variable = Variable(method, kind, storage=storage, readable=False, place=self._place)
        if variable.kind is Kind.TEXT or keys.length:
            raise ValueError("a method writes only numbers")
        if variable.storage is None or not self._areas[variable.written_registers[0][0]].writable:
            raise ValueError("writes to something that cannot be written")
        parse = scalars.one_of(*CLOCK_PARTS) if keys.value.startswith("clock") else expressions.constant
        return Action(variable, parse(keys.value))

    def _alarm(self, name: str, keys: schema.AlarmSection) -> Alarm:
        if name == "CommunicationLost":
            raise ValueError("every device has this alarm already")
        return Alarm(
            scalars.name(name), self._scope.condition(keys.when), keys.message, keys.severity, keys.health
        )

    def _probe(self, name: str, keys: schema.ProbeSection) -> Probe:
        storage, test = build_storage(keys, self._link, self._areas), expressions.test(name, keys.expected)
        if not self._areas[storage.area].readable:
            raise ValueError(f"the area '{storage.area}' cannot be read")
        if test.statuses is None and bool(test.starts) != bool(keys.length):
            raise ValueError("text, and nothing else, is tested with `is: {starts: ...}`")
        kind = Kind.TEXT if keys.length else WIDE_KINDS.get(storage.type, Kind.ANALOG)
        return Probe(Variable(name, kind, storage=storage), test)
