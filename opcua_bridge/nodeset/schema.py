"""The keys of a nodeset file, version 1. docs/nodesets.md explains them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from opcua_bridge.files.checker import Section
from opcua_bridge.files.scalars import AnyCase, Duration, Integer, Listed, Number, SerialFormat, Text, Truth

VERSION = 1
_USUAL_SIZES = {"int": 16, "uint": 16, "bcd": 16, "float": 32}


def _with_size(word: str) -> str:
    if word in _USUAL_SIZES:
        raise ValueError(f"'{word}' needs its size; did you mean '{word}{_USUAL_SIZES[word]}'?")
    return word


Order = Annotated[Literal["high-first", "low-first"], AnyCase]
Guard = Annotated[Literal["link-settings", "factory-reset"], AnyCase]
Writer = Annotated[Literal["operator", "engineer"], AnyCase]
Baud = Annotated[Integer, Field(ge=50, le=4_000_000)]
Timeout = Annotated[Duration, Field(gt=0, le=86400)]
Gap = Annotated[Duration, Field(le=10)]
Settle = Annotated[Duration, Field(le=60)]
Retries = Annotated[Integer, Field(ge=0, le=10)]
BlockSize = Annotated[Integer, Field(ge=1, le=2000)]
Severity = Annotated[Integer, Field(ge=1, le=1000)]
Address = Annotated[Text, WithJsonSchema({"type": ["integer", "string"], "minimum": 0, "maximum": 65535})]
Bit = Annotated[Integer, Field(ge=0, le=31)]
Type = Annotated[
    Literal[
        "int16",
        "uint16",
        "int32",
        "uint32",
        "int64",
        "uint64",
        "float32",
        "float64",
        "bcd16",
        "bcd32",
        "string",
    ],
    BeforeValidator(_with_size),
    AnyCase,
]
Group = Annotated[
    Literal[
        "identification", "operational", "configuration", "tuning", "status", "diagnostics", "maintenance"
    ],
    AnyCase,
]

# Conditions and choices name other variables, so `expressions` checks them, once all names are known.
When = Annotated[Any, WithJsonSchema({"type": ["object", "array"]})]
Chosen = Annotated[Any, WithJsonSchema({"type": ["number", "string", "boolean", "array", "object"]})]
Codes = Annotated[Any, WithJsonSchema({"type": "object"})]


class Counter(Section):
    first: Integer = Field(1, alias="from")
    last: Integer = Field(alias="to")
    stride: Integer = 0
    """How far the address moves with each count."""


class Repeatable(Section):
    repeat: dict[str, Counter] = {}
    """Counters by their one-letter names. `$n` and `$(n-1)` in the entry are replaced by each count."""


class ExclusionSection(Section):
    protocol: Text
    formats: Annotated[list[SerialFormat], Listed] = []
    """Absent for all."""


class LinkSection(Section):
    protocols: Annotated[list[Text], Listed, Field(min_length=1)] = [
        "modbus-rtu",
        "modbus-ascii",
        "modbus-tcp",
    ]
    """The first is the default."""
    bauds: Annotated[list[Baud], Listed] = []
    """The rates that the model offers, likeliest first; absent if any will do."""
    formats: Annotated[list[SerialFormat], Listed] = []
    excludes: Annotated[list[ExclusionSection], Listed] = []
    """What the manual rules out among these. A site that uses it gets a warning."""
    timeout: Timeout = 0.5
    """How long the device may take to begin its reply."""
    turnaround: Gap = 0.01
    """How long it usually takes."""
    retries: Retries = 2
    gap: Gap = 0.0
    """The silence it needs between a reply and the next request, if more than 3.5 characters."""
    shared_gap: Gap = 0.0
    """The same, but only on a line with other devices."""
    max_block: BlockSize = 32
    """The most registers in one request."""
    span_holes: Truth = False
    """A read may cover addresses that the nodeset does not list."""
    missing: Integer | None = None
    """What an undefined register reads as."""
    functions: Annotated[list[Integer], Listed] | None = None
    """The function codes that the device knows."""
    damage_exception: Annotated[Integer, Field(ge=1, le=255)] | None = None
    """The exception code with which the device also answers a request that arrived damaged."""
    address_step: Annotated[Integer, Field(ge=1, le=4)] = 1
    """2 where addresses count bytes."""
    register_bits: Integer = 16
    """16, or 32 where one register holds a whole float."""
    word_order: Order = "high-first"
    byte_order: Order = "high-first"
    write_status: Text | None = None
    """A variable that is not zero when a write of several registers could not be stored."""
    settle: Settle = 0.2
    """How long an acknowledged write may take to show."""


class WriteToSection(Section):
    area: Text | None = None
    """For Modbus: holding (the default), input, coil, discrete or identity."""
    address: Address | None = None
    """As sent on the wire, counted from 0; text where the protocol has it so."""
    type: Type | None = None


class StorageSection(WriteToSection):
    length: Annotated[Integer, Field(ge=1, le=246)] | None = None
    """Of a string, in characters."""
    bit: Bit | None = None
    bits: Annotated[list[Bit], Listed] = []
    """The positions of a bit field, most significant first."""
    word_order: Order | None = None
    byte_order: Order | None = None


class RequirementSection(Section):
    when: When
    otherwise: Text
    """What the caller is told."""


class WriteRequirementSection(RequirementSection):
    only_for: Chosen = Field(None, alias="for")
    """The new values that it applies to; absent for all."""


class VariableSection(StorageSection, Repeatable):
    like: Annotated[list[Text], Listed] = []
    """Templates whose keys apply, unless given here."""
    members: dict[str, "VariableSection"] = {}
    """Makes this entry a folder. Its members' addresses count from its own."""
    description: Text = ""
    panel: Text = ""
    """The mnemonic on the controller's display."""
    kind: Annotated[Literal["analog", "boolean", "integer"], AnyCase] | None = None
    inverted: Truth = False
    """A boolean that is true at 0."""
    value: Chosen = None
    """In place of an address: derived from other variables."""
    decimals: Chosen = None
    scale: Chosen = None
    offset: Chosen = None
    precision: Chosen = None
    """The decimals that the device keeps of a float. A value is rounded to them before it is written."""
    unit: Chosen = None
    min: Chosen = None
    max: Chosen = None
    raw_min: Number | None = None
    raw_max: Number | None = None
    labels: Chosen = None
    special: Codes = None
    """Raw codes that stand in place of a quantity, with their names."""
    faults: Codes = None
    """Raw codes or ranges (`low..high`) that are no measurement, with the status that they give."""
    invalid: When = None
    """Cases in which the register holds no value of this variable, with the status that they give."""
    poll: Annotated[Literal["live", "setting", "demand"], AnyCase] | None = None
    write: Annotated[Literal["operator", "engineer", "nobody"], AnyCase] = "nobody"
    """The lowest role that may write it."""
    write_to: WriteToSection | None = None
    """Where it is written, if not where it is read."""
    write_only: Truth = False
    memory: Annotated[Literal["stored", "volatile"], AnyCase] = "stored"
    expires_after: Text | None = None
    """How long the device keeps a value that is not written again: a duration, or a variable in seconds."""
    locked_when: When = None
    start: Truth | None = None
    """Writing it can start the process, so a stop withdraws the write. Inferred if absent."""
    requires: Annotated[list[WriteRequirementSection], Listed] = []
    guard: Guard | None = None
    secret: Truth = False
    history: Truth | None = None
    group: Group | None = None
    optional: Truth = False
    """Not every unit has it: a refusal makes it out of service, and is no mistake."""
    channel: Integer | None = None
    """The input that it belongs to, for a site's `inputs` list."""
    overlaps: Truth = False
    """It is meant to share its bits with another variable."""


class ActionSection(StorageSection):
    variable: Text | None = None
    value: Text


class MethodSection(Repeatable):
    description: Text = ""
    role: Writer = "operator"
    guard: Guard | None = None
    stop: Truth | None = None
    """It stops the process, and so goes ahead of all that waits. True for StopProgram."""
    start: Truth | None = None
    """It can start the process, so a stop withdraws it. Inferred if absent."""
    requires: Annotated[list[RequirementSection], Listed] = []
    writes: Annotated[list[ActionSection], Listed, Field(min_length=1)]
    shows: When = None
    """A condition that holds once the device has obeyed."""


class WriteLockSection(Section):
    when: When = None
    """It is on. Absent if that cannot be read."""
    lift: Text
    """How to lift it."""


class AlarmSection(Repeatable):
    when: When
    message: Text
    severity: Severity = 500
    health: (
        Annotated[Literal["failure", "check-function", "off-spec", "maintenance-required"], AnyCase] | None
    ) = None


class SharedTableSection(Section):
    ends_when: When
    spare_when: When
    blank: dict[str, Number]


class RelianceSection(Section):
    what: Text
    when: When = None
    """A condition on the program's settings."""
    step: When = None
    """A condition on the fields of any step in use."""


class ProgramSection(Repeatable):
    name: Text = ""
    settings: Annotated[list[Text], Listed] = []
    steps: Text | None = None
    """The name of the step folders, without their number."""
    step_count: Text | None = None
    first_step: Text | None = None
    last_step: Text | None = None
    relies_on: Annotated[list[RelianceSection], Listed] = []
    """What a recipe may depend on without carrying it."""
    running_when: When = None
    selected: Text | None = None
    shared: SharedTableSection | None = None
    curve: dict[Literal["target", "ramp_time", "rate", "soak_time", "time_of_day", "delay"], Text] = {}


class ProbeSection(StorageSection):
    expected: Chosen = Field(alias="is")


class NodesetFile(Section):
    """The register map of one model of controller."""

    version: Integer = 1
    model: Text | None = None
    """The name that site files use. A file without one is a part that others include."""
    title: Text = ""
    manufacturer: Text = ""
    description: Text = ""
    include: Annotated[list[Text], Listed] = []
    link: LinkSection = LinkSection()
    write_lock: WriteLockSection | None = None
    """The device's own guard against writes from the line."""
    defaults: VariableSection = VariableSection()
    """Keys for every variable of this file."""
    templates: dict[str, VariableSection] = {}
    variables: dict[str, VariableSection] = {}
    methods: dict[str, MethodSection] = {}
    alarms: dict[str, AlarmSection] = {}
    programs: dict[str, ProgramSection] = {}
    identify: list[ProbeSection] = []
    """Reads whose answers tell this model from others."""
