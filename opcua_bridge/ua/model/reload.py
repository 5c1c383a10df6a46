"""The method `Bridge.Reload`, by which the `reload` command reaches a bridge on any system."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from asyncua import ua

from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.files.problems import InputError
from opcua_bridge.ua.nodes.nodes import (
    DEVICES_NAMESPACE,
    Argument,
    Caller,
    Method,
    Node,
    StatusError,
    our_id,
    standard,
)
from opcua_bridge.values import Role

_TIMEOUT = 3600.0
"""A reload waits for transfers, and a restore may take this long."""


def reload_method(reload: Callable[[], Awaitable[str]] | None) -> Method:
    """`reload` returns its report, or raises InputError. Without it, the method is only declared."""

    async def handler(target: Node, arguments: Sequence[Any], caller: Caller) -> Sequence[Any]:
        assert reload is not None
        caller.order.goes_on = work = asyncio.ensure_future(_reported(reload))
        return await asyncio.shield(work)

    return Method(
        node_id=our_id(f"{BRIDGE}.Reload"),
        browse_name=ua.QualifiedName("Reload", DEVICES_NAMESPACE),
        description="Take the changed site file and nodesets. A mistake in them changes nothing",
        outputs=[
            Argument("Report", standard(ua.ObjectIds.String), "What changed, or the mistakes; a line each")
        ],
        handler=handler,
        call_role=Role.ENGINEER if reload else None,
        timeout=_TIMEOUT,
    )


async def _reported(reload: Callable[[], Awaitable[str]]) -> list[str]:
    try:
        return [await reload()]
    except InputError as error:
        raise StatusError(ua.StatusCodes.BadInvalidArgument, str(error), [str(error)]) from None
