"""The Read service."""

import asyncio
import logging
import struct
import time
from collections import defaultdict
from contextlib import nullcontext

from asyncua import ua

from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.attributes import select_range
from opcua_bridge.ua.nodes.nodes import Source, StatusError, Variable
from opcua_bridge.ua.nodes.readable import Readable, check_timestamps, find_readable, stamps_of
from opcua_bridge.ua.nodes.variants import sample_encoder
from opcua_bridge.ua.sessions.audit import Audit
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.stack.codec import build
from opcua_bridge.ua.stack.pacing import paced_map

log = logging.getLogger(__name__)
Codes = ua.StatusCodes


class ReadService:
    def __init__(self, space: AddressSpace, limits: Limits, audit: Audit) -> None:
        self._space, self._limits, self._audit = space, limits, audit

    def services(self) -> list[Service]:
        return [Service(ua.ReadRequest, self._read, self._limits.nodes_per_read)]

    async def _read(self, request: Request, parameters: ua.ReadParameters) -> ua.ReadResponse:
        stamps = parameters.TimestampsToReturn
        check_timestamps(stamps)
        if not parameters.MaxAge >= 0:
            raise StatusError(Codes.BadMaxAgeInvalid)
        by_source: dict[Source, list[Variable]] = defaultdict(list)
        denied = []
        size = 0

        def find(wanted: ua.ReadValueId) -> Readable | int:
            try:
                found = find_readable(self._space, wanted, request.session.role)
            except StatusError as error:
                if error.status == Codes.BadUserAccessDenied:
                    denied.append(wanted.NodeId)
                return error.status
            if found.variable.source is not None:
                by_source[found.variable.source].append(found.variable)
            return found

        def encode(found: Readable | int) -> bytes:
            nonlocal size
            if isinstance(found, int):
                return struct.pack("<BI", 2, found)
            sample = select_range(found.variable.read(), found.ranges)
            if found.attribute != ua.AttributeIds.Value:
                sample = sample[0], sample[1], time.time()
            encoded = sample_encoder(
                self._space.variant_type(found.variable.data_type), stamps_of(found.attribute, stamps)
            )(sample)
            size += len(encoded)
            if size > request.max_response_bytes:
                raise StatusError(Codes.BadResponseTooLarge)
            return encoded

        targets = await paced_map(find, parameters.NodesToRead)
        self._audit.denied(request.party, "read", denied)
        waited = await self._refresh(request, by_source, parameters.MaxAge / 1000)
        # One reply of a device can wake many reads, whose answers must not all be in memory at once.
        async with request.session.late_reads if waited else nullcontext():
            return build(ua.ReadResponse, Results=await paced_map(encode, targets))

    async def _refresh(
        self, request: Request, by_source: dict[Source, list[Variable]], max_age: float
    ) -> bool:
        """Returns whether there was anything to wait for."""
        waits: list[asyncio.Future[object]] = []

        def start(source: Source) -> None:
            if (wait := source.refresh(by_source[source], max_age)) is not None:
                waits.append(asyncio.ensure_future(wait))

        # Half the client's patience is left for the answer, which may be long.
        longest = min(self._limits.refresh_wait, (request.patience or float("inf")) / 2)
        try:
            await paced_map(start, by_source)
            if waits:
                await asyncio.wait(
                    waits, timeout=request.arrived + longest - asyncio.get_running_loop().time()
                )
        finally:
            for wait in waits:
                if not wait.cancel() and not wait.cancelled() and (error := wait.exception()):
                    log.error("Values could not be refreshed for a Read", exc_info=error)
        return bool(waits)
