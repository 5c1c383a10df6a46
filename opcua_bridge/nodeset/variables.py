"""Builds one variable from its keys."""

from collections.abc import Callable, Collection
from collections.abc import Mapping as MappingType
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

from opcua_bridge.driver import Area
from opcua_bridge.files import scalars
from opcua_bridge.files.checker import Checker
from opcua_bridge.files.yaml_tree import Mapping
from opcua_bridge.nodeset import expressions, words
from opcua_bridge.nodeset.conditions import Case, Choice, Reference, always
from opcua_bridge.nodeset.image import MAX_DECIMALS
from opcua_bridge.nodeset.model import WIDE_KINDS, Kind, Link, Pace, Requirement, Storage, Variable
from opcua_bridge.nodeset.schema import VariableSection
from opcua_bridge.nodeset.storage import build_faults, build_storage, build_write_storage, raw_code
from opcua_bridge.nodeset.units import Unit, find_unit, unit_doubt
from opcua_bridge.values import Role, Status

T = TypeVar("T")


def build_variable(
    name: str,
    tree: Mapping,
    names: Collection[str],
    link: Link,
    areas: MappingType[str, Area],
    checker: Checker,
) -> Variable | None:
    """None if its keys have a mistake, which is reported. `names` are those of all the model's variables."""
    keys = checker.section(VariableSection, tree)
    if keys is None:
        return None
    with checker.at(tree.place, name):
        for part in name.split("."):
            scalars.name(part)
        if keys.value is not None and (keys.address is not None or keys.write != "nobody"):
            raise ValueError("a variable with a derived `value` has no address and cannot be written")
        storage = build_storage(keys, link, areas) if keys.value is None else None
        write_to = None
        if storage and keys.write_to:
            if keys.write_only:
                raise ValueError("a `write_only` variable has one place; give that as its `address`")
            write_to = build_write_storage(keys, keys.write_to, storage, link, areas)
        if (written := write_to or storage) and keys.write != "nobody" and not areas[written.area].writable:
            raise ValueError(f"the area '{written.area}' cannot be written; `write_to` can name another")
        if storage and not (keys.write_only or areas[storage.area].readable):
            raise ValueError(f"the area '{storage.area}' cannot be read; say `write_only: true`")
        if keys.write_only and (keys.write == "nobody" or (storage and storage.bits)):
            raise ValueError("`write_only` needs `write`, and a whole register")
        if keys.decimals is not None and keys.scale is not None:
            raise ValueError("give `decimals` or `scale`, not both")
        for least, most in (("min", "max"), ("raw_min", "raw_max")):
            limits = [scalars.number(tree[key]) for key in (least, most) if scalars.is_number(tree.get(key))]
            if limits != sorted(limits):
                raise ValueError(f"`{least}` is above `{most}`")
        return _Builder(name, tree, keys, storage, expressions.Scope(names, name), checker).build(write_to)
    return None


class _Builder:
    def __init__(
        self,
        name: str,
        tree: Mapping,
        keys: VariableSection,
        storage: Storage | None,
        scope: expressions.Scope,
        checker: Checker,
    ) -> None:
        self._name, self._tree, self._keys = name, tree, keys
        self._storage, self._scope, self._checker = storage, scope, checker

    def build(self, write_to: Storage | None) -> Variable:
        keys = self._keys
        role = None if keys.write == "nobody" else Role[keys.write.upper()]
        pace = Pace(keys.poll) if keys.poll else Pace.SETTING if role else Pace.LIVE
        is_operational = pace is Pace.LIVE or (role is Role.OPERATOR and pace is Pace.SETTING)
        scale = self._choice("decimals", self._decimals) or self._choice("scale", _scale)
        return Variable(
            name=self._name,
            kind=self._kind(),
            description=keys.description,
            panel=keys.panel,
            group=(keys.group or ("operational" if is_operational else "configuration")).capitalize(),
            storage=self._storage,
            write_to=write_to,
            inverted=keys.inverted,
            derived=self._choice("value", self._scope.number_or_reference),
            pace=pace,
            scale=scale or always(Fraction(1)),
            offset=self._parsed("offset", _ratio, Fraction(0)),
            precision=self._choice("precision", self._precision),
            unit=self._choice("unit", self._unit) or always(None),
            low=self._choice("min", partial(self._limit, "above")),
            high=self._choice("max", partial(self._limit, "below")),
            raw_low=keys.raw_min,
            raw_high=keys.raw_max,
            labels=self._choice("labels", expressions.codes),
            special=self._parsed("special", self._special, {}),
            faults=self._parsed("faults", lambda node: build_faults(self._storage_for_codes(), node), ()),
            invalid=self._parsed("invalid", self._invalid, ()),
            write_role=role,
            readable=not keys.write_only,
            optional=keys.optional,
            stored=role is not None and keys.memory == "stored",
            locked_when=self._parsed("locked_when", self._scope.condition, None),
            requires=self._parsed("requires", lambda _: self._requirements(), ()),
            starts=keys.start,
            guard=keys.guard,
            secret=keys.secret,
            history=(is_operational if keys.history is None else keys.history)
            and not (keys.secret or keys.write_only),
            channel=keys.channel,
            expires_after=self._parsed("expires_after", self._lifetime, None),
            place=self._tree.place,
        )

    def _kind(self) -> Kind:
        keys, storage = self._keys, self._storage
        scaled = any(key is not None for key in (keys.decimals, keys.scale, keys.offset))
        wide = WIDE_KINDS.get(storage.type) if storage and not storage.bits else None
        if storage and storage.type == "string":
            if keys.kind or any(key is not None for key in (keys.labels, keys.min, keys.max)):
                raise ValueError("text has no `kind`, `labels`, `min` or `max`")
            kind = Kind.TEXT
        elif keys.labels is not None:
            kind = Kind.ENUMERATION
        elif wide and (keys.kind == "integer" or not (keys.kind or scaled)):
            kind = wide
        elif keys.kind:
            kind = Kind[keys.kind.upper()]
        else:
            is_flag = keys.inverted or (storage and (storage.type == "bit" or len(storage.bits) == 1))
            kind = Kind.BOOLEAN if is_flag else Kind.ANALOG
        if kind is not Kind.ANALOG and scaled:
            raise ValueError("only an analog variable can be scaled")
        if kind is not Kind.BOOLEAN and keys.inverted:
            raise ValueError("only a boolean can be `inverted`")
        return kind

    def _requirements(self) -> tuple[Requirement, ...]:
        return tuple(
            Requirement(
                self._scope.condition(need.when),
                need.otherwise,
                None if need.only_for is None else expressions.test(self._name, need.only_for),
            )
            for need in self._keys.requires
        )

    def _parsed(self, key: str, parse: Callable[[Any], T], default: T) -> T:
        return (
            default if self._tree.get(key) is None else self._checker.value(self._tree, key, parse, default)
        )

    def _choice(self, key: str, parse: Callable[[Any], T]) -> Choice[T]:
        return self._parsed(key, lambda node: self._scope.choice(node, parse), ())

    def _decimals(self, node: Any) -> Fraction | Reference:
        decimals = self._scope.number_or_reference(node)
        if isinstance(decimals, Reference):
            return decimals
        if decimals not in range(MAX_DECIMALS + 1):
            raise ValueError(f"must be a whole number from 0 to {MAX_DECIMALS}; for a factor, use `scale`")
        return Fraction(1, 10 ** int(decimals))

    def _unit(self, node: Any) -> Unit | None:
        if doubt := unit_doubt(text := scalars.text(node)):
            self._checker.warn(self._tree.at("unit"), doubt)
        return find_unit(text)

    def _precision(self, node: Any) -> Fraction | Reference:
        if self._storage is None or self._storage.type not in words.FLOATING:
            raise ValueError("is for floats; a whole number has `decimals`")
        return self._decimals(node)

    def _limit(self, side: str, node: Any) -> float | Reference | None:
        if isinstance(node, dict) and node.keys() == {side}:
            return Reference(self._scope.resolve(node[side]), exclusive=True)
        return None if node == "none" else self._scope.number_or_reference(node)

    def _lifetime(self, node: Any) -> float | Reference:
        if self._keys.memory != "volatile":
            raise ValueError("is for a variable with `memory: volatile`")
        is_name = scalars.text(node)[:1].isidentifier()
        return Reference(self._scope.resolve(node)) if is_name else scalars.duration(node)

    def _storage_for_codes(self) -> Storage:
        if self._storage is None:
            raise ValueError("a derived variable has no raw codes")
        return self._storage

    def _special(self, node: Any) -> dict[int, str]:
        return {
            int(raw_code(self._storage_for_codes(), str(code))): label
            for code, label in expressions.codes(node).items()
        }

    def _invalid(self, node: Any) -> tuple[Case[Status], ...]:
        cases = self._scope.choice(scalars.listed(node), expressions.status)
        if cases[-1].when is None:
            raise ValueError("each case needs `when`")
        return cases


def _ratio(node: Any) -> Fraction:
    above, slash, below = scalars.text(node).partition("/")
    if (divisor := scalars.fraction(below if slash else "1")) == 0:
        raise ValueError("cannot be divided by zero")
    ratio = scalars.fraction(above) / divisor
    if ratio and not 1e-30 <= abs(ratio) <= 1e30:
        raise ValueError("must lie between 1e-30 and 1e30")
    return ratio


def _scale(node: Any) -> Fraction | Reference:
    if (scale := _ratio(node)) == 0:
        raise ValueError("cannot be zero")
    return scale
