"""Keeps a folder or a file from the machine's other users."""

import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger(__name__)

# Well-known aliases, which are the same in every language: the system and its administrators.
_ALWAYS_ADMITTED = ("SY", "BA")
_CROWDS = {"WD", "AU", "BU", "IU", "BG", "AN"}
"""Everyone, authenticated, built-in and interactive users, guests, and anonymous ones."""
_ENTRY = re.compile(r"\(\w*;(?P<flags>\w*);[^()]*;(?P<who>[^;()]*)\)")


def private_folder(path: Path) -> None:
    """Make a folder, if need be, whose contents only its owner can read. Raises OSError.

    Access that somebody has given to an existing folder on purpose stays.
    """
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform == "win32":
        with _or_warn(path):
            _stop_inheriting(path)


def owned_folder(path: Path) -> None:
    """Make a folder, if need be, inside a private one. Raises OSError."""
    if not path.is_dir():
        path.mkdir(mode=0o700, exist_ok=True)
        keep_owner(path)


def keep_owner(path: Path) -> None:
    """Under sudo, give a new file to its folder's owner, so that the service can still read it."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = path.parent.stat()
        os.chown(path, owner.st_uid, owner.st_gid)


def make_private(file: Path) -> None:
    """Hide a new file outside a private folder from other users. Call it before writing anything."""
    with _or_warn(file):
        if sys.platform == "win32":
            _stop_inheriting(file)
        else:
            file.chmod(0o600)


@contextmanager
def _or_warn(path: Path) -> Iterator[None]:
    """A memory stick or a network share may have no permissions to set."""
    try:
        yield
    except OSError as error:
        log.warning("%s cannot be made private, so other users may read it: %s", path, error.strerror)


def private_access_list(current: str, user: str, *, is_folder: bool) -> str | None:
    """A Windows access list, in SDDL, without what `current` inherits or gives to everybody.

    None if it is protected from inheriting, as then somebody has set it up already.
    """
    if "P" in current.removeprefix("D:").partition("(")[0]:
        return None
    given = [
        entry[0]
        for entry in _ENTRY.finditer(current)
        if "ID" not in re.findall("..", entry["flags"]) and entry["who"] not in _CROWDS
    ]
    needed = [f"(A;{'OICI' if is_folder else ''};FA;;;{who})" for who in (*_ALWAYS_ADMITTED, user)]
    return "D:P" + "".join(dict.fromkeys(given + needed))


if sys.platform == "win32":
    from opcua_bridge.files import windows_access

    def _stop_inheriting(path: Path) -> None:
        current, user = windows_access.access_list(path), windows_access.current_user()
        if wanted := private_access_list(current, user, is_folder=path.is_dir()):
            windows_access.set_access_list(path, wanted)
