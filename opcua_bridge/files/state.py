"""Writes and reads the small files that the bridge keeps under `state_dir`."""

import errno
import itertools
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from opcua_bridge.files.private import keep_owner
from opcua_bridge.files.problems import InputError

T = TypeVar("T")

_TRIES_ON_WINDOWS = 20


def write_private(path: Path, data: bytes) -> None:
    """Replace a file in one step, so that a crash leaves the old or the new. Only its owner can read it."""
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        keep_owner(Path(name))
        _patiently(lambda: Path(name).replace(path))
        sync_folder(path.parent)
    except BaseException:
        Path(name).unlink(missing_ok=True)
        raise


def _patiently(attempt: Callable[[], T]) -> T:
    """Windows refuses to replace a file that another process has open, and to open one just then."""
    for _ in range(_TRIES_ON_WINDOWS - 1 if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            return attempt()
        time.sleep(0.05)
    return attempt()


def sync_folder(folder: Path) -> None:
    """Make a file's new name, or its removal, outlast a power cut. Windows has no such call."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network file systems cannot.
                raise
        finally:
            os.close(descriptor)


def set_aside(path: Path, *side_files: str) -> Path:
    """Rename a damaged file, and return its new path. `side_files` are suffixes of files that go with it."""
    stem = f"{path.stem}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (path.with_stem(f"{stem}-{count}" if count else stem) for count in itertools.count())
    target = next(name for name in names if not name.exists())
    for suffix in (*side_files, ""):
        if (part := path.with_name(path.name + suffix)).exists():
            part.rename(target.with_name(target.name + suffix))
    return target


def save_state(path: Path, version: int, content: dict[str, Any]) -> None:
    write_private(path, json.dumps({"version": version, **content}, indent=1).encode())


def load_state(path: Path, version: int) -> dict[str, Any]:
    """What `save_state` stored; empty if there is no such file yet. Raises InputError."""
    try:
        content = json.loads(_patiently(path.read_bytes))
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError.at(path, 0, f"cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 0)
        raise InputError.at(path, line, "is damaged; restore it from a copy, or move it away") from None
    found = content.pop("version", None) if isinstance(content, dict) else None
    if found != version:
        raise InputError.at(path, 0, f"has format version {found}, but this release reads version {version}")
    return dict(content)


def is_of_later_release(path: Path, version: int) -> bool:
    """Such a file is not damaged, and must not be set aside."""
    with suppress(OSError, ValueError, RecursionError, LookupError, TypeError):
        found = json.loads(path.read_bytes())["version"]
        return isinstance(found, int) and found > version
    return False
