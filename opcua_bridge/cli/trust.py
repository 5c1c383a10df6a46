"""`opcua-bridge trust`: which client applications may connect."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from cryptography import x509

from opcua_bridge.cli.messages import say
from opcua_bridge.cli.options import SiteFile
from opcua_bridge.files.problems import printable
from opcua_bridge.security import certificates
from opcua_bridge.security.changes import recording
from opcua_bridge.security.trust import TrustStore
from opcua_bridge.site.load import load_site

app = typer.Typer(
    help="List, accept and remove client certificates and authorities. A running bridge follows at once.",
    no_args_is_help=True,
)

Id = Annotated[
    str,
    typer.Argument(metavar="ID", help="The certificate's SHA-1 thumbprint, or its first 8 or more digits."),
]


@app.command("list")
def list_certificates(site: SiteFile) -> None:
    """Show the trusted certificates and authorities, and the certificates that were refused."""
    store = _store(site)
    trust, rejected = store.load(), store.rejected()
    groups = {"authority": store.authorities(), "trusted": store.trusted(), "refused": rejected}
    for state, entries in groups.items():
        for entry in entries:
            typer.echo(f"{entry.id}  {state} {entry.time:%Y-%m-%d %H:%M} UTC")
            typer.echo(f"    {_describe(entry.certificate)}")
            if state == "authority" and entry.certificate in trust.authorities:
                typer.echo(f"    revocation list: {trust.list_of(entry.certificate) or 'none'}")
            elif (refusal := trust.refusal(entry.certificate)) and refusal.kind in ("Revoked", "Invalid"):
                typer.echo(f"    {refusal.why}")
    _warn(store)
    if rejected:
        say("If the ID is the thumbprint that your client shows: opcua-bridge trust accept SITE ID")
    elif not any(groups.values()):
        say("There are no certificates. Let your client try to connect once, then look again.")


@app.command()
def accept(site: SiteFile, certificate_id: Id) -> None:
    """Trust a certificate that was refused."""
    store = _store(site)
    with recording(store.state_dir):
        certificate = store.accept(certificate_id).certificate
    _announce_trusted(store, certificate)


@app.command()
def add(
    site: SiteFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="In DER, PEM or PKCS #7 form.")],
    authority: Annotated[
        bool, typer.Option("--authority", help="Admit all that the authorities in the file have issued.")
    ] = False,
    crl: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="An authority's revocation list, in place of its last one."),
    ] = None,
) -> None:
    """Trust a client's certificate from a file, or a certificate authority."""
    if crl and not authority:
        raise typer.BadParameter("it belongs to an authority; add --authority", param_hint="--crl")
    store = _store(site)
    if not authority:
        certificate = certificates.read_certificates(file)[0]
        with recording(store.state_dir):
            store.add(certificate, file)
        _announce_trusted(store, certificate)
        return
    with recording(store.state_dir):
        added = store.add_authorities(file, crl or ())
    for certificate in added:
        typer.echo(f"Trusted {_describe(certificate)}")
    _warn(store)


@app.command()
def remove(site: SiteFile, certificate_id: Id) -> None:
    """Forget a certificate or an authority, and end the sessions that depend on it."""
    store = _store(site)
    with recording(store.state_dir):
        certificate = store.remove(certificate_id).certificate
    typer.echo(f"Removed {_describe(certificate)}")
    if store.load().vouches_for(certificate):
        say("A trusted authority has issued it, so it is still admitted until that authority revokes it.")


def _store(site: Path) -> TrustStore:
    return TrustStore(load_site(site).state_dir)


def _announce_trusted(store: TrustStore, certificate: x509.Certificate) -> None:
    typer.echo(f"Trusted {_describe(certificate)}")
    if not certificates.application_uris(certificate):
        if certificates.is_authority(certificate):
            say("This admits nothing that it has issued. For that, add it with --authority.")
        else:
            say("It names no application URI, so its client cannot open a session; make a new one there.")
    _warn(store)


def _warn(store: TrustStore) -> None:
    for warning in store.load().warnings(datetime.now(UTC)):
        say(warning)


def _describe(certificate: x509.Certificate) -> str:
    uris = certificates.application_uris(certificate)
    kind = "an authority" if certificates.is_authority(certificate) else "no application URI"
    validity = f"valid until {certificate.not_valid_after_utc:%Y-%m-%d}"
    if not certificates.is_current(certificate):
        validity = f"NOT VALID NOW: from {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC, {validity}"
    return printable(f"{certificates.subject(certificate)} ({uris[0][:200] if uris else kind}), {validity}")
