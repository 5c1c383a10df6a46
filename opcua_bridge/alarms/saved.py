"""The format of the file that carries alarms over a restart."""

from pydantic import TypeAdapter

from opcua_bridge.alarms.state import State
from opcua_bridge.files.state_file import Content

FILE_NAME = "alarms.json"
VERSION = 1

_STATES = TypeAdapter(dict[str, State])


def parse(content: Content) -> dict[str, State]:
    """The states by the paths of their alarms."""
    return _STATES.validate_python(content.get("alarms", {}))


def dump(states: dict[str, State]) -> Content:
    return {"alarms": _STATES.dump_python(states, exclude_defaults=True)}
