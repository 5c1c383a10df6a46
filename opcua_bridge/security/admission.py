"""Whether a client's certificate is admitted, by the steps of OPC UA Part 4, 6.1.3.

A path leads from the certificate through its issuers to the highest trusted authority that is known. All of
it must be free of revocation. The part up to the nearest trusted authority must also be sound and current.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

from cryptography import x509
from cryptography.x509 import verification
from cryptography.x509.oid import ExtendedKeyUsageOID

from opcua_bridge.files.problems import printable
from opcua_bridge.security import certificates
from opcua_bridge.security.revocation import RevocationList, list_name

Chain = tuple[x509.Certificate, ...]
"""A certificate, followed by its issuers."""

_MAX_PATHS = 32
_CLIENT_PURPOSES = {ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE}


class Refusal(NamedTuple):
    status: str
    """The name of an OPC UA status code."""
    kind: str
    """Untrusted, Revoked, Expired or Invalid, as in the names of the audit event types."""
    why: str
    """Completes "The certificate is"."""


class Trust:
    """What was trusted at one moment. `lists` are by `list_name`, with None for a damaged file."""

    def __init__(
        self,
        trusted: Iterable[x509.Certificate] = (),
        authorities: Iterable[x509.Certificate] = (),
        lists: Mapping[str, RevocationList | None] | None = None,
    ) -> None:
        self.certificates = frozenset(trusted)
        self.authorities = tuple(each for each in authorities if _can_issue(each))
        self._lists = lists or {}
        # Every session is judged several times a second.
        self.list_of = lru_cache(maxsize=1024)(self._find_list)
        self._verdict = lru_cache(maxsize=1024)(self._find_verdict)

    def refusal(
        self,
        certificate: x509.Certificate,
        issuers: Sequence[x509.Certificate] = (),
        now: datetime | None = None,
    ) -> Refusal | None:
        """Why a client may not come in. `issuers` are those that it sent along."""
        verdict = self._verdict(certificate, tuple(issuers))
        if isinstance(verdict, Refusal):
            return verdict
        outdated = [_outdated(path, now or datetime.now(UTC)) for path in verdict]
        return outdated[0] if all(outdated) else None

    def withdrawal(
        self, certificate: x509.Certificate, issuers: Sequence[x509.Certificate] = ()
    ) -> str | None:
        """Why a client that is in may not stay. A date or a damaged list is no such reason."""
        verdict = self._verdict(certificate, tuple(issuers))
        if not isinstance(verdict, Refusal) or verdict.status.endswith("RevocationUnknown"):
            return None
        return verdict.why if verdict.kind == "Revoked" else "no longer trusted"

    def revocation(self, certificate: x509.Certificate) -> Refusal | None:
        refusal = self.refusal(certificate)
        return refusal if refusal and refusal.kind == "Revoked" else None

    def vouches_for(self, certificate: x509.Certificate) -> bool:
        """Whether a trusted authority has issued it, and not revoked it."""
        return any(not self._revoked(path) for path in self._paths((certificate,), self.authorities))

    def _find_list(self, authority: x509.Certificate) -> RevocationList | None:
        found = self._lists.get(list_name(authority))
        return found if found and found.is_signed_by(authority) else None

    def warnings(self, now: datetime) -> list[str]:
        """What deserves an engineer's attention."""
        found = [
            f"The certificate {_named(each)} is signed with SHA-1 or MD5, which can be forged; "
            "it is admitted only because it is trusted by itself"
            for each in self.certificates
            if certificates.has_weak_signature(each)
        ]
        for authority in self.authorities:
            found += [f"The authority {_named(authority)} {each}" for each in self._flaws(authority, now)]
        return sorted(found)

    def _flaws(self, authority: x509.Certificate, now: datetime) -> Iterator[str]:
        cure = "run: opcua-bridge trust add SITE FILE --authority --crl LIST"
        revoked = self.list_of(authority)
        if not certificates.is_current(authority, now):
            yield f"is {_validity(authority)}, so its clients are refused"
        if self._has_damaged_list(authority):
            yield f"has a damaged revocation list, so its clients cannot connect; {cure}"
        elif revoked is None:
            yield f"has no revocation list, so all that it has issued is admitted; {cure}"
        elif revoked.due and revoked.due < now:
            yield (
                f"has a revocation list that expired on {revoked.due:%Y-%m-%d}. It still applies, but "
                f"what was revoked since is admitted; {cure}"
            )

    def _has_damaged_list(self, authority: x509.Certificate) -> bool:
        return list_name(authority) in self._lists and self.list_of(authority) is None

    def _find_verdict(self, certificate: x509.Certificate, sent: Chain) -> Refusal | list[Chain]:
        """The chains that admit it while they are current, or else why there is none."""
        paths = list(islice(self._paths((certificate,), self._possible_issuers(sent)), _MAX_PATHS))
        revocations = [self._revoked(path) for path in paths]
        if paths and all(revocations):
            return next(filter(None, revocations))
        if certificate in self.certificates:
            return [(certificate,)]
        paths = [path for path, revoked in zip(paths, revocations, strict=True) if not revoked]
        faults = [_unsound(self._nearest(path)) or self._unknown_revocation(path) for path in paths]
        if sound := [self._nearest(path) for path, fault in zip(paths, faults, strict=True) if not fault]:
            return sound
        cure = f"to let it in, run: opcua-bridge trust accept SITE {certificates.thumbprint(certificate)}"
        return next(
            filter(None, faults), Refusal("BadCertificateUntrusted", "Untrusted", f"not trusted; {cure}")
        )

    def _possible_issuers(self, sent: Chain) -> list[x509.Certificate]:
        """The authorities, and a client's issuers that descend from one. No other key is used."""
        known, rest = list(self.authorities), [each for each in sent if _can_issue(each)]
        for issuer in known:
            known += [each for each in rest if each not in known and certificates.is_signed_by(each, issuer)]
        return known

    def _paths(self, start: Chain, known: Sequence[x509.Certificate]) -> Iterator[Chain]:
        if len(start) > certificates.MAX_CHAIN:
            return
        last = start[-1]
        is_root = len(start) > 1 and certificates.is_signed_by(last, last)
        others = [] if is_root else [each for each in known if each not in start]
        issuers = [each for each in others if certificates.is_signed_by(last, each)]
        if not issuers and any(each in self.authorities for each in start[1:]):
            yield start
        for issuer in issuers:
            yield from self._paths((*start, issuer), known)

    def _nearest(self, path: Chain) -> Chain:
        """The start of a path, up to its first trusted authority."""
        return path[: next(n for n in range(1, len(path)) if path[n] in self.authorities) + 1]

    def _revoked(self, path: Chain) -> Refusal | None:
        for each, issuer in pairwise(path):
            revoked = self.list_of(issuer)
            if revoked and each.serial_number in revoked.serial_numbers:
                if each is path[0]:
                    return Refusal("BadCertificateRevoked", "Revoked", f"revoked by {_named(issuer)}")
                why = f"issued by {_named(each)}, which {_named(issuer)} has revoked"
                return Refusal("BadCertificateIssuerRevoked", "Revoked", why)
        return None

    def _unknown_revocation(self, path: Chain) -> Refusal | None:
        for issuer in filter(self._has_damaged_list, path[1:]):
            status = f"BadCertificate{'' if issuer is path[1] else 'Issuer'}RevocationUnknown"
            return Refusal(status, "Invalid", f"in doubt, as the list of {_named(issuer)} is damaged")
        return None


def _can_issue(certificate: x509.Certificate) -> bool:
    return certificates.is_authority(certificate) and certificates.has_strong_key(certificate)


def _unsound(chain: Chain) -> Refusal | None:
    certificate, *intermediates, authority = chain
    for each in filter(certificates.has_weak_signature, (certificate, *intermediates)):
        what = "signed" if each is certificate else f"issued by {_named(each)}, which is signed"
        why = f"{what} with SHA-1 or MD5; have it issued again with SHA-256, or trust it by itself"
        return Refusal("BadCertificatePolicyCheckFailed", "Invalid", why)
    if not certificates.has_readable_extensions(certificate):
        return Refusal("BadCertificateInvalid", "Invalid", "malformed in one of its extensions")
    usage = certificates.extension(certificate, x509.KeyUsage)
    purposes = certificates.extension(certificate, x509.ExtendedKeyUsage)
    if (
        certificates.is_authority(certificate)
        or (usage and not usage.digital_signature)
        or (purposes and _CLIENT_PURPOSES.isdisjoint(purposes))
    ):
        return Refusal("BadCertificateUseNotAllowed", "Invalid", "not issued for use by a client")
    # Dates are judged at each connection, so any moment at which all are valid will do here.
    moment = max(each.not_valid_before_utc for each in chain)
    if _outdated(chain, moment):
        return None
    try:
        # For path lengths, name constraints and critical extensions.
        _verifier(authority, moment).verify(certificate, intermediates)
    except (verification.VerificationError, ValueError, x509.UnsupportedGeneralNameType) as error:
        why = f"not within what {_named(authority)} may issue ({printable(str(error)[:150])})"
        return Refusal("BadCertificateInvalid", "Invalid", why)
    return None


def _verifier(authority: x509.Certificate, moment: datetime) -> verification.ClientVerifier:
    """Without the web's rules about extensions, which plants' authorities seldom keep."""
    anything, either = verification.ExtensionPolicy.permit_all(), verification.Criticality.AGNOSTIC
    return (
        verification.PolicyBuilder()
        .store(verification.Store([authority]))
        .time(moment)
        .extension_policies(
            ca_policy=anything.require_present(x509.BasicConstraints, either, None), ee_policy=anything
        )
        .build_client_verifier()
    )


def _outdated(chain: Chain, now: datetime) -> Refusal | None:
    for each in chain:
        if certificates.is_current(each, now):
            continue
        if each is chain[0]:
            return Refusal("BadCertificateTimeInvalid", "Expired", _validity(each))
        why = f"issued by {_named(each)}, which is {_validity(each)}"
        return Refusal("BadCertificateIssuerTimeInvalid", "Expired", why)
    return None


def _validity(certificate: x509.Certificate) -> str:
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return f"valid only from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"


def _named(certificate: x509.Certificate) -> str:
    return f"'{printable(certificates.subject(certificate))}'"
