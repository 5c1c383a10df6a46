"""Where a command's result goes: to the file that `--output` names, whole or not at all, or to the screen."""

import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, BinaryIO, TextIO

import typer

from opcua_bridge.files.private import make_private
from opcua_bridge.files.problems import InputError

Output = Annotated[
    Path | None,
    typer.Option("--output", metavar="FILE", readable=False, help="Write this file instead of printing."),
]


@contextmanager
def text_output(path: Path | None, *inputs: Path, for_spreadsheet: bool = False) -> Iterator[TextIO]:
    """Yields standard output or, with a path, a `whole_file` in UTF-8.

    A file for a spreadsheet begins with a byte order mark, without which Excel garbles a degree sign.
    """
    if path is None or str(path) == "-":
        yield sys.stdout
        sys.stdout.flush()
        return
    with whole_file(path, *inputs) as file:
        encoding = "utf-8-sig" if for_spreadsheet else "utf-8"
        text = io.TextIOWrapper(file, encoding, errors="backslashreplace", newline="")
        yield text
        text.flush()


@contextmanager
def whole_file(path: Path, *inputs: Path, private: bool = False) -> Iterator[BinaryIO]:
    """The file takes the place of an old one only if the block ends without an exception.

    Raises InputError if it cannot be written, or is one of the command's `inputs`. Enter it before
    slow work, so that a mistyped folder is found at once.
    """
    with _blaming(path):
        if path.is_dir():
            raise InputError.at(path, 0, "is a folder; give the name of a file")
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise InputError.at(path, 0, "is what this command reads; give another name for its output")
        # A device or a pipe, such as /dev/stdout, must not be replaced.
        in_place = path.exists() and not path.is_file()
        target = path.resolve()
        draft = path if in_place else target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}")
        file = io.BufferedWriter(_Draft(draft, path, in_place=in_place, private=private))
    try:
        with _blaming(path):
            if not in_place:
                _prepare(draft, target, private=private)
        yield file
        with _blaming(path):
            file.flush()
            if not in_place:
                os.fsync(file.fileno())
                file.close()
                draft.replace(target)
    finally:
        with suppress(OSError, InputError):
            file.close()
        if not in_place:
            draft.unlink(missing_ok=True)


def _prepare(draft: Path, target: Path, *, private: bool) -> None:
    if target.exists():
        target.open("r+b").close()  # replacing would pass over a write protection
    if private:
        make_private(draft)
    elif target.exists():
        with suppress(OSError):  # not every file system has modes
            shutil.copymode(target, draft)


class _Draft(io.FileIO):
    """The file while it is written. Only its own failures become InputError, not others in the command."""

    def __init__(self, path: Path, shown: Path, *, in_place: bool, private: bool) -> None:
        mode = 0o600 if private else 0o666
        super().__init__(path, "w" if in_place else "x", opener=lambda name, how: os.open(name, how, mode))
        self._shown = shown

    def write(self, data: Any) -> int:
        with _blaming(self._shown):
            return super().write(data)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turns an OSError into a message that this file cannot be written."""
    try:
        yield
    except FileNotFoundError:
        raise InputError.at(path, 0, f"cannot be written: there is no folder {path.parent}") from None
    except OSError as error:
        is_held = sys.platform == "win32" and isinstance(error, PermissionError)
        hint = "; if another program has it open, close that" if is_held else ""
        raise InputError.at(path, 0, f"cannot be written: {error.strerror}{hint}") from None
