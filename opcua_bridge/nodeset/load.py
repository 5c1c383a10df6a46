"""From a nodeset file to a checked model."""

from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path

from opcua_bridge.files import scalars
from opcua_bridge.files.checker import Checker
from opcua_bridge.files.problems import suggestion
from opcua_bridge.files.yaml_tree import Mapping, read_yaml
from opcua_bridge.nodeset import consistency
from opcua_bridge.nodeset.behaviours import BehaviourBuilder
from opcua_bridge.nodeset.expansion import Expander, read_parts
from opcua_bridge.nodeset.link import build_link, unreachable_variables
from opcua_bridge.nodeset.model import Kind, Model, Variable
from opcua_bridge.nodeset.programs import with_ties
from opcua_bridge.nodeset.variables import build_variable
from opcua_bridge.protocols import find_driver

BUILT_IN = Path(str(files("opcua_bridge_nodesets")))


def load_model(path: Path, tree: Mapping | None = None) -> Model:
    """Raises InputError with every mistake found. `tree` is the file's content, if it has been read."""
    tree = read_yaml(path) if tree is None else tree
    checker = Checker()
    parts = read_parts(path, tree, BUILT_IN, checker)
    head = Mapping(tree.place)
    link_keys = Mapping(tree.place)
    for part in parts:
        head = head.overlaid(part)
        link_keys = link_keys.overlaid(checker.mapping(part, "link"))
    if "model" not in tree:
        checker.report(
            tree.place, "'model' is missing: the name that site files use, such as `model: my-oven`"
        )
    name = checker.value(tree, "model", model_name, "")
    link = build_link(link_keys, checker)
    areas = find_driver(link.protocols[0]).areas

    expander = Expander(parts, checker, text_addresses=any(area.named for area in areas.values()))
    entries = expander.variables()
    if not entries:
        checker.report(tree.at("variables"), "a nodeset needs at least one entry under `variables`")
    built = {
        name: checker.build(keys, partial(build_variable, name, keys, entries, link, areas, checker))
        for name, keys in entries.items()
    }
    # One that has a mistake keeps its name, so that references to it are not reported as further mistakes.
    variables = {
        name: v or Variable(name, Kind.ANALOG, place=entries[name].place) for name, v in built.items()
    }
    methods = expander.entries("methods")
    exempt = {name for name, keys in entries.items() if checker.value(keys, "overlaps", scalars.truth, False)}
    consistency.check_names(variables, {name: keys.place for name, keys in methods.items()}, checker)
    consistency.check_overlaps(variables, exempt, checker)
    consistency.check_dependencies(variables, checker)
    if link.write_status and link.write_status not in variables:
        hint = suggestion(link.write_status, variables)
        checker.report(link_keys.at("write_status"), f"there is no variable '{link.write_status}'{hint}")

    behaviours = BehaviourBuilder(variables, link, areas, checker)
    programs = behaviours.programs(expander.entries("programs"))
    variables.update(with_ties(variables, programs.values()))
    model = Model(
        name=name,
        title=checker.value(tree, "title", scalars.text, name),
        manufacturer=checker.value(head, "manufacturer", scalars.text, ""),
        description=checker.value(head, "description", scalars.text, ""),
        link=link,
        areas=areas,
        variables=variables,
        methods=behaviours.methods(methods),
        alarms=behaviours.alarms(expander.entries("alarms")),
        programs=programs,
        probes=behaviours.probes(parts),
        write_lock=behaviours.write_lock(head),
    )
    if len(model.programs) > 1 and any(program.shared for program in model.programs.values()):
        checker.report(head.at("programs"), "programs: a shared table must be the only entry")
    checker.finish()
    for place, message in unreachable_variables(model):
        checker.warn(place, message)
    return replace(model, warnings=tuple(sorted(checker.warnings)))


def model_name(value: object) -> str:
    word = scalars.text(value).lower()
    if not (word.isascii() and word.replace("-", "").replace("_", "").isalnum() and len(word) <= 64):
        raise ValueError(f"'{word}' cannot be a model's name: use up to 64 letters, digits, _ and -")
    return word
