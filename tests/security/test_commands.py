"""`users` and `trust`, and the files behind them."""

import json
import os
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from opcua_bridge.cli import trust, users
from opcua_bridge.security import certificates
from opcua_bridge.security.accounts import Accounts, password_matches
from opcua_bridge.security.trust import TrustStore
from tests.support.ua import key_pair


def test_the_life_of_an_account(run, tmp_path):
    accounts = Accounts(tmp_path / "state")
    assert "no accounts" in run(users, "list")
    run(users, "add", "anna", "--role", "operator", stdin="první heslo\r\n".encode("utf-8-sig"))
    assert password_matches(accounts.get("anna"), "první heslo".encode())
    stored = json.loads(accounts.path.read_text())
    assert stored["version"] == 1
    assert stored["users"]["anna"]["hash"].startswith("$argon2id$")
    assert os.name != "posix" or accounts.path.stat().st_mode & 0o077 == 0
    run(users, "password", "anna", stdin="second password\n")
    assert not password_matches(accounts.get("anna"), "první heslo".encode())
    run(users, "role", "anna", "engineer")
    assert run(users, "list").split() == ["anna", "engineer"]
    assert "already a user 'anna'" in run(users, "add", "Anna", "--role", "viewer")
    assert "did you mean 'anna'" in run(users, "remove", "ana")
    run(users, "remove", "anna")
    assert accounts.load() == {}


@pytest.mark.parametrize(
    ("name", "password", "message"),
    [
        ("anna", b"short", "needs from 8 characters"),
        ("anna", b"", "needs from 8 characters"),
        ("anna", b"x" * 300, "to 256 bytes"),
        ("anna", b"caf\xe9 latin", "not UTF-8"),
        ("local:root", b"long enough", "cannot be a user name"),
        ("Anonymous", b"long enough", "cannot be a user name"),
        ("a\nb", b"long enough", r"'a\nb' cannot be a user name"),
    ],
)
def test_bad_accounts_are_refused(run, tmp_path, name, password, message):
    assert message in run(users, "add", name, "--role", "viewer", stdin=password)
    assert not (tmp_path / "state" / "users.json").exists()


@pytest.mark.parametrize(
    "content", ["{", '{"version": 2}', '{"version": 1, "users": {"a": {"role": "boss"}}}']
)
def test_a_damaged_file_is_never_overwritten(run, tmp_path, content):
    path = tmp_path / "state" / "users.json"
    path.parent.mkdir()
    path.write_text(content)
    assert run(users, "add", "anna", "--role", "viewer", stdin="long enough").startswith(f"error: {path}")
    assert path.read_text() == content


def test_the_life_of_a_certificate(run, tmp_path):
    store = TrustStore(tmp_path / "state")
    certificate = certificates.self_signed(key_pair("client")[1], "SCADA\x1b[2J", "urn:scada")
    thumbprint = certificates.thumbprint(certificate)
    assert "no certificates" in run(trust, "list")
    store.reject(certificate)
    listing = run(trust, "list")
    assert f"{thumbprint}  refused" in listing
    assert r"SCADA\x1b[2J (urn:scada)" in listing
    assert "at least the first 8" in run(trust, "accept", thumbprint[:4])
    assert "no certificate has the ID" in run(trust, "accept", "../../users")
    run(trust, "accept", bytes.fromhex(thumbprint).hex(":").upper())
    assert ([entry.id for entry in store.trusted()], store.rejected()) == ([thumbprint], [])
    run(trust, "remove", thumbprint[:8])
    assert store.trusted() == []


def test_adding_a_certificate_from_a_file(run, tmp_path):
    file = tmp_path / "client.pem"
    file.write_text("nonsense")
    assert "is not an X.509 certificate" in run(trust, "add", str(file))
    weak = certificates.self_signed(rsa.generate_private_key(65537, 1024), "weak", "urn:weak")
    file.write_bytes(certificates.der(weak))
    assert "2048 to 4096 bits" in run(trust, "add", str(file))
    file.write_bytes(key_pair("client")[0].public_bytes(serialization.Encoding.PEM))
    run(trust, "add", str(file))
    assert [entry.certificate for entry in TrustStore(tmp_path / "state").trusted()] == [
        key_pair("client")[0]
    ]


def test_only_the_newest_refused_certificates_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("opcua_bridge.security.trust.MAX_REJECTED", 3)
    store = TrustStore(tmp_path)
    made = [certificates.self_signed(key_pair("client")[1], str(n), "urn:flood") for n in range(5)]
    for age, certificate in enumerate(made):
        store.reject(certificate)
        os.utime(store.rejected_folder / f"{certificates.thumbprint(certificate)}.der", (age, age))
    assert [entry.certificate for entry in store.rejected()] == made[:1:-1]


def test_a_refused_certificate_is_kept_while_a_command_takes_another_away(tmp_path, monkeypatch):
    store, stat = TrustStore(tmp_path), Path.stat
    first, second = (certificates.self_signed(key_pair("client")[1], name, "urn:two") for name in "ab")
    store.reject(first)
    (taken,) = store.rejected_folder.iterdir()

    def stat_too_late(path, **options):
        if path == taken:
            path.unlink(missing_ok=True)
        return stat(path, **options)

    monkeypatch.setattr(Path, "stat", stat_too_late)
    store.reject(second)
    assert [entry.certificate for entry in store.rejected()] == [second]
