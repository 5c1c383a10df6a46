import pytest


@pytest.fixture(autouse=True)
def fresh_snapshots(monkeypatch):
    """So that a test that waits for a change does not wait for a snapshot to expire as well."""
    monkeypatch.setattr("opcua_bridge.web.page.SNAPSHOT_LIFE", 0)
