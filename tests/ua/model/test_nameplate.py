"""A nodeset's SoftwareVersion, as the SoftwareRevision of OPC UA for Devices."""

import pytest

from tests.support.model import read
from tests.support.plant import running_bridge
from tests.support.ua import connected

VERSIONS = {
    "Text": ("type: string, length: 6", "V2.10b", "V2.10b"),
    "Date": ("type: uint32", 20240115, "20240115"),
    "Float": ("type: float32", 1.2, "1.2"),
    "OnDemand": ("poll: demand", 3, "3"),
    "Secret": ("secret: true", 7, ""),
}


@pytest.mark.parametrize("case", VERSIONS)
async def test_the_revision_is_the_version_whatever_its_type(tmp_path, case):
    keys, version, expected = VERSIONS[case]
    (tmp_path / "own.yaml").write_text(
        f"model: own\nvariables:\n  Level: {{address: 0}}\n  SoftwareVersion: {{address: 100, {keys}}}\n"
    )
    async with (
        running_bridge(tmp_path, "Tank: {model: own, address: 1, poll: 50ms}") as (bridge, simulation),
        connected(bridge.server) as client,
    ):
        simulation.devices["Tank"].set("SoftwareVersion", version)
        if case != "OnDemand":
            await read(client, "Tank.SoftwareVersion")
        assert await read(client, "Tank.SoftwareRevision") == expected
