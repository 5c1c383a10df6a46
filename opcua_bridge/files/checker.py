"""Checks parts of a YAML tree against their schemas, and gathers every mistake with its line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from opcua_bridge.files import scalars
from opcua_bridge.files.problems import InputError, Place, Problem, suggestion
from opcua_bridge.files.yaml_tree import Mapping

MAX_PROBLEMS = 200
_LONGEST_MESSAGE = 600


class Section(BaseModel):
    """A mapping in a user's file. An attribute's docstring is its help text in editors."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


S = TypeVar("S", bound=Section)
T = TypeVar("T")


class Checker:
    def __init__(self) -> None:
        self.problems: set[Problem] = set()
        self.warnings: set[Problem] = set()
        self.reports = 0
        """How often a mistake was reported, repeats included."""
        self._faulty: set[int] = set()

    def report(self, place: Place, message: str) -> None:
        if len(message) > _LONGEST_MESSAGE:  # It quotes a long value; the cause stands behind that.
            message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
        self.problems.add(Problem(place, message))
        self.reports += 1
        if len(self.problems) >= MAX_PROBLEMS:
            raise InputError([*self.problems, Problem(place, f"stopped after {MAX_PROBLEMS} mistakes")])

    def warn(self, place: Place, message: str) -> None:
        """Note a doubt that does not keep the file from being used."""
        if len(self.warnings) < MAX_PROBLEMS:
            self.warnings.add(Problem(place, message))

    def finish(self) -> None:
        if self.problems:
            raise InputError(self.problems)

    @contextmanager
    def at(self, place: Place, subject: str) -> Iterator[None]:
        """Report a ValueError in the block as a mistake in `subject`, and go on."""
        try:
            yield
        except ValueError as error:
            self.report(place, f"{subject}: {error}")

    def build(self, entry: Mapping, make: Callable[[], T]) -> T | None:
        """Call `make`, unless an earlier repeat of this entry had a mistake: one report of it is enough."""
        # Entries on one line have equal places; only the repeats of one entry have the very same.
        if id(entry.place) in self._faulty:
            return None
        before = self.reports
        made = make()
        if self.reports > before:
            self._faulty.add(id(entry.place))
        return made

    def value(self, tree: Mapping, key: str, parse: Callable[[Any], T], default: T) -> T:
        if key in tree:
            with self.at(tree.at(key), key):
                return parse(tree[key])
        return default

    def version(self, tree: Mapping, newest: int) -> None:
        """Stop at a later format, since its keys would all be reported as mistakes."""
        found = self.value(tree, "version", scalars.integer, 1)
        if not 1 <= found <= newest:
            message = f"format version {found} is not known; this release reads up to version {newest}"
            raise InputError([Problem(tree.at("version"), message)])

    def mapping(self, tree: Mapping, key: str) -> Mapping:
        """The mapping under a key; an empty one if there is none."""
        value = tree.get(key)
        if isinstance(value, Mapping):
            return value
        if value is not None:
            self.report(tree.at(key), f"{key}: must hold `key: value` entries, with a space after each colon")
        return Mapping(tree.at(key))

    def entries(self, tree: Mapping, key: str) -> Iterator[tuple[str, Mapping]]:
        """The named mappings under a key."""
        parent = self.mapping(tree, key)
        for name, value in parent.items():
            entry = self.mapping(parent, name)
            if value is None or value is entry:
                yield name, entry

    def section(self, schema: type[S], tree: Mapping) -> S | None:
        """The section with only its sound keys, so that checking can go on; None if it needs the others."""
        # `description:` with nothing behind it is as good as none.
        if blank := [k for k, v in tree.items() if v is None and _default(schema, k) == ""]:
            tree = tree.without(*blank)
        try:
            return schema.model_validate(tree)
        except ValidationError as error:
            details = error.errors()
        for detail in details:
            self.report(*_explain(schema, tree, dict(detail)))
        try:
            return schema.model_validate(tree.without(*(str(d["loc"][0]) for d in details if d["loc"])))
        except ValidationError:
            return None


def _default(schema: type[BaseModel], key: str) -> object:
    return schema.model_fields[key].default if key in schema.model_fields else None


def _explain(schema: type[BaseModel], tree: Mapping, detail: dict[str, Any]) -> tuple[Place, str]:
    place, key = tree.place, ""
    node: Any = tree
    known: list[str] = []
    inner: type[BaseModel] | None = schema
    for step in detail["loc"]:
        if isinstance(step, int):
            node = scalars.listed(node)[step]
            place = node.place if isinstance(node, Mapping) else place
        elif isinstance(node, Mapping) and step != "[key]":
            place, key, node = node.at(step), step, node.get(step)
        if inner is not None:
            fields = {field.alias or name: field for name, field in inner.model_fields.items()}
            known = list(fields)
            inner = _section_in(fields[step].annotation) if step in fields else inner
    context = detail.get("ctx", {})
    match detail["type"]:
        case "extra_forbidden" if node is None:
            near = suggestion(key, known)
            start = f"{near} If not," if near.startswith("; did") else ";"
            return (
                place,
                f"unknown key '{key}'{start} put text with a comma in quotes, and a space after a colon",
            )
        case "extra_forbidden":
            return place, f"unknown key '{key}'{suggestion(key, known)}"
        case "missing":
            return place, f"'{key}' is missing"
        case "value_error":
            return place, f"{key}: {context['error']}" if key else str(context["error"])
        case "literal_error":
            words = [word.strip("' ") for word in context["expected"].replace(" or ", ", ").split(",")]
            return place, f"{key}: '{detail['input']}' is not known{suggestion(str(detail['input']), words)}"
        case "model_type" | "dict_type":
            return place, f"{key}: must hold `key: value` entries"
        case "too_short" | "too_long":
            count = context.get("min_length") or context["max_length"]
            bound = "at least" if detail["type"] == "too_short" else "at most"
            return place, f"{key}: must list {bound} {count}"
        case "list_type":
            return place, f"{key}: must be a list, such as [1, 2]"
    return place, f"{key}: {detail['msg'].replace('Input should', 'must')}"


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next((found for part in get_args(annotation) if (found := _section_in(part))), None)
