"""What the page's script is told."""

import asyncio
import json
import re

from opcua_bridge.device.device import Device
from opcua_bridge.device.point import Point
from opcua_bridge.device.transfers.memory import Memory
from opcua_bridge.values import Status
from opcua_bridge.web.page import Snapshots
from opcua_bridge.web.programs import KEPT_FOR, Programs
from tests.support.history import good
from tests.support.plant import shows, until
from tests.support.web import running_page

KILN = "Kiln: {model: ht40a, address: 12, poll: 50ms}"
FURNACE = "Furnace: {model: mr210lw, address: 2, poll: 50ms}"


def first_device(overview):
    return overview["lines"][0]["devices"][0]


async def test_the_overview_follows_a_value_and_its_failure(tmp_path):
    async with running_page(tmp_path, KILN) as page:
        kiln = page.simulation.devices["Kiln"]
        kiln.set("ProcessValue", 321.5)
        body = await page.json("_page/overview", lambda body: first_device(body)["value"]["text"] == "321.5")
        assert first_device(body)["value"]["unit"] == "°C"
        assert first_device(body)["state"]["text"] == "Stopped"

        kiln.set("ProcessValue", Status.BadSensorFailure)
        device = first_device(await page.json("_page/overview", lambda body: first_device(body)["alarms"]))
        assert device["value"]["text"] is device["value"]["number"] is None
        assert (device["value"]["quality"], device["health"]) == ("BadSensorFailure", 1)
        assert [(alarm["name"], alarm["active"]) for alarm in device["alarms"]] == [("SensorFault", True)]


async def test_a_model_without_a_process_value_shows_its_fitted_channels(tmp_path):
    devices = (
        "Tank: {model: sm1, address: 3}",
        "Rack: {model: tc800-binary, address: 100, baud: 4800, format: 8E1, inputs: [2, 5]}",
    )
    async with running_page(tmp_path, *devices) as page:
        tank, rack = (await page.json("_page/overview"))["lines"][0]["devices"]
        assert [channel["name"] for channel in tank["channels"]] == ["Input1", "Input2"]
        assert [channel["name"] for channel in rack["channels"]] == ["Input2", "Input5"]
        assert list((await page.json("_page/devices/Rack/trend?span=600"))["series"]) == ["Input2", "Input5"]


async def test_the_trend_has_a_gap_where_quality_was_bad(tmp_path):
    async with running_page(tmp_path, KILN) as page:
        for value in (100.0, Status.BadSensorFailure, 120.0):
            page.simulation.devices["Kiln"].set("ProcessValue", value)
            await shows(page.plant.devices["Kiln"], "ProcessValue", value)
        await page.history.flush()
        series = (await page.json("_page/devices/Kiln/trend?span=600"))["series"]
        values = [value for _, value in series["ProcessValue"]]
        assert values[values.index(100.0) :][:3] == [100.0, None, 120.0]
        assert series["ActiveSetpoint"]


async def test_without_history_the_trend_says_so(tmp_path):
    async with running_page(tmp_path, KILN, top="history: {enabled: false}") as page:
        assert "switched off" in (await page.json("_page/devices/Kiln/trend?span=600"))["note"]
        assert "opcua_bridge_history" not in await page.text("metrics")


async def test_a_password_shows_in_no_answer(tmp_path):
    async with running_page(tmp_path, "Kiln: {model: ht40a, address: 12, poll: 5s}") as page:
        kiln = page.plant.devices["Kiln"]
        await kiln.write("OperationPassword", 7919)
        await kiln.refresh(["OperationPassword"], 0.0)
        device, line = await page.json("_page/devices/Kiln"), await page.json("_page/lines/Line")
        assert page.simulation.devices["Kiln"].get("OperationPassword") == 7919
    assert device["readings"]["OperationPassword"]["quality"] == "Secret"
    assert not {7919, "7919"} & {x for reading in device["readings"].values() for x in reading.values()}
    touching = [x for x in line["exchanges"] if "OperationPassword" in x["variables"]]
    assert {x["meaning"].split()[0] for x in touching} == {"read", "write"}
    assert all(x["received"] is None for x in touching)
    assert "1E EF" not in json.dumps(line)


async def test_an_exchange_shows_its_frames_variables_and_error(tmp_path):
    async with running_page(tmp_path, KILN) as page:
        page.simulation.lines["Line"].faults.inject("bad-checksum")
        line = await page.json("_page/lines/Line", lambda body: body["devices"][0]["checksumErrors"])
    assert "checksum" in [exchange["result"] for exchange in line["exchanges"]]
    read = next(x for x in line["exchanges"] if "ProcessValue" in x["variables"] and x["result"] == "ok")
    assert read["sent"].startswith("0C 03") and read["received"].startswith("0C 03")
    times = [exchange["time"] for exchange in line["exchanges"]]
    assert times == sorted(times, reverse=True)


async def test_watching_asks_for_no_read_and_leaves_closed_tables_alone(tmp_path, monkeypatch):
    async with running_page(tmp_path, FURNACE) as page:
        asked, looked_at, point = [], set(), Device.point
        monkeypatch.setattr(Device, "refresh", lambda *arguments: asked.append(arguments))
        monkeypatch.setattr(Point, "watch", lambda *arguments: asked.append(arguments))
        monkeypatch.setattr(Device, "point", lambda self, name: looked_at.add(name) or point(self, name))
        for path in ("overview", "lines/Line", "devices/Furnace", "devices/Furnace/trend?span=600"):
            await page.json(f"_page/{path}")
        sections = (await page.json("_page/devices/Furnace/catalogue"))["sections"]
        assert not [name for name in looked_at if name.startswith("Diagram")]

        opened = await page.json("_page/devices/Furnace?open=Diagram7.*")
        assert opened["readings"]["Diagram7.Segment3.Rate"]["quality"] == "BadWaitingForInitialData"
        assert not asked
        listed = {v["name"]: v["nodeId"] for section in sections for v in section["variables"]}
        furnace = page.plant.devices["Furnace"]
        assert listed.keys() == {*furnace.model.variables, *furnace.own_points}
        assert listed["ProcessValue"] == "ns=2;s=Furnace.ProcessValue"


async def test_viewers_share_one_snapshot():
    snapshots, made = Snapshots(), []

    async def make():
        made.append(True)
        await asyncio.sleep(0)
        return {"count": len(made)}

    answers = await asyncio.gather(*(snapshots.answer("key", 60, make) for _ in range(10)))
    answers.append(await snapshots.answer("key", 60, make))
    assert {json.loads(answer.body)["count"] for answer in answers} == {1}


async def test_every_model_with_programs_has_a_curve(tmp_path):
    models = ("ht40a", "ht40t", "ctcrp", "mr210lw")
    devices = [f"{model}: {{model: {model}, address: {n}, gap: 0ms}}" for n, model in enumerate(models, 1)]
    async with running_page(tmp_path, *devices) as page:
        answers = await asyncio.gather(
            *(page.json(f"_page/devices/{m}", lambda body: "segments" in body["program"]) for m in models)
        )
    for answer in answers:
        assert answer["program"]["segments"][-1]["end"] > 0
        assert answer["program"]["unit"] == "°C"


async def test_a_program_is_read_again_only_when_it_may_have_changed(tmp_path, monkeypatch):
    peeks, peek, now = [], Memory.peek_program, 0.0
    monkeypatch.setattr(Memory, "peek_program", lambda self, n: peeks.append(n) or peek(self, n))
    async with running_page(tmp_path, FURNACE) as page:
        furnace, programs = page.plant.devices["Furnace"], Programs(lambda: now)

        async def current():
            await until(lambda: programs.view(furnace, None).get("isCurrent"))
            return programs.view(furnace, None)

        await current()
        now += KEPT_FOR - 1
        await current()
        assert peeks == [0]

        await furnace.write("Diagram0.Segment0.Target", 333.0)
        assert (await current())["segments"][0]["last"] == 333.0
        now += KEPT_FOR + 1
        await current()
        page.simulation.devices["Furnace"].set("ProgramNumber", 4)
        await furnace.refresh(["ProgramNumber"], 0.0)
        assert (await current())["name"] == "Diagram 4"
        assert peeks == [0, 0, 0, 4]


async def test_a_program_that_never_comes_holds_up_neither_the_view_nor_the_stop(tmp_path, monkeypatch):
    read = asyncio.Future()
    monkeypatch.setattr(Memory, "peek_program", lambda self, number: read)
    async with running_page(tmp_path, KILN) as page:
        assert "spare time" in (await page.json("_page/devices/Kiln"))["program"]["note"]
    assert read.cancelled()


async def test_any_range_of_the_trend_and_its_csv(tmp_path):
    async with running_page(tmp_path, "Öfen: {model: ht40a, address: 12, poll: 50ms}") as page:
        await shows(page.plant.devices["Öfen"], "ProcessValue", Status.Good)
        for second in range(6000):
            page.history.record("Öfen.ProcessValue", good(second + 0.5, 1e9 + second))
        await page.history.flush()
        route = f"{page.url}_page/devices/Öfen/trend"
        body = await page.json("_page/devices/Öfen/trend?from=1000000010&to=1000000012")
        assert body["series"]["ProcessValue"] == [[1e9 + second, second + 0.5] for second in (10, 11, 12)]
        async with page.http.get(f"{route}.csv?from=0&to=1000006000&decimal=comma") as response:
            rows = [line.split(";") for line in (await response.read()).decode().splitlines()]
        assert response.content_disposition.filename.startswith("Öfen 1970")
        assert rows[0][:2] == ["\ufefftime", "name"]
        assert [row[2:4] for row in rows[1:]] == [[f"{second},5", "°C"] for second in range(6000)]
        for query in "from=5e3&to=9000000", "from=9000000&to=9000000", "from=-1&to=1", f"from=1&to={10**17}":
            for path in route, f"{route}.csv":
                async with page.http.get(f"{path}?{query}") as response:
                    assert response.status == 400
        async with page.http.get(f"{page.url}_page/batches/7") as response:
            assert response.status == 404


async def test_long_whole_numbers_and_text_reach_the_browser_as_text(tmp_path):
    (tmp_path / "own.yaml").write_text(
        "model: own\nvariables:\n  Total: {address: 0, type: uint64}\n"
        "  Label: {address: 4, type: string, length: 4}\n"
    )
    async with running_page(tmp_path, "Meter: {model: own, address: 1, poll: 50ms}") as page:
        for name, value in ("Total", 2**64 - 1), ("Label", "0012"):
            page.simulation.devices["Meter"].set(name, value)
            await shows(page.plant.devices["Meter"], name, value)
        readings = (await page.json("_page/devices/Meter"))["readings"]
    assert (readings["Total"]["text"], readings["Label"]["text"]) == ("18446744073709551615", "0012")


async def test_the_overview_names_troubles_and_says_how_many_days_fit(tmp_path):
    async with running_page(tmp_path, KILN, top="history: {max_size: 10MB}") as page:
        page.plant.devices["Kiln"].troubles["TransferIncomplete"].set_good("Program 1 was cut off")
        body = await page.json("_page/overview")
    assert first_device(body)["troubles"] == [
        {"name": "TransferIncomplete", "message": "Program 1 was cut off"}
    ]
    assert re.fullmatch(r"at least \d+ min fit", body["history"]["room"])
