"""One client's TCP connection and secure channel (Part 6): frames in, whole request messages out.

asyncua's SecureConnection does the chunking and the cryptography. Its protocol and processor classes are not
used: they buffer a frame before checking its size, send without back-pressure, and take requests singly.
"""

import asyncio
import itertools
import secrets
import struct
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies
from asyncua.ua import ua_binary
from asyncua.ua.uaerrors import UaStatusCodeError
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from opcua_bridge.order import next_arrival
from opcua_bridge.security import certificates
from opcua_bridge.security.identity import Identity
from opcua_bridge.ua.stack.codec import RequestReader, build, encode_structure, status_code
from opcua_bridge.ua.stack.pacing import Pacer
from opcua_bridge.ua.stack.policies import NONE_URI, Policy

Codes = ua.StatusCodes

CHUNK_BYTES = 65535
_MIN_CHUNK_BYTES = 8192
_CHUNK_OVERHEAD = 128
_MAX_CHUNKS = 1024
_MAX_OPEN_BYTES = 16 * 1024
_MAX_RSA_BYTES = 2048
_CONGESTED_BYTES = 256 * 1024
_TOKEN_LIFETIME_MS = (1_000, 3_600_000)
_channel_ids = itertools.count(secrets.randbelow(1 << 30) + 1)


class ChannelError(Exception):
    """The client is sent this code and reason, and the connection is closed."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class ChannelSettings(NamedTuple):
    identity: Identity
    policies: Sequence[Policy]
    """Those offered besides the policy None, which is always open for discovery."""
    admit: Callable[["Channel", x509.Certificate], Awaitable[None]]
    """Raises ChannelError unless the client, which has proved that it holds the key, is trusted."""
    max_request_bytes: int
    max_request_bytes_before_login: int
    max_response_bytes: int
    max_unsent_bytes: int
    handshakes: asyncio.Lock
    """Shared by all channels. Strangers can ask for RSA work, so only one gets it in a turn of the loop."""


class Message(NamedTuple):
    request_id: int
    body: bytes
    arrival: int
    """From `next_arrival`, taken no later than when its first byte came."""


class _Intake(asyncio.StreamReader):
    """A reader that counts its unread bytes, and notes the `next_arrival` at which the oldest came."""

    unread = 0
    since: int | None = None

    def feed_data(self, data: Any) -> None:
        self.since = self.since or next_arrival()
        self.unread += len(data)
        super().feed_data(data)


class _StreamProtocol(asyncio.StreamReaderProtocol):
    def eof_received(self) -> bool:
        """Close at once. Nobody waits for the requests that are still in the buffer."""
        super().eof_received()
        return False


def stream_protocol(
    serve: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]],
) -> asyncio.BaseProtocol:
    return _StreamProtocol(_Intake(), serve)


class Channel:
    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, settings: ChannelSettings
    ) -> None:
        self.address = str((writer.get_extra_info("peername") or ("unknown",))[0])
        self.policy: Policy | None = None
        self.certificate: x509.Certificate | None = None
        """The client's, if the channel is encrypted."""
        self.issuers: list[x509.Certificate] = []
        """Those that the client sent along with its certificate."""
        self.max_response_bytes = settings.max_response_bytes
        self.expires = float("inf")
        """When the security token runs out unless it is renewed, on the monotonic clock."""
        assert isinstance(reader, _Intake)
        self._reader, self._writer, self._settings = reader, writer, settings
        self._pacer = Pacer()
        self._greeted = False
        self._cut_off: ChannelError | None = None
        self._limits = TransportLimits(
            _MIN_CHUNK_BYTES, _MIN_CHUNK_BYTES, _MAX_CHUNKS, settings.max_request_bytes_before_login
        )
        self._secure: Any = SecureConnection(security_policies.SecurityPolicyNone(), self._limits)  # type: ignore[no-untyped-call]
        writer.transport.set_write_buffer_limits(_CONGESTED_BYTES)

    @property
    def id(self) -> int:
        return int(self._secure.security_token.ChannelId)

    @property
    def closed(self) -> bool:
        return self._writer.is_closing()

    @property
    def congested(self) -> bool:
        return self._writer.transport.get_write_buffer_size() > _CONGESTED_BYTES

    def allow_large_requests(self) -> None:
        self._limits.max_message_size = self._settings.max_request_bytes

    async def receive(self) -> Message | None:
        """The next request; None when the client has gone. Raises ChannelError if we cut it off."""
        reader = self._reader
        try:
            while not self.closed:
                kind, frame = await self._next_frame()
                if kind == b"CLO":
                    break
                arrival, message = reader.since or next_arrival(), None
                if kind == b"HEL":
                    self._greet(frame)
                elif kind == b"OPN":
                    await self._open(frame)
                else:
                    message = self._unwrap(frame)
                if not reader.unread and (message or kind != b"MSG"):
                    reader.since = None
                if message:
                    return Message(message.request_id(), bytes(message.body()), arrival)
        except (asyncio.IncompleteReadError, OSError):
            pass
        if self._cut_off:
            raise self._cut_off
        return None

    async def drain(self) -> None:
        """Wait while the client does not read its answers. Raises OSError if it has gone."""
        if self.congested:
            await self._writer.drain()

    def send(self, request_id: int, body: bytes, kind: Any = ua.MessageType.SecureMessage) -> None:
        if self.closed:
            return
        if self._writer.transport.get_write_buffer_size() + len(body) > self._settings.max_unsent_bytes:
            self._cut_off = ChannelError(Codes.BadTcpNotEnoughResources, "It does not read its answers")
            self.abort()
        else:
            self._writer.write(self._secure.message_to_binary(body, kind, request_id))

    def close(self, error: ChannelError | None = None) -> None:
        """Send the error, if any, and close. What is still unsent gets a second to leave."""
        if self.closed:
            return
        if error:
            message = build(ua.ErrorMessage, Error=status_code(error.status), Reason=str(error))
            self._write_plain(b"ERRF", message)
        self._writer.close()
        if self._writer.transport.get_write_buffer_size():
            asyncio.get_running_loop().call_later(1, self.abort)

    def expire(self) -> None:
        if not self.closed:
            self._cut_off = ChannelError(Codes.BadSecureChannelClosed, "The token has expired")
            self.close(self._cut_off)

    def abort(self) -> None:
        self._writer.transport.abort()

    def sign(self, data: bytes) -> ua.SignatureData:
        if self.policy is None:
            return ua.SignatureData()
        policy = self._secure.security_policy
        signature = policy.asymmetric_cryptography.signature(data)
        return build(ua.SignatureData, Algorithm=policy.AsymmetricSignatureURI, Signature=signature)

    def client_signed(self, data: bytes, signature: bytes) -> bool:
        try:
            self._secure.security_policy.asymmetric_cryptography.Verifier.verify(data, signature)
        except (InvalidSignature, ValueError):
            return False
        return True

    def get_new_channel_id(self) -> int:
        """Called by SecureConnection."""
        return next(_channel_ids)

    async def _next_frame(self) -> tuple[bytes, bytes]:
        has_waited = not self._reader.unread
        if not has_waited and self._pacer.is_over:
            await self._pacer.pause()
        head = await self._reader.readexactly(8)
        if has_waited:
            self._pacer = Pacer()
        kind, _, size = struct.unpack("<3scI", head)
        expected = (
            (b"OPN", b"MSG", b"CLO") if self._secure.is_open() else (b"OPN" if self._greeted else b"HEL",)
        )
        if kind not in expected or size < 24:
            raise ChannelError(
                Codes.BadTcpMessageTypeInvalid, "This is not the OPC UA message that comes next"
            )
        if size > (_MAX_OPEN_BYTES if kind == b"OPN" else self._limits.max_recv_buffer):
            raise ChannelError(Codes.BadTcpMessageTooLarge, f"A frame of {size} bytes is too large")
        frame = head + await self._reader.readexactly(size - 8)
        self._reader.unread -= size
        return kind, frame

    def _greet(self, frame: bytes) -> None:
        if len(frame) < 32:
            raise ChannelError(Codes.BadDecodingError, "The Hello message is too short")
        receive, send, max_message, max_chunks = struct.unpack_from("<4I", frame, 12)
        if min(receive, send) < _MIN_CHUNK_BYTES:
            raise ChannelError(Codes.BadTcpNotEnoughResources, f"Buffers need {_MIN_CHUNK_BYTES} bytes")
        limits = self._limits
        limits.max_send_buffer, limits.max_recv_buffer = min(receive, CHUNK_BYTES), min(send, CHUNK_BYTES)
        in_chunks = max_chunks * (limits.max_send_buffer - _CHUNK_OVERHEAD)
        self.max_response_bytes = min(
            size for size in (self.max_response_bytes, max_message, in_chunks) if size
        )
        self._greeted = True
        acknowledge = build(
            ua.Acknowledge,
            ReceiveBufferSize=limits.max_recv_buffer,
            SendBufferSize=limits.max_send_buffer,
            MaxMessageSize=self._settings.max_request_bytes,
            MaxChunkCount=_MAX_CHUNKS,
        )
        self._write_plain(b"ACKF", acknowledge)

    def _write_plain(self, kind: bytes, message: object) -> None:
        body = encode_structure(message)
        self._writer.write(kind + struct.pack("<I", len(body) + 8) + body)

    def _unwrap(self, frame: bytes) -> Any:
        # SecureConnection takes token 0 for the next token, even when none has been issued.
        if frame[:3] == b"MSG" and frame[12:16] == bytes(4):
            raise ChannelError(Codes.BadSecureChannelTokenUnknown, "No such security token")
        buffer = Buffer(frame)
        try:
            return self._secure.receive_from_header_and_body(ua_binary.header_from_binary(buffer), buffer)
        except UaStatusCodeError as error:
            raise ChannelError(error.code, "The request is larger than the server's limit") from None
        except Exception:  # asyncua raises whatever the bytes happen to cause
            raise ChannelError(
                Codes.BadSecurityChecksFailed, "The message failed its security checks"
            ) from None

    async def _open(self, frame: bytes) -> None:
        renewal = self._secure.is_open()
        certificate = self._choose_policy(frame, renewal)
        async with self._settings.handshakes:
            await asyncio.sleep(0)
            message = self._unwrap(frame)
        try:
            reader = RequestReader(bytes(message.body()))
            parameters = await reader.parameters(ua.OpenSecureChannelRequest, None)
        except Exception:
            raise ChannelError(Codes.BadDecodingError, "OpenSecureChannel cannot be decoded") from None
        if parameters.SecurityMode != self._secure.security_policy.Mode:
            raise ChannelError(Codes.BadSecurityModeRejected, "This security mode is not offered")
        if renewal != (parameters.RequestType == ua.SecurityTokenRequestType.Renew):
            raise ChannelError(Codes.BadRequestTypeInvalid, "A channel is issued once, and then renewed")
        if certificate:
            if len(parameters.ClientNonce or b"") != self._secure.security_policy.secure_channel_nonce_length:
                raise ChannelError(Codes.BadNonceInvalid, "The nonce has the wrong length")
            await self._settings.admit(self, certificate)
            self.certificate = certificate
        shortest, longest = _TOKEN_LIFETIME_MS
        parameters.RequestedLifetime = min(max(parameters.RequestedLifetime or longest, shortest), longest)
        self.expires = time.monotonic() + parameters.RequestedLifetime / 1000 * 1.25 + 5
        response = ua.OpenSecureChannelResponse(Parameters=self._secure.open(parameters, self))
        response.ResponseHeader.RequestHandle = reader.header.RequestHandle
        self.send(message.request_id(), encode_structure(response), ua.MessageType.SecureOpen)

    def _choose_policy(self, frame: bytes, renewal: bool) -> x509.Certificate | None:
        """Returns the certificate that the client claims, if the channel is to be encrypted."""
        rest = Buffer(frame, 12)
        try:
            header = ua_binary.struct_from_binary(ua.AsymmetricAlgorithmHeader, rest)
        except Exception:
            raise ChannelError(Codes.BadDecodingError, "The security header cannot be decoded") from None
        if len(rest) > _MAX_RSA_BYTES:
            raise ChannelError(Codes.BadRequestTooLarge, "OpenSecureChannel is too large")
        if renewal:
            return self.certificate
        if header.SecurityPolicyURI == NONE_URI:
            return None
        self.policy = next((p for p in self._settings.policies if p.uri == header.SecurityPolicyURI), None)
        if self.policy is None:
            raise ChannelError(Codes.BadSecurityPolicyRejected, "This security policy is not offered")
        chain = certificates.chain_from_der(header.SenderCertificate or b"")
        if not chain:
            raise ChannelError(Codes.BadCertificateInvalid, "The client's certificate is unreadable")
        certificate, *self.issuers = chain
        if not certificates.has_usable_key(certificate):
            reason = "The client's certificate needs an RSA key of 2048 to 4096 bits"
            raise ChannelError(Codes.BadCertificatePolicyCheckFailed, reason)
        own = self._settings.identity
        if (header.ReceiverCertificateThumbPrint or b"").hex() != certificates.thumbprint(own.certificate):
            reason = "The client has another certificate of this server; fetch the endpoints again"
            raise ChannelError(Codes.BadCertificateInvalid, reason)
        self._secure.security_policy = self.policy.implementation(
            certificate,
            own.certificate,
            own.key,
            ua.MessageSecurityMode.SignAndEncrypt,
            host_cert_chain=own.issuers,
        )
        return certificate
