"""`call` and `write` reach the running bridge while its site file has a mistake, if it is clear which."""

from tests.cli.test_client_commands import secure_bridge
from tests.support.history import invoke
from tests.support.model import KILN

MISTAKES_UNDER_LINES = (
    ("model: ht40a", "model: ht40a, adress: 1"),
    ("model: ht40a", "model: unheard-of"),
    ("model: ht40a", "model: broken"),
    ("model: ht40a", "model: [ht40a"),
    ("model: ht40a", "model: 'ht40a"),
    ("    devices:", "\tdevices:"),
    ("    devices:", "# Half a thought\n\n   devices"),
    (KILN, f"{KILN}\n      {KILN}"),
)


async def test_a_mistake_under_lines_holds_up_no_stop(tmp_path):
    async with secure_bridge(tmp_path, KILN, top="state_dir: ours") as (site, devices, _):
        kiln, sound = devices["Kiln1"], site.read_text()
        (tmp_path / "broken.yaml").write_text("model: [")
        for right, wrong in MISTAKES_UNDER_LINES:
            # What follows the mistake counts too.
            site.write_text(sound.replace(right, wrong).replace("state_dir: ours", "") + "state_dir: ours")
            sent = len(kiln.writes)
            code, _, err = await invoke("call", site, "Kiln1.StopProgram")
            assert code == 0 and err.startswith("Warning: ") and len(kiln.writes) > sent, wrong
        code, _, err = await invoke("write", site, "Kiln1.Setpoint", "123")
        assert (code, kiln.get("Setpoint")) == (0, 123) and err.startswith("Warning: ")


async def test_a_password_is_not_shown_although_a_mistake_hides_that_it_is_one(tmp_path):
    async with secure_bridge(tmp_path, KILN) as (site, devices, _):
        site.write_text(site.read_text().replace("model: ht40a", "model: ht4"))
        code, out, _ = await invoke("write", site, "Kiln1.ServicePassword", "7391")
        assert (code, out, devices["Kiln1"].get("ServicePassword")) == (0, "", 7391)


async def test_nothing_is_sent_if_the_file_may_mean_another_bridge(tmp_path):
    async with secure_bridge(tmp_path, KILN) as (site, devices, _):
        sound = site.read_text()
        for text in (
            f"state_dri: elsewhere\n{sound}",
            f"state_dir: [elsewhere\n{sound}",
            f"{sound}state_dir elsewhere",
            f"{sound}  state_dir: elsewhere",
            f"{sound} state_dir: elsewhere",
            "",
        ):
            site.write_text(text)
            code, _, err = await invoke("call", site, "Kiln1.StopProgram")
            assert (code, len(devices["Kiln1"].writes)) == (2, 0), text
            assert err.startswith(f"{site}:") and "To stop a device" in err
