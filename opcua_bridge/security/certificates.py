"""Making and reading X.509 application certificates."""

import codecs
import hashlib
import ipaddress
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.padding import PSS, PKCS1v15
from cryptography.hazmat.primitives.serialization import pkcs7
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from opcua_bridge.files.problems import InputError

T = TypeVar("T")
E = TypeVar("E", bound=x509.ExtensionType)

VALID_DAYS = 3653
MAX_CHAIN = 8
_MAX_FILE_BYTES = 1024 * 1024


def new_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def self_signed(
    key: rsa.RSAPrivateKey, name: str, uri: str, hosts: Iterable[str] = (), now: datetime | None = None
) -> x509.Certificate:
    """An application instance certificate as OPC UA Part 6, 6.2.2 describes it."""
    now = now or datetime.now(UTC)
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name.encode()[:64].decode(errors="ignore")),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "opcua-bridge"),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH])
    names = [x509.UniformResourceIdentifier(uri), *map(_general_name, hosts)]
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=2))  # plant clocks are often hours out
        .not_valid_after(now + timedelta(days=VALID_DAYS))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(purposes, critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def key_pem(key: rsa.RSAPrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, as clients display it. It names a certificate; trust compares the whole of it."""
    return hashlib.sha1(der(certificate), usedforsecurity=False).hexdigest()


def subject(certificate: x509.Certificate) -> str:
    return _readable(lambda: certificate.subject.rfc4514_string()[:200] or "(no name)") or "(unreadable name)"


def extension(holder: x509.Certificate | x509.CertificateRevocationList, kind: type[E]) -> E | None:
    """None if it is absent, or if any of the holder's extensions is malformed."""
    return _readable(lambda: holder.extensions.get_extension_for_class(kind).value)


def has_readable_extensions(certificate: x509.Certificate) -> bool:
    return _readable(lambda: certificate.extensions) is not None


def _readable(read: Callable[[], T]) -> T | None:
    """None if `read` fails: cryptography parses each part on first use, and may raise anything."""
    try:
        return read()
    except Exception:
        return None


def _alternative_names(certificate: x509.Certificate, *kinds: type[x509.GeneralName]) -> list[str]:
    names = extension(certificate, x509.SubjectAlternativeName) or ()
    return [str(name.value) for name in names if isinstance(name, kinds)]


def application_uris(certificate: x509.Certificate) -> list[str]:
    return _alternative_names(certificate, x509.UniformResourceIdentifier)


def host_names(certificate: x509.Certificate) -> set[str]:
    return {host.lower() for host in _alternative_names(certificate, x509.DNSName, x509.IPAddress)}


def has_usable_key(certificate: x509.Certificate) -> bool:
    """All three security policies need RSA of 2048 to 4096 bits."""
    key = _readable(certificate.public_key)
    return isinstance(key, rsa.RSAPublicKey) and 2048 <= key.key_size <= 4096


def has_strong_key(authority: x509.Certificate) -> bool:
    key = _readable(authority.public_key)
    if isinstance(key, rsa.RSAPublicKey):
        return key.key_size >= 2048
    return isinstance(key, ec.EllipticCurvePublicKey) and key.key_size >= 256


def has_weak_signature(certificate: x509.Certificate) -> bool:
    return isinstance(_readable(lambda: certificate.signature_hash_algorithm), hashes.SHA1 | hashes.MD5)


def is_authority(certificate: x509.Certificate) -> bool:
    constraints, usage = extension(certificate, x509.BasicConstraints), extension(certificate, x509.KeyUsage)
    return constraints is not None and constraints.ca and (usage is None or usage.key_cert_sign)


def is_signed_by(item: x509.Certificate | x509.CertificateRevocationList, issuer: x509.Certificate) -> bool:
    """It accepts SHA-1 too, so that such a certificate can be revoked and is refused for the true reason."""

    def verify() -> bool:
        key, digest = issuer.public_key(), item.signature_hash_algorithm
        if item.issuer != issuer.subject or digest is None:
            return False
        is_list = isinstance(item, x509.CertificateRevocationList)
        signed = getattr(item, "tbs_certlist_bytes" if is_list else "tbs_certificate_bytes")
        if isinstance(key, rsa.RSAPublicKey):
            scheme = item.signature_algorithm_parameters
            key.verify(item.signature, signed, scheme if isinstance(scheme, PSS) else PKCS1v15(), digest)
        elif isinstance(key, ec.EllipticCurvePublicKey):
            key.verify(item.signature, signed, ec.ECDSA(digest))
        else:
            return False
        return True

    return bool(_readable(verify))


def is_current(certificate: x509.Certificate, now: datetime | None = None) -> bool:
    return certificate.not_valid_before_utc <= (now or datetime.now(UTC)) <= certificate.not_valid_after_utc


def chain_from_der(data: bytes) -> list[x509.Certificate]:
    """Split certificates that stand end to end, as OPC UA sends a chain. It stops at anything else."""
    chain: list[x509.Certificate] = []
    while len(data) > 4 and len(chain) < MAX_CHAIN:
        # Any certificate is long enough to state its length in the one or two bytes after the second.
        start = 2 + (data[1] & 0x7F)
        end = start + int.from_bytes(data[2:start])
        found = _loaded(lambda: [x509.load_der_x509_certificate(data[:end])])  # noqa: B023
        if not found:
            break
        chain += found
        data = data[end:]
    return chain


def read_certificates(path: Path) -> list[x509.Certificate]:
    """Those of a DER, PEM or PKCS #7 file, in its order."""
    data = read_file(path, _MAX_FILE_BYTES)
    found = (
        _loaded(lambda: x509.load_pem_x509_certificates(data))
        or chain_from_der(data)
        or _loaded(lambda: pkcs7.load_der_pkcs7_certificates(data))
        # Windows labels its text form of PKCS #7 as a certificate.
        or _loaded(lambda: pkcs7.load_pem_pkcs7_certificates(data.replace(b"CERTIFICATE--", b"PKCS7--")))
    )
    if not found:
        raise InputError.at(path, 0, "is not an X.509 certificate in DER or PEM form")
    return found


def _loaded(load: Callable[[], list[x509.Certificate]]) -> list[x509.Certificate] | None:
    """None if they cannot be loaded. Their dates are parsed now, so that reading those later cannot fail."""
    return _readable(
        lambda: [each for each in load() if each.not_valid_before_utc and each.not_valid_after_utc]
    )


def read_key(path: Path) -> rsa.RSAPrivateKey:
    data = read_file(path, _MAX_FILE_BYTES)
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        key = load(data, None)
    except TypeError:
        raise InputError.at(path, 0, "is locked with a passphrase; store it without one") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError.at(path, 0, "is not a private key in PEM or DER form") from None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError.at(path, 0, "is not an RSA key")
    return key


def read_file(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError.at(path, 0, f"cannot be read: {error.strerror}") from None
    if len(data) > most:
        raise InputError.at(path, 0, f"is larger than {most // 1024} KiB")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # PEM as PowerShell saves it
        return data.decode("utf-16", errors="replace").encode()
    return data
