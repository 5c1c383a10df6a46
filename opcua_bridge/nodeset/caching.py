"""Results that all devices of a model share, and that go when a reload replaces the model."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast
from weakref import finalize, ref

from opcua_bridge.nodeset.model import Model

F = TypeVar("F", bound=Callable[..., Any])


def per_model(most: int | None = None) -> Callable[[F], F]:
    """Cache a function whose first argument is a model, with at most `most` results for each model.

    Its other arguments and its results must not refer to the model, or that would never be freed.
    """

    def decorate(function: F) -> F:
        caches: dict[int, Callable[..., Any]] = {}  # By id: a WeakKeyDictionary takes three times as long.

        @wraps(function)
        def cached(model: Model, *arguments: Any) -> Any:
            if (cache := caches.get(id(model))) is None:
                weak = ref(model)
                cache = caches[id(model)] = lru_cache(most)(lambda *rest: function(weak(), *rest))
                finalize(model, caches.pop, id(model))
            return cache(*arguments)

        return cast(F, cached)

    return decorate
