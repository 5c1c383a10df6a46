"""The exports: that they name only what the bridge has, and keep users' text as text."""

import asyncio
import csv
import io
import json
from xml.etree import ElementTree

import pytest

from opcua_bridge.export.ignition import ignition_tags
from opcua_bridge.export.tag_list import tag_list
from opcua_bridge.simulator.demo import DEMO_SITE
from opcua_bridge.site.load import load_site
from opcua_bridge.site.scope import Scope
from opcua_bridge.ua.model.nodeset2 import write_nodeset2
from tests.support.history import invoke
from tests.support.model import KILN, Attribute, outcome, read_all
from tests.support.plant import running_bridge, write_site
from tests.support.process import run_command
from tests.support.ua import connected

UA = "{http://opcfoundation.org/UA/2011/03/UANodeSet.xsd}"
DEVICES = (
    "Kiln1: {model: ht40a, address: 1, alarms: {Hot: {variable: ProcessValue, kind: high, limit: 900}}}",
    "Tank: {model: sm1, address: 2, read_only: true}",
    "Rack: {model: tc800-ascii, address: 100, baud: 4800, format: 8E1, inputs: [1, 2],"
    " variables: {Input1: {description: Oil, unit: bar, range: [-1, 16]}}}",
    "Zone: {model: ht40b, address: 3, follow: {RemoteSetpoint: Kiln1.ActiveSetpoint}}",
    "Meter: {model: meter, address: 4}",
)
METER = """
model: meter
variables:
  Energy: {address: 0, type: uint64, write: operator}
  Balance: {address: 4, type: int64, write: operator}
  Label: {address: 8, type: string, length: 8, write: operator}
  Batch.Id: {address: 12}
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "meter.yaml").write_text(METER)
    return load_site(write_site(tmp_path, *DEVICES))


def flat(tags, prefix=""):
    found = {}
    for tag in tags:
        if tag["tagType"] == "Folder":
            found |= flat(tag["tags"], f"{prefix}{tag['name']}/")
        else:
            assert prefix + tag["name"] not in found
            found[prefix + tag["name"]] = tag
    return found


def imported(*texts):
    """The atomic tags that an import gives, by path, with overrides and parameters applied."""
    roots = [json.loads(text) for text in texts]
    assert all((root["name"], root["tagType"]) == ("", "Provider") for root in roots)
    top, atomic = flat([tag for root in roots for tag in root["tags"]]), {}
    for path, tag in top.items():
        if tag["tagType"] == "AtomicTag":
            atomic[path] = tag
        elif tag["tagType"] == "UdtInstance":
            udt = top[f"_types_/{tag['typeId']}"]
            parameters = {name: p["value"] for name, p in (udt["parameters"] | tag["parameters"]).items()}
            members, overrides = flat(udt["tags"]), flat(tag.get("tags", []))
            assert overrides.keys() <= members.keys()
            for name, member in members.items():
                bound = {k: member[k]["binding"].format(**parameters) for k in ("opcItemPath", "opcServer")}
                atomic[f"{path}/{name}"] = member | bound | overrides.get(name, {})
    return atomic


def rows_of(text):
    return {row["Name"]: row for row in csv.DictReader(io.StringIO(text))}


async def test_every_exported_tag_is_on_the_bridge_with_that_type_and_access(tmp_path, site):
    async with running_bridge(tmp_path, *DEVICES) as (bridge, _), connected(bridge.server) as client:
        tags = imported(ignition_tags(bridge.site, opc_server="Plant", tables=True)).values()
        names = [tag["opcItemPath"].removeprefix("nsu=urn:opcua-bridge:devices;s=") for tag in tags]
        rows = rows_of(tag_list(bridge.site, tables=True))
        assert rows.keys() == {name for name, tag in zip(names, tags, strict=True) if tag["enabled"]}
        assert {"Kiln1.Alarms.Hot.Active", "Lines.Line.Load", "Bridge.Alarms.HistoryFailure.Acked"} < set(
            rows
        )
        assert [rows[f"{name}.Batch.Id"]["DataType"] for name in ("Kiln1", "Meter")] == ["Int64", "Double"]
        assert {"Kiln1.Alarms.TransferIncomplete.Active", "Zone.Alarms.NotFollowing.Active"} < set(rows)
        assert rows["Meter.Energy"]["DataType"] == "UInt64"
        types = map(outcome, await read_all(client, names, Attribute.DataType))
        levels = map(outcome, await read_all(client, names, Attribute.AccessLevel))
        kinds = {"Float8": "Double", "Int4": "Int32", "Int8": "Int64"}
        for name, tag, data_type, level in zip(names, tags, types, levels, strict=True):
            kind = bridge.server.space.variant_type(data_type).name
            assert kinds.get(tag["dataType"], tag["dataType"]) == kind.replace("UInt64", "Int64"), name
            assert tag["opcServer"] == "Plant"
            assert tag["readOnly"] == (not level & 2), name
            if row := rows.get(name):
                assert (row["DataType"], row["History"] == "true") == (kind, bool(level & 4)), name


def test_ignition_gets_units_alarms_commands_and_the_sites_own_words(site):
    tags = imported(ignition_tags(site, opc_server="opcua-bridge"))
    assert tags["Kiln1/ProcessValue"]["engUnit"] == "°C"
    assert "depends on InputKind" in tags["Kiln1/ProcessValue"]["documentation"]
    assert (tags["Kiln1/ProcessValue"]["engLow"], tags["Kiln1/ProcessValue"]["engHigh"]) == (-499, 2499)
    assert tags["Zone/RemoteSetpoint"]["readOnly"] and not tags["Tank/Batch/Name"]["readOnly"]
    assert tags["Tank/Input1"]["engUnit"] == "", "it may be any of four"
    assert not tags["Kiln1/Commands/StartProgram"]["readOnly"]
    (alarm,) = tags["Kiln1/Alarms/SensorFault/Active"]["alarms"]
    assert (alarm["name"], alarm["priority"], alarm["label"]) == (
        "SensorFault",
        "High",
        "The sensor is broken",
    )
    assert tags["Limit alarms/Kiln1/Hot/Active"]["alarms"][0]["label"] == "ProcessValue is above 900"
    oil = tags["Rack/Input1"]
    assert (oil["engUnit"], oil["engLow"], oil["engHigh"], oil["documentation"]) == ("bar", -1, 16, "Oil")
    assert [tags[f"Rack/Input{n}"]["enabled"] for n in (2, 3)] == [True, False]
    assert [tags[f"Rack/Alarms/Input{n}Fault/Active"]["enabled"] for n in (2, 3)] == [True, False]


def test_types_and_instances_can_be_imported_one_after_the_other(site):
    whole, types, instances = (
        ignition_tags(site, opc_server="x", scope=scope)
        for scope in (Scope(), Scope(instances=False), Scope(types=False))
    )
    assert [tag["name"] for tag in json.loads(types)["tags"]] == ["_types_"]
    assert "UdtType" not in instances
    assert imported(types, instances) == imported(whole)


def test_chosen_devices_come_with_their_own_types_and_nothing_else(site):
    scope = Scope(names=frozenset({"Zone", "Tank"}))
    assert {row["Device"] for row in rows_of(tag_list(site, scope=scope)).values()} == {"Zone", "Tank"}
    tags = flat(json.loads(ignition_tags(site, opc_server="x", scope=scope))["tags"])
    assert {path for path in tags if "alarms/" not in path} == {
        "_types_/ht40b",
        "_types_/sm1",
        "Zone",
        "Tank",
    }


@pytest.mark.parametrize(
    ("variables", "in_site", "expected"),
    [
        ("Low: {address: 1, min: -50}, High: {address: 2, max: 1200}", "", ("-50", "1200")),
        (
            "Low: {address: 1, min: 0}, High: {address: 2, max: 1200}",
            "Value: {range: [20, 5000]}",
            ("20", "1200"),
        ),
        ("Low: {address: 1, max: High}, High: {address: 2, min: Low}", "", ("", "")),
        (
            "Low: {address: 1, max: High}, High: {address: 2, min: Low}",
            "Value: {range: [0, 300]}",
            ("0", "300"),
        ),
        (
            "Low: {address: 1, decimals: Sensor, raw_min: -1999},"
            " High: {address: 2, max: [{when: {Sensor: 0}, then: 400}, {then: 1372}]}",
            "",
            ("-1999", "1372"),
        ),
        (
            "Low: {address: 1, scale: -0.5, offset: 10, raw_max: 100}, High: {address: 2, max: 9}",
            "",
            ("-40", "9"),
        ),
    ],
)
def test_a_range_that_depends_on_settings_is_given_at_its_widest(tmp_path, variables, in_site, expected):
    value = "Value: {address: 0, decimals: 1, min: Low, max: High, write: operator}"
    (tmp_path / "m.yaml").write_text(f"model: m\nvariables: {{{value}, Sensor: {{address: 3}}, {variables}}}")
    site = load_site(write_site(tmp_path, f"D: {{model: m, address: 1, variables: {{{in_site}}}}}"))
    row = rows_of(tag_list(site))["D.Value"]
    assert (row["Low"], row["High"]) == expected


def test_tables_are_left_out_unless_asked_for_and_secrets_and_dangers_always():
    site = load_site(DEMO_SITE)
    usual, whole = (rows_of(tag_list(site, tables=tables)) for tables in (False, True))
    assert {"Hardener.ProcessValue", "Hardener.ProportionalBand"} <= usual.keys()
    assert "Oven.Step3.Target" in whole.keys() - usual.keys()
    assert sum(name.startswith("Hardener.") for name in usual) < 120
    assert len(imported(ignition_tags(site, opc_server="x"))) == len(usual)
    for word in ("Password", "PanelLock", "FactoryReset", "Link.Address"):
        assert not any(word in name for name in whole)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@SUM(A1)", " =1", "\t=1", "a;=1", 'a;"=1', "a\n=1"])
def test_no_cell_becomes_a_formula(tmp_path, text):
    entry = f"{{description: {json.dumps(text)}, unit: {json.dumps(text)}, range: [-5, 5]}}"
    device = f"Tank: {{model: sm1, address: 2, variables: {{Input1: {entry}}}}}"
    exported = tag_list(load_site(write_site(tmp_path, device)))
    assert rows_of(exported)["Tank.Input1"]["Low"] == "-5"
    line = next(line for line in exported.splitlines() if line.startswith("Tank.Input1,"))
    for delimiter in ",;":
        for cell in next(csv.reader([line], delimiter=delimiter)):
            assert cell == "-5" or not cell.lstrip(' "').startswith(("=", "+", "-", "@", "\t"))


async def test_the_nodeset_has_the_nodes_that_the_bridge_shows(tmp_path):
    device = 'Pec-č: {model: ht40a, address: 1, description: "<b>&\\x01\\"]]>"}'
    async with running_bridge(tmp_path, device) as (bridge, _), connected(bridge.server) as client:
        parts = []
        await asyncio.to_thread(write_nodeset2, bridge.site, parts.append)
        root = ElementTree.fromstring("".join(parts))
        nodes = {node.get("NodeId"): node for node in root if node.get("NodeId")}
        assert len(nodes) == len(root) - 2
        required = [model.get("ModelUri") for model in root.iter(f"{UA}RequiredModel")]
        assert required == ["http://opcfoundation.org/UA/", "http://opcfoundation.org/UA/DI/"]
        targets = {reference.text for reference in root.iter(f"{UA}Reference")}
        assert {target for target in targets if target.startswith("ns=1;")} == nodes.keys()
        assert nodes["ns=1;s=Pec-č"].findtext(f"{UA}Description") == '<b>&\ufffd"]]>'
        assert nodes["ns=1;s=Pec-č.ProcessValue"].find(f"{UA}Value") is None
        assert nodes["ns=1;s=Pec-č.ProcessValue.EngineeringUnits"].find(f"{UA}Value") is None
        names = [identifier.removeprefix("ns=1;s=") for identifier in nodes]
        shown = await read_all(client, names, Attribute.DisplayName)
        assert [outcome(name).Text for name in shown] == [
            n.findtext(f"{UA}DisplayName") for n in nodes.values()
        ]


@pytest.mark.parametrize(
    ("scope", "roots"),
    [
        (Scope(names=frozenset({"Zone", "Meter"})), {"Zone", "Meter", "Types.ht40b", "Types.meter"}),
        (Scope(instances=False, names=frozenset({"Meter"})), {"Types.meter"}),
    ],
)
def test_a_part_of_the_nodeset_is_whole_in_itself(site, monkeypatch, scope, roots):
    monkeypatch.setattr("opcua_bridge.ua.model.nodeset2._DEVICES_AT_A_TIME", 1)
    parts = []
    write_nodeset2(site, parts.append, scope)
    assert max(map(len, parts)) < 20_000, "it streams"
    root = ElementTree.fromstring("".join(parts))
    nodes = {node.get("NodeId"): node for node in root if node.get("NodeId")}
    assert {name[7:] for name, node in nodes.items() if not node.get("ParentNodeId")} == roots
    assert {
        each.text for each in root.iter(f"{UA}Reference") if each.text.startswith("ns=1;")
    } <= nodes.keys()


async def test_the_command_writes_files_and_names_an_unknown_device(tmp_path):
    site, table = write_site(tmp_path, KILN), tmp_path / "tags.csv"
    done = await invoke("export", "csv", site, "--device", "Kiln1", "--output", table)
    refused = await invoke("export", "ignition", site, "--device", "kiln", "--only", "types")
    assert (done.code, done.out, table.read_bytes()[:7]) == (0, "", "Name".encode("utf-8-sig"))
    assert (refused.code, refused.out) == (2, "") and "did you mean 'Kiln1'?" in refused.err


async def test_the_command_needs_no_bridge_and_leaves_nothing_behind(tmp_path):
    site = write_site(tmp_path, KILN)
    ignition, table = [await invoke("export", target, site) for target in ("ignition", "CSV")]
    nodeset = await run_command("export", "nodeset2", site)  # Only a process shows what the stack logs.
    assert (ignition.code, table.code, nodeset.code, nodeset.err) == (0, 0, 0, "")
    assert "Kiln1/Setpoint" in imported(ignition.out) and "units of ht40a" in ignition.err
    assert rows_of(table.out)["Kiln1.Setpoint"]["WriteRole"] == "operator"
    assert ElementTree.fromstring(nodeset.out).tag == f"{UA}UANodeSet"
    assert list(tmp_path.iterdir()) == [site]
