import json
import os
import stat
import sys
import zipfile

import pytest

from opcua_bridge.cli.output import text_output, whole_file
from opcua_bridge.files.problems import InputError
from tests.support.mistakes import command

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="modes, links and devices")


def test_a_file_is_utf_8_with_the_line_ends_that_were_written(tmp_path):
    with text_output(tmp_path / "a") as out:
        out.write("°C\n\r\n")
    with text_output(tmp_path / "b", for_spreadsheet=True) as out:
        out.write("°C")
        out.write("\n")
    assert (tmp_path / "a").read_bytes() == b"\xc2\xb0C\n\r\n"
    assert (tmp_path / "b").read_bytes() == b"\xef\xbb\xbf\xc2\xb0C\n"


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ConnectionResetError])
def test_a_command_that_fails_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "recipe.json"
    path.write_text("old")
    with pytest.raises(failure), text_output(path) as out:
        out.write("x" * 100_000)
        assert sum(file.stat().st_size for file in tmp_path.iterdir()) > 50_000, "it streams"
        raise failure
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


@pytest.mark.parametrize(
    ("name", "message"),
    [("none/a.csv", "there is no folder"), (".", "is a folder"), ("site.yaml", "is what this command reads")],
)
def test_a_wrong_name_is_refused_before_the_work(tmp_path, name, message):
    site = tmp_path / "site.yaml"
    site.write_text("lines:")
    with pytest.raises(InputError, match=message), text_output(tmp_path / name, site):
        pytest.fail("the work began")
    assert site.read_text() == "lines:"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("size", [1, 100_000])
def test_a_full_disk_is_named(tmp_path, size):
    (tmp_path / "full").symlink_to("/dev/full")
    refusal = pytest.raises(InputError, match="full: cannot be written: No space left")
    with refusal, text_output(tmp_path / "full") as out:
        out.write("x" * size)


@posix_only
def test_a_link_and_a_mode_outlast_the_replacement(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o640)
    link.symlink_to(real)
    with text_output(link) as out:
        out.write("new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o640)


def test_a_private_file_can_be_a_zip(tmp_path):
    path = tmp_path / "all.zip"
    with whole_file(path, private=True) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("key", "secret")
    assert zipfile.Path(path, "key").read_text() == "secret"
    assert os.name == "nt" or stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_command_prints_nothing_of_what_goes_to_its_file(tmp_path):
    done = command("schema", "site", "--output", tmp_path / "site.json")
    assert (done.exit_code, done.stdout) == (0, "")
    assert json.loads((tmp_path / "site.json").read_bytes())["required"] == ["lines"]
