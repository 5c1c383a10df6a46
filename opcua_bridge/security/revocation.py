"""An authority's list of the certificates that it has revoked."""

import hashlib
from datetime import datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from opcua_bridge.files.problems import InputError
from opcua_bridge.security import certificates

_MAX_FILE_BYTES = 16 * 1024 * 1024
_PEM_START = b"-----BEGIN X509 CRL-----"


class RevocationList:
    def __init__(self, crl: x509.CertificateRevocationList) -> None:
        self._crl = crl
        self.der = crl.public_bytes(Encoding.DER)
        self.issued: datetime = crl.last_update_utc
        self.due: datetime | None = crl.next_update_utc
        """When the authority promised the next one."""
        self.serial_numbers = frozenset(entry.serial_number for entry in crl)
        number = certificates.extension(crl, x509.CRLNumber)
        self._number = number.crl_number if number else 0
        self.is_delta = certificates.extension(crl, x509.DeltaCRLIndicator) is not None

    def __str__(self) -> str:
        number = f"no. {self._number} " if self._number else ""
        return f"{number}of {self.issued:%Y-%m-%d %H:%M:%S} UTC ({len(self.serial_numbers)} revoked)"

    def is_signed_by(self, authority: x509.Certificate) -> bool:
        return certificates.is_signed_by(self._crl, authority)

    def is_older_than(self, other: "RevocationList") -> bool:
        if self._number and other._number and self._number != other._number:
            return self._number < other._number
        return self.issued < other.issued


def list_name(authority: x509.Certificate) -> str:
    """The file name for an authority's list. It stays the same if that is renewed with its name and key."""
    key = authority.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return f"{hashlib.sha256(key + certificates.subject(authority).encode()).hexdigest()[:40]}.crl"


def read_lists(path: Path) -> list[RevocationList]:
    """A DER file's list, or those of a PEM file."""
    data = certificates.read_file(path, _MAX_FILE_BYTES)
    try:
        parts = [_PEM_START + part for part in data.split(_PEM_START)[1:]]
        found = [x509.load_pem_x509_crl(part) for part in parts] or [x509.load_der_x509_crl(data)]
        lists = [RevocationList(crl) for crl in found]
    except (ValueError, x509.InvalidVersion):
        raise InputError.at(path, 0, "is not a certificate revocation list in DER or PEM form") from None
    if any(each.is_delta for each in lists):
        raise InputError.at(
            path, 0, "is a delta list, which holds only the latest changes; give the full one"
        )
    return lists
