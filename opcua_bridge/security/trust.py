"""What is trusted and what was refused, one file each under `state_dir`."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from opcua_bridge.files.private import owned_folder, private_folder
from opcua_bridge.files.problems import InputError
from opcua_bridge.files.state import write_private
from opcua_bridge.security import certificates
from opcua_bridge.security.admission import Trust
from opcua_bridge.security.revocation import RevocationList, list_name, read_lists

MAX_REJECTED = 100
MIN_ID_LENGTH = 8


class Entry(NamedTuple):
    certificate: x509.Certificate
    path: Path
    time: datetime
    """When it was trusted, or last refused."""

    @property
    def id(self) -> str:
        return certificates.thumbprint(self.certificate)


class _File(NamedTuple):
    path: Path
    changed_ns: int
    size: int


class TrustStore:
    """Every method looks at the folders anew, so the running bridge and the commands need no other link."""

    def __init__(self, state_dir: Path) -> None:
        self.state_dir, clients = state_dir, state_dir / "clients"
        self.trusted_folder, self.rejected_folder = clients / "trusted", clients / "rejected"
        self.authorities_folder, self.lists_folder = clients / "authorities", clients / "revoked"
        self._loaded: tuple[list[_File], Trust] = [], Trust()

    def make_folders(self) -> None:
        """Make them so that files can be copied in. Failing, as on a full disk, does no harm."""
        with contextlib.suppress(OSError):
            for folder in (self.trusted_folder, self.rejected_folder):
                self._make(folder)

    def load(self) -> Trust:
        """The same object for as long as no file changes."""
        folders = (self.trusted_folder, self.authorities_folder, self.lists_folder)
        files = [file for folder in folders for file in _files(folder)]
        if files != self._loaded[0]:
            trusted = [entry.certificate for entry in self.trusted()]
            authorities = [entry.certificate for entry in self.authorities()]
            self._loaded = files, Trust(trusted, authorities, self._lists())
        return self._loaded[1]

    def trusted(self) -> list[Entry]:
        """Each of these is trusted by itself, whoever signed it, and admits nothing else."""
        return list(_entries(self.trusted_folder))

    def authorities(self) -> list[Entry]:
        return list(_entries(self.authorities_folder))

    def rejected(self) -> list[Entry]:
        """The newest first."""
        trust = self.load()
        entries = [
            entry
            for entry in _entries(self.rejected_folder)
            if entry.certificate not in trust.certificates and trust.refusal(entry.certificate)
        ]
        return sorted(entries, key=lambda entry: entry.time, reverse=True)

    def reject(self, certificate: x509.Certificate) -> None:
        """Keep a refused certificate for someone to accept. The oldest make room."""
        path = self.rejected_folder / _file_name(certificate)
        # A command may take any of these files away meanwhile.
        with contextlib.suppress(FileNotFoundError):
            os.utime(path)
            return
        kept = (file for file in _files(self.rejected_folder) if file.path.suffix == ".der")
        for old in sorted(kept, key=lambda file: file.changed_ns, reverse=True)[MAX_REJECTED - 1 :]:
            old.path.unlink(missing_ok=True)
        write_private(path, certificates.der(certificate))

    def add(self, certificate: x509.Certificate, origin: Path) -> None:
        if not certificates.has_usable_key(certificate):
            is_authority = certificates.is_authority(certificate)
            cure = "for an authority, add --authority" if is_authority else "make a new one in the client"
            raise InputError.at(origin, 0, f"needs an RSA key of 2048 to 4096 bits; {cure}")
        if revoked := self.load().revocation(certificate):
            raise InputError.at(origin, 0, f"is {revoked.why}; the client needs a new certificate")
        self._write(self.trusted_folder / _file_name(certificate), certificates.der(certificate))
        with contextlib.suppress(OSError):
            (self.rejected_folder / _file_name(certificate)).unlink()

    def add_authorities(self, file: Path, list_files: Sequence[Path] = ()) -> list[x509.Certificate]:
        """Trust each authority in the file. A list may also be that of an authority added before."""
        new = certificates.read_certificates(file)
        for certificate in new:
            name = certificates.subject(certificate)
            if not certificates.is_authority(certificate):
                cure = "give the certificate of its issuer, or leave out --authority"
                raise InputError.at(file, 0, f"'{name}' is not a certificate authority; {cure}")
            if not certificates.has_strong_key(certificate):
                needed = "an RSA key of 2048 bits or more, or an elliptic one of 256"
                raise InputError.at(file, 0, f"the authority '{name}' needs {needed}")
        lists = self._checked_lists(list_files, [*new, *self.load().authorities])
        # The lists first, so that there is no moment in which a revoked client is admitted.
        for name, revoked in lists.items():
            self._write(self.lists_folder / name, revoked.der)
        for certificate in new:
            self._write(self.authorities_folder / _file_name(certificate), certificates.der(certificate))
        return new

    def accept(self, id_start: str) -> Entry:
        refused = list(_entries(self.rejected_folder))
        entry = _matching(refused + self.trusted(), id_start, self.rejected_folder)[0]
        self.add(entry.certificate, entry.path)
        return entry

    def remove(self, id_start: str) -> Entry:
        """Forget a certificate. An authority's list stays, as a higher one may still admit its clients."""
        known = [*self.trusted(), *self.authorities(), *_entries(self.rejected_folder)]
        entries = _matching(known, id_start, self.trusted_folder)
        for entry in entries:
            try:
                entry.path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError.at(entry.path, 0, f"cannot be removed: {error.strerror}") from None
        return entries[0]

    def _lists(self) -> dict[str, RevocationList | None]:
        lists: dict[str, RevocationList | None] = {}
        for file in _files(self.lists_folder):
            try:
                lists[file.path.name] = read_lists(file.path)[0]
            except InputError:
                lists[file.path.name] = None
        return lists

    def _checked_lists(
        self, files: Sequence[Path], authorities: Sequence[x509.Certificate]
    ) -> dict[str, RevocationList]:
        stored, lists = self._lists(), dict[str, RevocationList]()
        for file in files:
            for revoked in read_lists(file):
                issuer = next((each for each in authorities if revoked.is_signed_by(each)), None)
                if issuer is None:
                    cure = "add the authority that signed it, which may be an intermediate one"
                    raise InputError.at(file, 0, f"is not signed by a trusted authority; {cure}")
                name = list_name(issuer)
                known = lists.get(name) or stored.get(name)
                if known and known.is_signed_by(issuer) and revoked.is_older_than(known):
                    raise InputError.at(file, 0, f"is older than the list in use, which is {known}")
                lists[name] = revoked
        return lists

    def _make(self, folder: Path) -> None:
        private_folder(self.state_dir)
        owned_folder(folder.parent)
        owned_folder(folder)

    def _write(self, path: Path, data: bytes) -> None:
        try:
            self._make(path.parent)
            write_private(path, data)
        except OSError as error:
            raise InputError.at(path.parent, 0, f"cannot be written: {error.strerror}") from None


def _file_name(certificate: x509.Certificate) -> str:
    return f"{certificates.thumbprint(certificate)}.der"


def _files(folder: Path) -> Iterator[_File]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError.at(folder, 0, f"cannot be read: {error.strerror}") from None
    for path in paths:
        with contextlib.suppress(OSError):
            status = path.stat()
            yield _File(path, max(status.st_mtime_ns, 0), status.st_size)


def _entries(folder: Path) -> Iterator[Entry]:
    for path, changed_ns, _ in _files(folder):
        # A file that is no certificate trusts nobody.
        with contextlib.suppress(InputError):
            time = datetime.fromtimestamp(changed_ns / 1e9, UTC)
            yield Entry(certificates.read_certificates(path)[0], path, time)


def _matching(entries: list[Entry], id_start: str, folder: Path) -> list[Entry]:
    # Clients show thumbprints in upper case, with spaces or colons.
    wanted = id_start.lower().replace(":", "").replace(" ", "")
    if len(wanted) < MIN_ID_LENGTH:
        raise InputError.at(folder, 0, f"give at least the first {MIN_ID_LENGTH} characters of the ID")
    found = [entry for entry in entries if entry.id.startswith(wanted)]
    if not found:
        raise InputError.at(folder, 0, f"no certificate has the ID '{id_start[:80]}'; see `trust list`")
    if len({entry.certificate for entry in found}) > 1:
        raise InputError.at(folder, 0, f"several IDs start with '{id_start}'; give more of it")
    return found
