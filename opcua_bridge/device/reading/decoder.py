"""Views of an image that look variables up in their own way."""

from collections.abc import Mapping
from fractions import Fraction

from opcua_bridge.driver import Raw
from opcua_bridge.nodeset.caching import per_model
from opcua_bridge.nodeset.conditions import Decoded, Lookup
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Pace, Variable


class Decoder(Image):
    """A view of an image, for as long as that does not change. Many variables test the same few others."""

    def __init__(self, image: Image, raws: Mapping[Variable, Raw]) -> None:
        self.model, self.registers = image.model, image.registers
        self._raws = raws
        self._decoded: dict[str, Decoded] = {}

    def raw(self, variable: Variable) -> Raw:
        known = self._raws.get(variable)
        return super().raw(variable) if known is None else known

    def lookup(self, name: str) -> Decoded:
        if (decoded := self._decoded.get(name)) is None:
            decoded = self._decoded[name] = self.decode(self.model.variables[name])
        return decoded


@per_model()
def _steady_sources(model: Model) -> frozenset[str]:
    """The settings that others depend on, as far as they and their limits depend on no live value."""
    needs = {name: (name, *model.variables[name].presentation_sources) for name in model.dependents}
    return frozenset(
        name for name in needs if all(v.pace is not Pace.LIVE for v in model.with_sources(needs[name]))
    )


@per_model()
def _steadily_scaled(model: Model) -> frozenset[Variable]:
    """The live values whose scale and unit change only when a setting does."""
    live = (variable for variable in model.variables.values() if variable.pace is Pace.LIVE)
    return frozenset(v for v in live if _steady_sources(model).issuperset(v.scale_sources))


class LastingDecoder(Decoder):
    """Keeps scales and units from one reply to the next. It must be told when a setting changes."""

    def __init__(self, image: Image, raws: Mapping[Variable, Raw]) -> None:
        super().__init__(image, raws)
        self._steady, self._steadily_scaled = _steady_sources(image.model), _steadily_scaled(image.model)
        self._settings: dict[str, Decoded] = {}
        self._scales: dict[Variable, Fraction] = {}

    def forget(self, *, settings: bool) -> None:
        self._decoded.clear()
        if settings:
            self._settings.clear()
            self._scales.clear()

    def lookup(self, name: str) -> Decoded:
        kept = self._settings if name in self._steady else self._decoded
        if (decoded := kept.get(name)) is None:
            decoded = kept[name] = self.decode(self.model.variables[name])
        return decoded

    def _scale_in_known_unit(self, variable: Variable) -> Fraction:
        if (scale := self._scales.get(variable)) is None:
            scale = super()._scale_in_known_unit(variable)
            if variable in self._steadily_scaled:
                self._scales[variable] = scale
        return scale


class Published(Image):
    """Goes by published values. The registers may hold a limit beside a scale that it was not read under."""

    def __init__(self, model: Model, lookup: Lookup) -> None:
        super().__init__(model)
        self._lookup = lookup

    def lookup(self, name: str) -> Decoded:
        return self._lookup(name)
