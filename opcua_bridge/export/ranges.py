"""Works out from the files alone the range of a variable whose limits depend on the controller's settings."""

import math

from opcua_bridge.nodeset.conditions import Reference
from opcua_bridge.nodeset.model import Kind, Model, Variable

_DOWN, _UP = -1, 1


def widest_range(model: Model, variable: Variable) -> tuple[float, float] | None:
    """A range that holds whatever the settings are. None unless the site or the model states both ends."""
    low, high = -_reach(model, variable, _DOWN, ()), _reach(model, variable, _UP, ())
    return (low, high) if -math.inf < low < high < math.inf else None


def _reach(model: Model, variable: Variable, way: int, visited: tuple[str, ...]) -> float:
    """How far the variable can go that way, negated for down: its tightest limit, each at its widest."""
    if variable.name in visited:
        return math.inf

    def of(limit: float | Reference | None) -> float:
        if isinstance(limit, Reference):
            return _reach(model, model.variables[limit.variable], way, (*visited, variable.name))
        return math.inf if limit is None else way * limit

    stated = variable.high if way == _UP else variable.low
    return min(
        max((of(limit) for _, limit in stated), default=math.inf),
        of(variable.site_range[way == _UP]) if variable.site_range else math.inf,
        _raw_reach(variable, way),
    )


def _raw_reach(variable: Variable, way: int) -> float:
    """The same for `raw_min` and `raw_max`, scaled."""
    reaches = []
    for _, scale in variable.scale if variable.kind is Kind.ANALOG else ():
        # A number of decimals that the controller chooses may be none.
        step = 1 if isinstance(scale, Reference) else scale
        raw = variable.raw_high if way * step > 0 else variable.raw_low
        if raw is None:
            return math.inf
        end = way * raw * step.numerator / step.denominator
        reaches.append((max(end, 0) if isinstance(scale, Reference) else end) + way * float(variable.offset))
    return max(reaches, default=math.inf)
