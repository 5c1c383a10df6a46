"""What the commands do as clients of the running bridge."""

import asyncio
import dataclasses
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from asyncua import Client, ua

from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.device.own import HEALTH_LABELS
from opcua_bridge.files import scalars
from opcua_bridge.files.problems import suggestion
from opcua_bridge.files.text import read_text
from opcua_bridge.nodeset.model import Variable
from opcua_bridge.site.model import Site
from opcua_bridge.ua.client.local import (
    BridgeUnreachableError,
    Result,
    call_method,
    local_client,
    write_value,
)
from opcua_bridge.ua.client.names import about_unknown
from opcua_bridge.ua.model.layout import HEALTH
from opcua_bridge.ua.nodes.nodes import our_id
from opcua_bridge.ua.stack.codec import build

Ids = ua.ObjectIds
Attribute = ua.AttributeIds
Type = ua.VariantType
Progress = Callable[[float], None]

_PROGRESS_PERIOD = 0.25
_LONGEST_CALL = 3600.0
_CODE = "code:"
_WHOLE = (Ids.UInt16, Ids.Int32, Ids.UInt32, Ids.Int64, Ids.UInt64)


class BadRequestError(Exception):
    """A name or value on the command line is wrong. Nothing was sent to a device.

    Each argument is a line of the message.
    """


class RefusedError(Exception):
    """The bridge or the device did not do it, or cannot be reached."""

    def __init__(self, message: str, status: str = "BadNotConnected") -> None:
        super().__init__(message)
        self.status = status


class Shown(NamedTuple):
    name: str
    value: Any
    unit: str | None
    label: str | None
    status: str
    time: datetime | None


@asynccontextmanager
async def remote(site: Site) -> AsyncIterator["Remote"]:
    server = site.server
    files = (server.certificate, server.private_key) if server.certificate and server.private_key else None
    try:
        async with local_client(
            server.endpoint, site.state_dir, encrypted=server.encrypted, identity_files=files
        ) as client:
            yield Remote(client, site)
    except BridgeUnreachableError as error:
        raise RefusedError(str(error)) from None
    except ua.UaStatusCodeError as error:
        status = ua.StatusCode(error.code).name
        raise RefusedError(f"The bridge failed the request: {status}", status) from None


class Remote:
    def __init__(self, client: Client, site: Site) -> None:
        self._client, self._site = client, site

    async def read(self, names: Sequence[str]) -> list[Shown]:
        """Read the variables fresh from their devices."""
        await self._require(names, ua.NodeClass.Variable)
        values = await self._read(
            [f"{name}{part}" for name in names for part in ("", ".EngineeringUnits", ".ValueAsText")]
        )
        return [self._shown(name, *values[3 * i : 3 * i + 3]) for i, name in enumerate(names)]

    async def write(self, name: str, word: str) -> None:
        await self._require([name], ua.NodeClass.Variable)
        (data_type,) = await self._read([name], Attribute.DataType)
        (choices,) = await self._read([f"{name}.EnumValues"])
        variable = self.variable(name)
        labels = {choice.Value: choice.DisplayName.Text for choice in _value_of(choices) or ()}
        labels |= variable.special if variable else {}
        try:
            value = _parse_setting(word, _value_of(data_type), labels)
        except ValueError as error:
            if choices.StatusCode and choices.StatusCode.value == ua.StatusCodes.BadNoCommunication:
                message = f"{name}: BadNoCommunication (its labels cannot be read)"
                raise RefusedError(message, "BadNoCommunication") from None
            cause = "that is not a value that it can take" if variable and variable.secret else error
            raise BadRequestError(f"{name}: {cause}") from None
        self._check(name, await write_value(self._client, _id(name), value))

    async def call(self, name: str, words: Sequence[str]) -> Sequence[Any]:
        """A word that begins with @ names a file, which holds the argument."""
        await self._require([name], ua.NodeClass.Method)
        (declared,) = await self._read([f"{name}.InputArguments"])
        inputs = _value_of(declared) or []
        if len(words) != len(inputs):
            raise BadRequestError(f"{name} takes {', '.join(a.Name for a in inputs) or 'no arguments'}")
        arguments = []
        for word, argument in zip(words, inputs, strict=True):
            try:
                text = read_text(Path(word[1:])) if word.startswith("@") else word
                arguments.append(_parse(text, argument.DataType))
            except ValueError as error:
                raise BadRequestError(f"{name}: {argument.Name}: {error}") from None
        return await self._call(name, arguments)

    async def call_bridge(self, method: str) -> Sequence[Any]:
        """One of the bridge's own methods. What it finds wrong with its input is a BadRequestError."""
        name = f"{BRIDGE}.{method}"
        result = await call_method(self._client, _id(BRIDGE), _id(name), (), _LONGEST_CALL)
        if result.status.value == ua.StatusCodes.BadInvalidArgument:
            raise BadRequestError(*result.message.splitlines())
        self._check(name, result)
        return result.outputs

    async def read_backup(self, device: str, progress: Progress) -> str:
        return await self._transfer(device, "ReadBackup", [], progress)

    async def restore_backup(self, device: str, text: str, progress: Progress, *, apply: bool) -> str:
        return await self._transfer(device, "RestoreBackup", [ua.Variant(text), ua.Variant(apply)], progress)

    def variable(self, name: str) -> Variable | None:
        device, _, path = name.partition(".")
        spec = self._site.devices.get(device)
        return spec.model.variables.get(path) if spec else None

    async def _transfer(
        self, device: str, method: str, arguments: Sequence[ua.Variant], progress: Progress
    ) -> str:
        await self._require([f"{device}.{method}"], ua.NodeClass.Method)
        call = asyncio.create_task(self._call(f"{device}.{method}", arguments))
        try:
            while not (await asyncio.wait([call], timeout=_PROGRESS_PERIOD))[0]:
                (percent,) = await self._read([f"{device}.Diagnostics.TransferProgress"])
                progress(_value_of(percent) or 0.0)
        finally:
            call.cancel()
            await asyncio.gather(call, return_exceptions=True)
        return str(call.result()[0])

    async def _call(self, name: str, arguments: Sequence[ua.Variant]) -> Sequence[Any]:
        target = _id(name.rpartition(".")[0])
        result = await call_method(self._client, target, _id(name), arguments, _LONGEST_CALL)
        self._check(name, result)
        return result.outputs

    async def _read(self, names: Sequence[str], attribute: int = Attribute.Value) -> list[ua.DataValue]:
        items = [build(ua.ReadValueId, NodeId=_id(name), AttributeId=attribute) for name in names]
        stamps = ua.TimestampsToReturn.Source
        parameters = build(ua.ReadParameters, MaxAge=0.0, TimestampsToReturn=stamps, NodesToRead=items)
        return await self._client.uaclient.read(parameters)

    async def _require(self, names: Sequence[str], wanted: ua.NodeClass) -> None:
        classes = await self._read(names, Attribute.NodeClass)
        for name, found in zip(names, map(_value_of, classes), strict=True):
            if found == wanted:
                continue
            if found == ua.NodeClass.Method:
                raise BadRequestError(f"{name} is a method; use `opcua-bridge call`")
            if found == ua.NodeClass.Variable:
                raise BadRequestError(f"{name} is a variable; use `opcua-bridge read` or `write`")
            raise BadRequestError(await about_unknown(self._client, self._site, name, wanted))

    def _check(self, name: str, result: Result) -> None:
        if not result.status.is_good():
            status = result.status.name
            reason = self._forbidding(name) if status in ("BadNotWritable", "BadNotExecutable") else None
            reason = reason or result.message
            raise RefusedError(f"{name}: {status}" + (f" ({reason})" if reason else ""), status)

    def _forbidding(self, name: str) -> str | None:
        """What in the site file forbids it, which the bridge does not tell its clients."""
        spec = self._site.devices.get(name.partition(".")[0])
        if spec is None:
            return None
        member = self.variable(name) or spec.model.methods.get(name.rpartition(".")[2])
        if spec.read_only:
            return f"the site file makes {spec.name} read-only"
        if leader := spec.follow.get(name.partition(".")[2]):
            return f"the site file makes it follow {leader}"
        if member and not spec.permits(member.guard):
            return f"it needs `allow: [{member.guard}]` in the device's entry"
        return None

    def _shown(self, name: str, reading: ua.DataValue, unit: ua.DataValue, label: ua.DataValue) -> Shown:
        value, variable = _plain(_value_of(reading)), self.variable(name)
        symbol = _value_of(unit).DisplayName.Text if _value_of(unit) else None
        text = _plain(_value_of(label))
        if variable and value in variable.special:
            symbol, text = None, variable.special[value]
        elif name.partition(".")[2] == HEALTH:
            text = HEALTH_LABELS.get(value)
        status = (reading.StatusCode or ua.StatusCode()).name
        return Shown(name, value, symbol, text, status, reading.SourceTimestamp)


def _id(name: str) -> ua.NodeId:
    return our_id(name.encode(errors="replace").decode())


def _value_of(reading: ua.DataValue) -> Any:
    return reading.Value.Value if reading.Value else None


def _plain(value: Any) -> Any:
    """The value in types that JSON can hold."""
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, list):
        return [_plain(each) for each in value]
    for kind, convert in _PLAIN.items():
        if isinstance(value, kind):
            return convert(value)
    return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}


_PLAIN: dict[type, Callable[[Any], Any]] = {
    ua.LocalizedText: lambda text: text.Text,
    ua.NodeId: lambda identifier: identifier.to_string(),
    ua.StatusCode: lambda status: status.name,
    datetime: datetime.isoformat,
    bytes: bytes.hex,
}


def _parse_setting(word: str, data_type: ua.NodeId, labels: Mapping[int, str]) -> ua.Variant:
    if labels and word.lower().startswith(_CODE):
        return _parse(word[len(_CODE) :], data_type)
    codes = [code for code, label in labels.items() if label == word] or [
        code for code, label in labels.items() if label.casefold() == word.strip().casefold()
    ]
    if scalars.is_number(word) and (number := scalars.number(word)) in labels.keys() - set(codes):
        codes.append(int(number))
    if len(codes) > 1:
        meanings = " or ".join(f"{_CODE}{code} ({labels[code]})" for code in codes)
        raise ValueError(f"'{word}' could mean {meanings}; give one of these codes")
    if codes:
        return _parse(str(codes[0]), data_type)
    if labels and not scalars.is_number(word):
        raise ValueError(f"'{word}' is neither a number nor a label{suggestion(word, labels.values())}")
    return _parse(word, data_type)


def _parse(word: str, data_type: ua.NodeId) -> ua.Variant:
    """A number goes in a type that holds it exactly: the bridge converts it, or refuses what does not fit."""
    kind = data_type.Identifier if data_type.NamespaceIndex == 0 else Ids.Int32
    if kind == Ids.Boolean:
        return ua.Variant(word == "1" if word in ("0", "1") else scalars.truth(word))
    if kind in (Ids.String, Ids.LocalizedText):
        return ua.Variant(word.encode(errors="replace").decode())
    if kind == Ids.ByteString:
        return ua.Variant(bytes.fromhex(word), Type.ByteString)
    if kind not in _WHOLE:
        return ua.Variant(scalars.number(word))
    number = scalars.integer(word)
    if not -(2**63) <= number < 2**64:
        raise ValueError("does not fit into 64 bits")
    return ua.Variant(number, Type.Int64 if number < 2**63 else Type.UInt64)
