"""Plans what a scan tries, and in which order, without touching a port.

A sweep knocks at a range of addresses with one protocol, baud rate and format: it sends each one read. Most
sweeps wait only briefly, as a reply that comes later is still noticed. But a slow controller may drop a
request when the next one follows before it has answered, so the settings of slow models get a second, patient
sweep.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from opcua_bridge.driver import Read
from opcua_bridge.files.scalars import Format, serial_format
from opcua_bridge.line.timing import Timing
from opcua_bridge.nodeset.model import Model
from opcua_bridge.nodeset.probes import read_of
from opcua_bridge.protocols import find_driver

T = TypeVar("T")

USUAL_BAUDS = (9600, 19200, 4800, 38400, 2400, 57600, 115200, 1200)
USUAL_FORMATS = tuple(map(serial_format, ("8N1", "8E1", "8N2", "8O1", "7E1", "7O1")))
USUAL_ADDRESSES = range(1, 33)
BRIEF_WAIT = 0.07
"""Enough for a device that takes 50 ms, behind a USB adapter."""

# A sweep's rank adds up how far down each of its settings stands in a model's lists. The lowest goes first.
_PER_PROTOCOL, _PER_FORMAT, _PATIENT, _HIGH_ADDRESSES = 2.0, 1.5, 0.5, 3.0


@dataclass(frozen=True)
class Search:
    """What the user has narrowed down, and what the port can tell."""

    models: Sequence[Model]
    own: frozenset[str] = frozenset()
    """The names of the user's own models, which are preferred to built-in ones."""
    folders: Sequence[Path] = ()
    """Where their nodesets are."""
    bauds: Sequence[int] = ()
    formats: Sequence[Format] = ()
    addresses: Sequence[int] = ()
    protocols: Sequence[str] = ()
    timeout: float | None = None
    tells_baud: bool = True
    """False behind a network converter, which has one rate of its own."""
    tells_format: bool = True
    """False behind a network converter, and on a pty."""
    over_tcp: bool = False
    tcp_first: bool = False

    def speakers(self, protocol: str) -> list[Model]:
        return [model for model in self.models if protocol in model.link.protocols]

    def patience(self, protocol: str) -> float:
        """How long the slowest model that speaks this protocol may take to reply."""
        return max(self.timeout or 0.0, *(model.link.timeout for model in self.speakers(protocol)))


class Setting(NamedTuple):
    protocol: str
    baud: int
    format: Format

    def __str__(self) -> str:
        return f"{self.protocol} at {self.baud} {self.format}"


@dataclass(frozen=True)
class Sweep:
    setting: Setting
    addresses: Sequence[int]
    model: Model
    """The model whose first probe is the knock. Other devices answer it too, if only with a refusal."""
    wait: float
    rank: float

    @property
    def knock(self) -> Read:
        return read_of(self.model.probes[0])

    @property
    def timing(self) -> Timing:
        return Timing(self.setting.baud, self.setting.format, self.wait)

    @property
    def seconds_per_address(self) -> float:
        return self.wait + 12 * self.timing.character


def _settings_of(model: Model, search: Search) -> Iterator[tuple[Setting, float]]:
    """The settings at which this model is looked for, each with its rank."""
    link = model.link
    bauds = _tried(search.bauds, link.bauds, USUAL_BAUDS, search.tells_baud)
    formats = _tried(search.formats, link.formats, USUAL_FORMATS, search.tells_format)
    if not search.formats:
        # A receiver does not count stop bits, so of a model's rarer formats one for each parity will do.
        formats = [
            f
            for n, f in enumerate(formats)
            if f in USUAL_FORMATS or f[:2] not in (g[:2] for g in formats[:n])
        ]
    for position, protocol in enumerate(link.protocols):
        needs_tcp = protocol.endswith("-tcp")
        if protocol not in (search.protocols or link.protocols) or (needs_tcp and not search.over_tcp):
            continue
        driver = find_driver(protocol)
        frame = driver(driver.addresses[-1], link.dialect).request(read_of(model.probes[0])).frame
        first = -1.0 if needs_tcp and search.tcp_first else position * _PER_PROTOCOL
        for baud_rank, baud in enumerate(bauds):
            for format_rank, format in enumerate(formats):
                unlikely = link.excludes(protocol, format) and not search.protocols
                if (format.data_bits == 8 or frame.isascii() or not search.tells_format) and not unlikely:
                    yield Setting(protocol, baud, format), first + baud_rank + format_rank * _PER_FORMAT


def _tried(wanted: Sequence[T], offered: Sequence[T], usual: Sequence[T], can_tell: bool) -> Sequence[T]:
    """The rates or formats to try, among those that the model offers. Only one if the port cannot tell."""
    if not can_tell:
        return (wanted or usual)[:1]
    return [item for item in wanted if item in (offered or wanted)] if wanted else offered or usual


def plan_sweeps(search: Search) -> list[Sweep]:
    """The sweeps to make, likeliest first."""
    ranks: dict[Setting, list[float]] = {}
    patient: dict[Setting, Sweep] = {}
    for model in search.models:
        for setting, rank in _settings_of(model, search):
            if find_driver(setting.protocol).listens:
                continue
            ranks.setdefault(setting, []).append(rank)
            wait = min(1.5 * model.link.turnaround, model.link.timeout)
            if wait > BRIEF_WAIT and setting.protocol == model.link.protocols[0] and not search.timeout:
                sweep = Sweep(setting, _addresses(setting, search), model, wait, rank + _PATIENT)
                patient[setting] = max(patient.get(setting, sweep), sweep, key=lambda sweep: sweep.wait)
    sweeps = []
    # Of settings with the same rank, the one that more models rank high goes first.
    for setting in sorted(ranks, key=lambda setting: sum(-1 / (2 + rank) for rank in ranks[setting])):
        # The lower an address, the likelier that a device which no nodeset describes has it.
        model = min(
            search.speakers(setting.protocol),
            key=lambda model: (model.name not in search.own, read_of(model.probes[0]).address),
        )
        wait = search.timeout or BRIEF_WAIT
        sweeps.append(Sweep(setting, _addresses(setting, search), model, wait, min(ranks[setting])))
    wider = [widened(sweep, search) for sweep in sweeps if sweep.rank <= 0]
    return sorted(
        (s for s in (*sweeps, *patient.values(), *wider) if s.addresses), key=lambda sweep: sweep.rank
    )


def plan_listening(search: Search) -> list[tuple[Setting, Model]]:
    """The models that talk unasked, at each of their settings. Likeliest first."""
    ranks = {
        (setting, model): rank
        for model in search.models
        for setting, rank in _settings_of(model, search)
        if find_driver(setting.protocol).listens
    }
    return sorted(ranks, key=ranks.__getitem__)


def _addresses(setting: Setting, search: Search) -> list[int]:
    allowed = find_driver(setting.protocol).addresses
    return [address for address in search.addresses or USUAL_ADDRESSES if address in allowed]


def widened(sweep: Sweep, search: Search) -> Sweep:
    """The same sweep over the addresses beyond the usual ones; over none if the user has named addresses."""
    allowed = () if search.addresses else find_driver(sweep.setting.protocol).addresses
    rest = [address for address in allowed if address not in USUAL_ADDRESSES]
    return replace(sweep, addresses=rest, rank=_HIGH_ADDRESSES)


def offered_setting(model: Model, setting: Setting, search: Search) -> Setting | None:
    """The setting to write for a device that has answered at this one. None if the model has none such."""
    bauds = [b for b in model.link.bauds or [setting.baud] if b == setting.baud or not search.tells_baud]
    # A receiver does not count stop bits.
    formats = [
        f
        for f in model.link.formats or [setting.format]
        if f[:2] == setting.format[:2] or not search.tells_format
    ]
    if not (bauds and formats):
        return None
    return Setting(
        setting.protocol,
        setting.baud if setting.baud in bauds else bauds[0],
        setting.format if setting.format in formats else formats[0],
    )
