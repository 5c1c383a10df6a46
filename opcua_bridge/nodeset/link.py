"""Builds a model's `Link`, and finds the variables that its function codes cannot reach."""

from collections.abc import Iterator

from opcua_bridge.driver import Dialect, Driver, Read, Write
from opcua_bridge.files.checker import Checker
from opcua_bridge.files.problems import Place
from opcua_bridge.files.yaml_tree import Mapping
from opcua_bridge.nodeset.model import Link, Model, Storage, Variable
from opcua_bridge.nodeset.schema import LinkSection
from opcua_bridge.protocols import find_driver


def build_link(tree: Mapping, checker: Checker) -> Link:
    """Raises InputError after a mistake that would make every variable seem wrong too."""
    keys = checker.section(LinkSection, tree) or LinkSection()
    protocols = [protocol.lower() for protocol in keys.protocols]
    reports = checker.reports
    drivers: dict[str, type[Driver]] = {}
    for protocol in protocols:
        with checker.at(tree.at("protocols"), "protocols"):
            drivers[protocol] = find_driver(protocol)
            if drivers[protocol].areas != drivers[first := next(iter(drivers))].areas:
                raise ValueError(f"{protocol} and {first} do not have the same registers")
    if keys.register_bits not in (16, 32):
        checker.report(tree.at("register_bits"), "register_bits: must be 16 or 32")
    usable = checker.reports == reports
    for entry in keys.excludes:
        with checker.at(tree.at("excludes"), "excludes"):
            find_driver(entry.protocol.lower())
    if not usable:
        checker.finish()
    functions = None if keys.functions is None else frozenset(keys.functions)
    return Link(
        protocols=tuple(protocols),
        bauds=tuple(keys.bauds),
        formats=tuple(keys.formats),
        timeout=keys.timeout,
        turnaround=keys.turnaround,
        retries=keys.retries,
        gap=keys.gap,
        shared_gap=keys.shared_gap,
        max_block=keys.max_block,
        span_holes=keys.span_holes,
        missing=None if keys.missing is None else keys.missing % 2**keys.register_bits,
        word_order=keys.word_order,
        byte_order=keys.byte_order,
        write_status=keys.write_status,
        dialect=Dialect(keys.register_bits, keys.address_step, functions, keys.damage_exception),
        settle=keys.settle,
        excluded=tuple((entry.protocol.lower(), frozenset(entry.formats)) for entry in keys.excludes),
    )


def unreachable_variables(model: Model) -> Iterator[tuple[Place, str]]:
    """A warning for each entry that the model's `functions` cannot read or write."""
    if model.link.dialect.functions is None:
        return
    protocol = find_driver(model.link.protocols[0])
    driver = protocol(protocol.addresses[0], model.link.dialect)
    commanded = {action.variable: None for method in model.methods.values() for action in method.actions}
    warned: set[int] = set()
    for variable in {**dict.fromkeys(model.variables.values()), **commanded}:
        # The repeats of one entry share the very same place.
        if variable.storage and id(variable.place) not in warned:
            writes = variable.write_role is not None or variable in commanded
            if why := _why_unreachable(model, driver, variable, variable.storage, writes=writes):
                warned.add(id(variable.place))
                yield variable.place, f"{variable.name}: the nodeset's `functions` {why}"


def _why_unreachable(
    model: Model, driver: Driver, variable: Variable, storage: Storage, *, writes: bool
) -> str:
    if variable.readable and not driver.can_read(Read(storage.area, storage.address, len(storage.registers))):
        holds = model.areas[storage.area].holds
        alike = (name for name, area in model.areas.items() if area.holds == holds and not area.whole)
        other = next((name for name in alike if driver.can_read(Read(name, storage.address, 1))), None)
        cure = f"; if it is read from '{other}', say `area: {other}`" if other else ""
        if other and writes and variable.write_to is None:
            cure += f" and `write_to: {{area: {storage.area}}}`"
        return f"cannot read the area '{storage.area}'{cure}"
    area, address = variable.written_registers[0]
    counts = {1, len(variable.written_registers)}
    if writes and not any(driver.supports(Write(area, address, (0,) * count)) for count in counts):
        return (
            f"cannot write to the area '{area}'; add the function, or say where it is written with `write_to`"
        )
    return ""
