"""Tries a site's devices, and says what to change.

It only reads, and reports no register's content: under a wrong nodeset, any of them may be a panel password.
"""

import os
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from opcua_bridge.commissioning.blocks import Comparer, Comparison, SilenceError, singles_of
from opcua_bridge.commissioning.findings import Watcher
from opcua_bridge.commissioning.identify import Examination
from opcua_bridge.commissioning.prober import Prober, Unit
from opcua_bridge.device.reading.polling import plan_polls, planner_for
from opcua_bridge.driver import Cause, Invalid, Raw, Read, Reply, address_text
from opcua_bridge.files.lock import exclusive
from opcua_bridge.files.yaml_text import duration
from opcua_bridge.line.port import PortError
from opcua_bridge.line.steps import clock
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Register, Variable
from opcua_bridge.nodeset.probes import other_order
from opcua_bridge.protocols import find_driver
from opcua_bridge.site.model import DeviceSpec, LineSpec, Site
from opcua_bridge.values import OperationError, StartError, Status

_LEAST_PATIENCE = 1.0
"""Replies are awaited at least this long, so that a tight timeout shows as such and not as silence."""
_NAMES_SHOWN = 6


@dataclass
class Trial:
    """The outcome of trying one device, or a line's port."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    answers: bool = False
    reply_time: float | None = None
    """The median, in seconds."""
    blocks: int = 0
    """How many blocks were compared with single reads."""


@dataclass
class LineTrial:
    port: Trial = field(default_factory=Trial)
    devices: dict[str, Trial] = field(default_factory=dict)


def try_site(site: Site, models: Sequence[Model], watcher: Watcher) -> dict[str, LineTrial]:
    """Try every line. `models` are those that a device of the wrong model may turn out to be."""
    if _bridge_runs(site):
        # A network converter would let us in, and throw the bridge out.
        held = "the bridge is running on this site, and holds the port; stop it first, or see its status page"
        return {name: LineTrial(Trial([held])) for name in site.lines}
    return {name: _try_line(line, models, watcher) for name, line in site.lines.items()}


def _bridge_runs(site: Site) -> bool:
    if not os.access(site.state_dir / "bridge.lock", os.W_OK):
        return False
    try:
        with exclusive(site.state_dir):
            return False
    except StartError:
        return True


def _try_line(line: LineSpec, models: Sequence[Model], watcher: Watcher) -> LineTrial:
    trial, shared = LineTrial(), len(line.devices) > 1
    gap = max(planner_for(spec, shares_line=shared).timing.gap for spec in line.devices.values())
    first = next(iter(line.devices.values()))
    try:
        with Prober(line.port, first.baud, first.format, gap, line.direction) as prober:
            for name, spec in line.devices.items():
                watcher.advance(name, 0.0)
                if find_driver(spec.protocol).listens:
                    trial.devices[name] = _listen_to(spec, prober)
                else:
                    trial.devices[name] = _DeviceCheck(spec, line, prober, watcher).run(models)
    except PortError as error:
        hint = (
            ". If that is a running bridge, a live check must wait for it" if "in use" in str(error) else ""
        )
        trial.port.errors.append(f"{error}{hint}")
        return trial
    trial.port.answers = True
    if prober.echo is not None and prober.echo != line.echo:
        does = "echoes each request" if prober.echo else "does not echo, so writes could not be confirmed"
        trial.port.errors.append(f"the adapter {does}; set `echo: {str(prober.echo).lower()}` for this line")
    return trial


def _listen_to(spec: DeviceSpec, prober: Prober) -> Trial:
    planner, timeout = planner_for(spec, shares_line=False), spec.model.link.timeout
    request = planner.driver(spec.address, spec.model.link.dialect).request(plan_polls(spec, planner)[0].read)
    times: list[float] = []
    garbled = 0
    for burst in prober.bursts(spec.baud, spec.format, 2 * max(timeout, 3 * _LEAST_PATIENCE)):
        if isinstance(request.judge(burst), Reply):
            times.append(clock())
        else:
            garbled += 1
        if len(times) == 2 or garbled == 3:
            break
    if not times:
        cure = (
            "check its baud rate and format"
            if garbled
            else "check its wiring, and that it is set to transmit"
        )
        return Trial([f"no readable record came; {cure}"])
    trial = Trial(answers=True)
    if len(times) < 2:
        trial.errors.append("only one record came; set `timeout` to a little over twice its period")
    elif (period := times[1] - times[0]) * 2 > timeout:
        trial.errors.append(f"it sends every {duration(period)}; set `timeout: {duration(period * 2.5)}`")
    return trial


class _DeviceCheck:
    def __init__(self, spec: DeviceSpec, line: LineSpec, prober: Prober, watcher: Watcher) -> None:
        self._spec, self._model, self._port, self._watcher = spec, spec.model, line.port, watcher
        self._planner = planner_for(spec, shares_line=len(line.devices) > 1)
        patience = max(2 * spec.model.link.timeout, _LEAST_PATIENCE)
        self._unit = Unit(spec.protocol, spec.address, replace(self._planner.timing, timeout=patience))
        self._examination = Examination(prober, self._unit, spec.model.link.timeout)
        self._trial = Trial()

    def run(self, models: Sequence[Model]) -> Trial:
        trial, blocks = self._trial, [poll.read for poll in plan_polls(self._spec, self._planner)]
        if not blocks:
            trial.warnings.append("it has nothing that can be read, so it was not tried")
            return trial
        spec, first = self._spec, singles_of(self._planner, blocks[0])[0]
        answer = self._examination.ask(self._model, first)
        if answer is None or (isinstance(answer, Invalid) and answer.checksum):
            where = f"address {spec.address}, {spec.protocol} at {spec.baud} {spec.format}"
            what = "no answer" if answer is None else "only damaged replies (two devices at one address?)"
            command = f"opcua-bridge scan {self._port} --addresses {self._spec.address}"
            trial.errors.append(f"{what} from {where}; check power and wiring, or run `{command}`")
            return trial
        trial.answers = True
        if self._is_its_model(models):
            self._compare(blocks, first if isinstance(answer, tuple | Cause) else None)
        self._judge_timing()
        return trial

    def _is_its_model(self, models: Sequence[Model]) -> bool:
        model = self._model
        if not model.probes:
            return True
        others = [m for m in models if self._spec.protocol in m.link.protocols and m.name != model.name]
        found = self._examination.model_among([model]) or self._examination.model_among(others)
        if found is None:
            self._trial.errors.append(
                f"it does not answer as a {model.name} would; check `model` and `address`"
            )
        elif found.name != model.name:
            self._trial.errors.append(
                f"it is not a {model.name} but a {found.name}; set `model: {found.name}`"
            )
        elif found is not model:
            self._trial.errors.append(f"its bytes are swapped; set `byte_order: {found.link.byte_order}`")
        return found is model

    def _compare(self, blocks: list[Read], answered: Read | None) -> None:
        total = sum(len(singles_of(self._planner, block)) for block in blocks)
        done = iter(range(1, total + 1))
        comparer = Comparer(
            self._planner,
            partial(self._examination.ask, self._model),
            answered,
            lambda: self._watcher.advance(self._spec.name, next(done) / total),
        )
        try:
            for block in blocks:
                comparer.compare(block)
        except SilenceError:
            self._trial.errors.append("it ceased to answer; check its wiring and the line's termination")
            return
        self._trial.blocks = comparer.result.blocks
        self._trial.errors += self._block_errors(comparer.result)
        self._judge_values(comparer.result.registers)

    def _block_errors(self, result: Comparison) -> Iterator[str]:
        if result.differing:
            names = _listed(v for register in result.differing for v in self._model.readable_at[register])
            cure = "set `max_block: 1` for this device"
            if len(result.true_steps) == 1:
                cure = f"set `address_step: {min(result.true_steps)}` in the nodeset's `link`, or {cure}"
            yield f"block reads give wrong values for {names}; {cure}"
        if result.refused_holes:
            address = address_text(result.refused_holes[0][1])
            yield f"it refuses blocks over unlisted addresses such as {address}; set `span_holes: false`"
        if most := result.longest_accepted:
            doubt = ", or correct the nodeset's `address_step`" if most == 1 else ""
            yield f"it refuses long blocks; set `max_block: {most}`{doubt}"

    def _judge_values(self, registers: dict[Register, Raw]) -> None:
        model, trial = self._model, self._trial
        image = Image(model, registers)
        read = [
            v for v in model.variables.values() if v.readable and v.storage and v.registers[0] in registers
        ]
        read = [variable for variable in read if self._spec.fitted(variable)]
        absent = [v for v in read if image.raw(v) is Status.BadConfigurationError]
        if 2 * len(absent) > len(read):
            cure = "check `model`, and whether the nodeset's addresses count from 0"
            trial.errors.append(f"it does not have {_listed(absent)}; {cure}")
        elif absent:
            trial.warnings.append(f"it does not have {_listed(absent)}, which will be BadConfigurationError")
        present = [v for v in read if image.raw(v) is not Status.BadConfigurationError]
        odd = _implausible(image, present)
        for key in ("byte_order", "word_order"):
            order = other_order(getattr(model.link, key))
            swapped = replace(model, link=replace(model.link, **{key: order}))  # type: ignore[arg-type]
            if len(odd) >= 2 and 3 * len(_implausible(Image(swapped, registers), present)) <= len(odd):
                trial.errors.append(f"{_listed(odd)} make sense only when swapped; set `{key}: {order}`")
                return
        if odd:
            trial.warnings.append(f"outside what the nodeset allows: {_listed(odd)}; compare with the panel")

    def _judge_timing(self) -> None:
        times, timeout = sorted(self._unit.reply_times), self._model.link.timeout
        if not times:
            return
        self._trial.reply_time = statistics.median(times)
        # The slowest few may be this computer's doing, and a retry covers them.
        if (slow := times[len(times) * 9 // 10 - 1]) > 0.8 * timeout:
            self._trial.errors.append(
                f"it takes {duration(slow)} to reply, and the timeout is {duration(timeout)}; "
                f"set `timeout: {duration(2 * slow)}`"
            )
        if flukes := self._unit.flukes:
            self._trial.warnings.append(
                f"{flukes} of {len(times) + flukes} requests had to be repeated; "
                "check termination and shielding, or give it a longer `gap`"
            )


def _implausible(image: Image, variables: list[Variable]) -> list[Variable]:
    return [v for v in variables if not v.secret and not _plausible(image, v)]


def _plausible(image: Image, variable: Variable) -> bool:
    value, status = image.decode(variable)
    if value is None:
        raw = image.raw(variable)
        # Its scale or unit is none that the nodeset knows, or it is not a number.
        return status is not Status.BadConfigurationError and raw == raw
    if isinstance(value, str):
        return True
    if isinstance(value, float) and value and not 1e-12 < abs(value) < 1e12:
        return False
    try:
        image.check(variable, value)
    except OperationError as error:
        return error.status is not Status.BadOutOfRange
    return True


def _listed(variables: Iterable[Variable]) -> str:
    names = list(dict.fromkeys(variable.name for variable in variables))
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
