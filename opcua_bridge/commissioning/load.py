"""Predicts how busy a line will be, from the plan by which the bridge polls. Times are in seconds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, pairwise, zip_longest
from typing import NamedTuple

from opcua_bridge.device.reading.context import context_of, registers_of
from opcua_bridge.device.reading.planner import Planner
from opcua_bridge.device.reading.polling import SCALE_PERIOD, plan_confirmations, plan_polls, planner_for
from opcua_bridge.device.writing.follow import write_period
from opcua_bridge.device.writing.keeper import READ_BACK_PERIOD
from opcua_bridge.driver import Read
from opcua_bridge.line.network import change_time
from opcua_bridge.line.schedule import Schedule
from opcua_bridge.line.station import Job, Priority, Station
from opcua_bridge.nodeset.conditions import Reference
from opcua_bridge.nodeset.model import Kind
from opcua_bridge.protocols import find_driver
from opcua_bridge.site.model import DeviceSpec, LineSpec

_EXCHANGES_PLAYED = 4000
_MOST_FOR_SETTINGS = 0.2
"""On a full line, the schedule gives settings a quarter of the time that live values get."""
_MOST_FOR_WRITES = 0.5
_OUTPUTS = {"OutputPower", "CoolingPower"}


@dataclass(frozen=True)
class DeviceLoad:
    requests: int
    """How many it takes to read the device's live values once."""
    cost: float
    """The line's time that these take, with their gaps."""
    period: float | None
    """How often they will be read: `poll`, or longer on a full line. None if it talks unasked."""


@dataclass(frozen=True)
class LineLoad:
    load: float
    """The part of the line's time that is in use, from 0 to 1."""
    demand: float
    """What the polls ask for, leaving out live values with `poll: 0s`. Above 1 the line cannot keep up."""
    best_poll: float | None
    """The shortest period that all devices can have at once. None if the line's device talks unasked."""
    devices: dict[str, DeviceLoad]


class _Exchange(NamedTuple):
    device: str
    busy: float
    gap: float
    setting: tuple[object, ...]
    """The port's rate and format."""


def predict_line(line: LineSpec, others: Mapping[str, DeviceSpec] | None = None) -> LineLoad:
    """Assumes that devices answer after their `turnaround`, and that clients watch only live values.

    `others` are the site's devices, for those on this line that follow one on another.
    """
    if any(find_driver(spec.protocol).listens for spec in line.devices.values()):
        return LineLoad(0.0, 0.0, None, dict.fromkeys(line.devices, DeviceLoad(0, 0.0, None)))
    requests, costs, settings = _costs(line)
    polls = {name: spec.poll for name, spec in line.devices.items()}
    following = _following(line, {**(others or {}), **line.devices})
    demand = settings + following + sum(costs[name] / poll for name, poll in polls.items() if poll)
    periods = _periods(line, costs, _left_for_live_values(settings, following))
    # A slow poll also slows the reading of scales, so the best period has settings of its own.
    eager = replace(line, devices={name: replace(spec, poll=0.0) for name, spec in line.devices.items()})
    return LineLoad(
        load=min(demand, 1.0) if all(polls.values()) else 1.0,
        demand=demand,
        best_poll=sum(costs.values()) / _left_for_live_values(_costs(eager)[2], following),
        devices={name: DeviceLoad(requests[name], costs[name], periods[name]) for name in line.devices},
    )


def _left_for_live_values(settings: float, following: float) -> float:
    return 1 - min(settings, _MOST_FOR_SETTINGS) - min(following, _MOST_FOR_WRITES)


def _following(line: LineSpec, devices: Mapping[str, DeviceSpec]) -> float:
    """The part of the line's time that `follow` takes while its sources ramp, and so change at every poll."""
    share = 0.0
    for spec in line.devices.values():
        for name, leader in spec.follow.items():
            model, planner = spec.model, planner_for(spec, shares_line=len(line.devices) > 1)
            variable = model.variables[name]
            deciding = model.with_sources(variable.value_sources)
            # With the usual kind of input, such a model's scale is fixed.
            fixed = any(source.group == "Identification" for source in deciding)
            scale = () if fixed else planner.plan(registers_of(deciding))
            limits = planner.plan(registers_of(model.with_sources(variable.write_sources())))
            # The write takes about as long as a read of the same registers.
            write = planner.cost(Read(*variable.registers[0], len(variable.registers)))
            cost = write + sum(map(planner.cost, scale))
            timeout = None if isinstance(variable.expires_after, Reference) else variable.expires_after
            poll = devices[leader.device].poll if leader.device in devices else spec.poll
            share += cost / max(min(write_period(timeout), poll), cost)
            share += write / READ_BACK_PERIOD
            share += sum(planner.cost(read) for read in limits if read not in scale) / SCALE_PERIOD
    return share


def _costs(line: LineSpec) -> tuple[dict[str, int], dict[str, float], float]:
    """Each device's live requests and their time, and the part of the line's time that settings take."""
    plans = [_exchanges(spec, shares_line=len(line.devices) > 1) for spec in line.devices.values()]
    # Devices take turns block by block, and between two exchanges the larger of their gaps is kept.
    turns = [turn for turn in chain.from_iterable(zip_longest(*(live for live, _ in plans))) if turn]
    requests, costs = dict.fromkeys(line.devices, 0), dict.fromkeys(line.devices, 0.0)
    for turn, following in pairwise([*turns, *turns[:1]]):
        requests[turn.device] += 1
        costs[turn.device] += turn.busy + _pause(turn, following, line)
    settings = sum(
        (setting.busy + _added_pause(setting, turns, line)) / period
        for _, slow in plans
        for setting, period in slow
    )
    return requests, costs, settings


def _pause(one: _Exchange, other: _Exchange, line: LineSpec) -> float:
    changes = sum(a != b for a, b in zip(one.setting, other.setting, strict=True))
    return max(one.gap, other.gap, changes * change_time(line.port))


def _added_pause(exchange: _Exchange, turns: list[_Exchange], line: LineSpec) -> float:
    """The mean time in pauses that an exchange adds when it comes between two of the turns."""
    pairs = pairwise([*turns, *turns[:1]])
    added = [_pause(a, exchange, line) + _pause(exchange, b, line) - _pause(a, b, line) for a, b in pairs]
    return sum(added) / len(added) if added else exchange.gap


def _exchanges(
    spec: DeviceSpec, *, shares_line: bool
) -> tuple[list[_Exchange], list[tuple[_Exchange, float]]]:
    """A device's exchanges for live values, and its other exchanges with their periods."""
    planner = planner_for(spec, shares_line=shares_line)

    def exchange(read: Read, share: float = 1.0) -> _Exchange:
        gap = planner.timing.gap
        return _Exchange(
            spec.name, share * (planner.cost(read) - gap), share * gap, (spec.baud, *spec.format)
        )

    live: list[_Exchange] = []
    slow = []
    for poll in plan_polls(spec, planner):
        if poll.priority is Priority.LIVE:
            live += [
                exchange(poll.read),
                *(exchange(*each) for each in _confirmations(spec, planner, poll.read)),
            ]
        else:
            slow.append((exchange(poll.read), poll.period))
    return live, slow


def _confirmations(spec: DeviceSpec, planner: Planner, live: Read) -> Iterator[tuple[Read, float]]:
    """The reads by which the bridge confirms a live value that has moved, and how often each is needed.

    A measured value always moves. An output's power rests at 0 or 100 % for long, and so counts half.
    """
    for read in plan_confirmations(spec, planner, live):
        confirmed = set(planner.covered(read))
        moving = {
            v.name
            for register in planner.covered(live)
            for v in spec.model.readable_at[register]
            if v.kind is Kind.ANALOG and not confirmed.isdisjoint(context_of(spec.model, v).always_checked)
        }
        yield read, 0.5 if moving <= _OUTPUTS else 1.0


def _periods(line: LineSpec, costs: dict[str, float], available: float) -> dict[str, float]:
    polls = {name: spec.poll for name, spec in line.devices.items()}
    one_round = sum(costs.values()) / available
    if len(set(polls.values())) == 1 or not one_round:
        return {name: max(poll, one_round) for name, poll in polls.items()}
    if all(polls.values()) and sum(costs[name] / poll for name, poll in polls.items()) <= available:
        return polls
    return polls | _played_out(line, costs, available)


def _played_out(line: LineSpec, costs: dict[str, float], available: float) -> dict[str, float]:
    """The periods on a full line with different polls, found by running the real schedule for a while."""
    schedule = Schedule()
    for name, spec in line.devices.items():
        planner = planner_for(spec, shares_line=True)
        station = Station(name, planner.driver(spec.address, spec.model.link.dialect), planner.timing)
        live = [poll for poll in plan_polls(spec, planner) if poll.priority is Priority.LIVE]
        stretch = costs[name] / available / (sum(planner.cost(poll.read) for poll in live) or 1)
        for read, priority, period in live:
            cost = planner.cost(read) * stretch
            schedule.add(Job(station, read, priority, lambda _: None, period, cost=cost))
        schedule.restart(station, 0.0)
    now = 0.0
    done: dict[Job, list[float]] = {}
    for _ in range(_EXCHANGES_PLAYED):
        choice = schedule.pick(now)
        if isinstance(choice, Job):
            now += choice.cost
            schedule.finish(choice, now)
            done.setdefault(choice, []).append(now)
        else:
            now = choice
    # The first is left out, as all start at once.
    return {
        job.station.name: max(job.period or 0.0, (times[-1] - times[1]) / (len(times) - 2))
        for job, times in done.items()
        if len(times) > 2
    }
