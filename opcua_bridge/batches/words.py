"""Times, lengths of time and numbers, as a report writes them."""

from datetime import datetime

from opcua_bridge.events import FieldValue
from opcua_bridge.history.samples import BAD_DATA_LOST, BAD_NO_DATA, microseconds
from opcua_bridge.history.spreadsheet import local, status_name
from opcua_bridge.values import Status

_CAUSES = {
    BAD_DATA_LOST: "the bridge was not recording",
    BAD_NO_DATA: "there is no record",
    Status.BadNoCommunication: "the controller did not answer",
    Status.BadSensorFailure: "the sensor had failed",
    Status.BadOutOfRange: "the value was out of range",
    Status.BadOutOfService: "it was out of service",
    Status.BadConfigurationError: "the controller was not the expected one, or was set up wrongly",
    Status.BadDeviceFailure: "the controller reported a failure",
    Status.BadWaitingForInitialData: "it had not been read yet",
}


def moment(time: float) -> datetime:
    return local(microseconds(time))


def zone(time: datetime) -> str:
    offset = f"{time:%z}"
    return f"UTC{offset[:3]}:{offset[3:5]}"


def duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        hours, minutes = divmod(round(seconds / 60), 60)
        return f"{hours} h {minutes} min" if minutes else f"{hours} h"
    return " ".join(f"{amount} {unit}" for amount, unit in ((minutes, "min"), (rest, "s")) if amount)


def quantity(value: FieldValue, unit: str = "") -> str:
    if isinstance(value, float):
        value = f"{value:z.7g}"
    return f"{value} {unit}".rstrip()


def cause(statuses: list[int]) -> str:
    """The cause of a gap. "It had not been read yet" follows every outage, so it is told only alone."""
    told = [status for status in statuses if status != Status.BadWaitingForInitialData] or statuses
    text = "; ".join(_CAUSES.get(status) or status_name(status) for status in told)
    return text[:1].upper() + text[1:]
