"""A checked nodeset: everything that the bridge knows about one model of controller."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from fractions import Fraction
from functools import cached_property

from opcua_bridge.driver import Area, Dialect, MaskWrite, Operation, Read
from opcua_bridge.files.problems import Place, Problem
from opcua_bridge.files.scalars import Format
from opcua_bridge.nodeset.conditions import Case, Choice, Condition, Reference, Test, always, sources
from opcua_bridge.nodeset.units import Unit
from opcua_bridge.values import Role, Status, Value

Register = tuple[str, int]
"""An area and an address."""


class Kind(Enum):
    """What a client sees."""

    ANALOG = auto()
    BOOLEAN = auto()
    INTEGER = auto()
    ENUMERATION = auto()
    COUNTER = auto()
    """A signed 64-bit integer."""
    UNSIGNED64 = auto()
    TEXT = auto()


WIDE_KINDS = {"int64": Kind.COUNTER, "uint64": Kind.UNSIGNED64}
"""The kinds of the 64-bit integer types, whose digits a Double would lose."""


class Pace(StrEnum):
    """The poll classes, fastest first."""

    LIVE = "live"
    SETTING = "setting"
    DEMAND = "demand"


@dataclass(frozen=True, slots=True)
class Link:
    """How to talk to a model. Times are seconds."""

    protocols: tuple[str, ...]
    bauds: tuple[int, ...]
    """Empty if any will do; likewise `formats`."""
    formats: tuple[Format, ...]
    timeout: float
    turnaround: float
    retries: int
    gap: float
    shared_gap: float
    max_block: int
    span_holes: bool
    missing: int | None
    """The unsigned word that an undefined register reads as."""
    word_order: str
    byte_order: str
    write_status: str | None
    dialect: Dialect
    settle: float = 0.2
    """How long an acknowledged write may take to show."""
    excluded: tuple[tuple[str, frozenset[Format]], ...] = ()
    """Protocols that its manual rules out, each in these formats or, without any, in all."""

    def excludes(self, protocol: str, format: Format) -> bool:
        return any(protocol == name and format in (formats or [format]) for name, formats in self.excluded)


@dataclass(frozen=True, slots=True)
class Storage:
    """Where and how a device holds a value."""

    area: str
    address: int
    registers: tuple[Register, ...]
    type: str
    """As a nodeset gives it; or `bit` or `number`, as the area dictates."""
    bits: tuple[int, ...] = ()
    """The positions of a bit field, most significant first."""
    word_order: str | None = None
    byte_order: str | None = None
    length: int = 0
    """For text, the number of characters."""

    @property
    def mask(self) -> int:
        return sum(1 << bit for bit in self.bits)


@dataclass(frozen=True, slots=True)
class Fault:
    """Raw values from `low` to `high` are not measurements."""

    low: float
    high: float
    status: Status
    pattern: bool = False
    """`low` and `high` are bit patterns as the registers hold them, not numbers."""


@dataclass(frozen=True, slots=True)
class Requirement:
    when: Condition
    otherwise: str
    only_for: Test | None = None
    """The new values of a variable that it applies to; None for all."""

    def applies_to(self, value: Value) -> bool:
        return self.only_for is None or bool(self.only_for.holds(value, Status.Good))


Limit = Choice[float | Reference | None]


@dataclass(frozen=True, slots=True, eq=False)
class Variable:
    name: str
    """Dots separate folders: `Step3.Target`."""
    kind: Kind
    description: str = ""
    panel: str = ""
    group: str = "Status"
    """The DI functional group."""
    storage: Storage | None = None
    """None for a variable derived from others, and for the bridge's own."""
    write_to: Storage | None = None
    """Where it is written, if not where it is read."""
    inverted: bool = False
    derived: Choice[float | Reference] = ()
    pace: Pace = Pace.LIVE
    scale: Choice[Fraction | Reference] = always(Fraction(1))
    """A reference names the variable that holds the number of decimals."""
    offset: Fraction = Fraction(0)
    precision: Choice[Fraction | Reference] = ()
    """The step to which the device rounds a float, given as a scale is."""
    unit: Choice[Unit | None] = always(None)
    low: Limit = ()
    high: Limit = ()
    raw_low: float | None = None
    raw_high: float | None = None
    site_range: tuple[float, float] | None = None
    """The site's own limits, which can only narrow the others."""
    labels: Choice[Mapping[int, str]] = ()
    special: Mapping[int, str] = field(default_factory=dict)
    """Codes that stand in place of a quantity. They are not scaled, and the limits do not apply."""
    faults: tuple[Fault, ...] = ()
    invalid: tuple[Case[Status], ...] = ()
    write_role: Role | None = None
    """The lowest role that may write it; None if it is read-only."""
    readable: bool = True
    optional: bool = False
    """Not every unit has it, so a refusal makes it out of service."""
    stored: bool = False
    """Writing it wears the device's memory."""
    locked_when: Condition | None = None
    requires: tuple[Requirement, ...] = ()
    tied_to: tuple[str, ...] = ()
    """The variables that a write of this one is judged with, to keep its program whole."""
    starts: bool | None = None
    """Whether writing it can start the process; None if the nodeset does not say."""
    guard: str | None = None
    """The permission that the device's entry must give before it is written."""
    secret: bool = False
    history: bool = False
    channel: int | None = None
    expires_after: float | Reference | None = None
    """For how many seconds the device keeps a value that is not written again."""
    place: Place = field(default=Place(""))
    _value_sources: tuple[str, ...] | None = field(default=None, init=False, repr=False)
    """A cache by hand, as `cached_property` does not work with slots."""

    @property
    def registers(self) -> tuple[Register, ...]:
        return self.storage.registers if self.storage else ()

    @property
    def written_registers(self) -> tuple[Register, ...]:
        return self.write_to.registers if self.write_to else self.registers

    @property
    def scale_sources(self) -> tuple[str, ...]:
        """The variables that decide what the raw number means."""
        return tuple(dict.fromkeys(sources(self.scale, self.unit)))

    @property
    def value_sources(self) -> tuple[str, ...]:
        """All variables that are needed to decode this one."""
        if self._value_sources is None:
            found = tuple(dict.fromkeys(sources(self.scale, self.unit, self.invalid, self.derived)))
            object.__setattr__(self, "_value_sources", found)
            return found
        return self._value_sources

    @property
    def limit_sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(sources(self.low, self.high)))

    @property
    def presentation_sources(self) -> tuple[str, ...]:
        """The variables on which unit, range, resolution and labels depend."""
        return tuple(
            dict.fromkeys(sources(self.scale, self.precision, self.unit, self.low, self.high, self.labels))
        )

    @property
    def requirement_sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for need in self.requires for name in need.when.variables))

    def write_sources(self, value: Value | None = None) -> tuple[str, ...]:
        """The variables that decide whether, and as what, this value is written; without one, any value."""
        needs = (need.when for need in self.requires if value is None or need.applies_to(value))
        tested = (name for when in (self.locked_when, *needs) if when for name in when.variables)
        return tuple(dict.fromkeys((*self.value_sources, *self.presentation_sources, *tested, *self.tied_to)))


@dataclass(frozen=True, slots=True)
class Action:
    """One write of a method."""

    variable: Variable
    value: float | str
    """A number, or the name of a part of the bridge's local time, such as `clock.hour`."""


@dataclass(frozen=True, slots=True)
class Method:
    name: str
    description: str
    role: Role
    guard: str | None
    requires: tuple[Requirement, ...]
    actions: tuple[Action, ...]
    stops: bool = False
    """It goes ahead of all that waits, and nothing asked for earlier may undo it."""
    shows: Condition | None = None
    """A condition that holds once the device has obeyed."""
    starts: bool | None = None
    """Whether it can start the process; None if the nodeset does not say."""


@dataclass(frozen=True, slots=True)
class WriteLock:
    """The device's own guard against writes from the line."""

    when: Condition | None
    """The condition under which the lock is on; None if that cannot be read."""
    lift: str
    """Tells the user how to lift it."""


@dataclass(frozen=True, slots=True)
class Alarm:
    name: str
    condition: Condition
    message: str
    severity: int
    health: str | None
    """The device's health while it is active: failure, check-function, off-spec or maintenance-required."""


@dataclass(frozen=True, slots=True)
class SharedTable:
    """Several programs follow one another in one table. The conditions name a step's fields."""

    ends_when: Condition
    spare_when: Condition
    blank: Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Reliance:
    """Something that a recipe depends on without carrying it, if `when` holds and `step` does for a step."""

    what: str
    when: Condition | None
    step: Condition | None


@dataclass(frozen=True, slots=True)
class Program:
    """A recipe's fields, each mapped to the variable that holds it."""

    number: int
    name: str
    settings: Mapping[str, str]
    steps: tuple[Mapping[str, str], ...]
    step_count: str | None
    last_step: str | None
    running_when: Condition | None
    selected: str | None
    shared: SharedTable | None
    curve: Mapping[str, str]
    """For drawing: which field is the target, ramp_time, rate, soak_time, time_of_day or delay."""
    first_step: str | None = None
    relies_on: tuple[Reliance, ...] = ()

    @property
    def variables(self) -> list[str]:
        return [name for fields in (self.settings, *self.steps) for name in fields.values()]


@dataclass(frozen=True, slots=True)
class Probe:
    """A read, and what this model answers to it. A refusal counts as BadConfigurationError."""

    variable: Variable
    test: Test


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    title: str
    manufacturer: str
    description: str
    link: Link
    areas: Mapping[str, Area]
    variables: Mapping[str, Variable]
    methods: Mapping[str, Method]
    alarms: Mapping[str, Alarm]
    programs: Mapping[int, Program]
    probes: tuple[Probe, ...]
    warnings: tuple[Problem, ...] = ()
    write_lock: WriteLock | None = None

    def registers_in(self, operation: Operation) -> list[Register]:
        count = 1
        if not isinstance(operation, MaskWrite):
            count = operation.count if isinstance(operation, Read) else len(operation.values)
        step = self.link.dialect.address_step
        return [(operation.area, operation.address + index * step) for index in range(count)]

    def with_sources(self, names: Iterable[str]) -> list[Variable]:
        """These variables and all that is needed to decode them, each after its own sources."""
        found: dict[str, Variable] = {}

        def visit(name: str) -> None:
            if name not in found:
                for source in self.variables[name].value_sources:
                    visit(source)
                found[name] = self.variables[name]

        for name in names:
            visit(name)
        return list(found.values())

    @cached_property
    def dependents(self) -> Mapping[str, tuple[Variable, ...]]:
        """By name, the variables whose decoding needs that one, directly or not."""
        found: dict[str, list[Variable]] = {}
        for variable in self.variables.values():
            for source in self.with_sources(variable.value_sources):
                found.setdefault(source.name, []).append(variable)
        return {name: tuple(variables) for name, variables in found.items()}

    @cached_property
    def readable_at(self) -> Mapping[Register, tuple[Variable, ...]]:
        found: dict[Register, list[Variable]] = {}
        for variable in self.variables.values():
            for register in variable.registers if variable.readable else ():
                found.setdefault(register, []).append(variable)
        return {register: tuple(variables) for register, variables in found.items()}

    @cached_property
    def secret_registers(self) -> frozenset[Register]:
        secrets = (variable for variable in self.variables.values() if variable.secret)
        return frozenset(
            r for variable in secrets for r in (*variable.registers, *variable.written_registers)
        )
