"""A batch in a few words and figures, for the lists and the report alike."""

from dataclasses import replace
from typing import Any

from opcua_bridge.batches import words
from opcua_bridge.batches.record import Batch, Change, Course
from opcua_bridge.history.spreadsheet import status_name

_SHOWS_WITHIN = 5.0
"""Seconds after a write, within which a change of its variable is taken to be its effect."""


def lasted(batch: Batch) -> str:
    facts = batch.facts
    if facts.ended is None or batch.course is None:
        return "under way"
    # As the times beside it are given: in whole seconds.
    whole = int(facts.began + batch.course.length) - int(facts.began)
    length = words.duration(whole if whole >= 10 else batch.course.length)
    if facts.beginning_seen and facts.end_seen:
        return length
    if facts.beginning_seen and facts.ending != "removed":
        return f"at most {length}"
    return f"at least {length}" if facts.end_seen or facts.ending == "removed" else f"{length} on record"


def peak(batch: Batch) -> str:
    """The peak of the batch's first measured variable, with its unit."""
    name = next(iter(batch.facts.measured), "")
    if not batch.course or name not in batch.course.peaks:
        return ""
    return words.quantity(batch.course.peaks[name][1], batch.course.units.get(name, ""))


def remarks(batch: Batch) -> list[str]:
    facts, course = batch.facts, batch.course or Course(until=0)
    counts = {
        "alarm": len(course.alarms) + course.left_out.get("alarms", 0),
        "gap": len(course.gaps) + course.left_out.get("gaps", 0),
    }
    notes = [f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count]
    flags = {
        "bridge restarted": facts.restarts,
        "unit changed": bool(course.later_units),
        "beginning not seen": not facts.beginning_seen,
        "end not seen": not facts.end_seen,
    }
    return notes + [note for note, applies in flags.items() if applies]


def changes(course: Course) -> list[Change]:
    """The changes made through the bridge, and those that it only saw, in order."""
    seen = list(course.panel_changes)
    for made in course.changes:
        during = [c for c in seen if made.time - made.took <= c.time <= made.time + _SHOWS_WITHIN]
        if made.is_call:
            # A restore, say. What is read before or after it may be the panel's doing, so no more is claimed.
            seen = [replace(c, by=made.by) if c in during and c.time <= made.time else c for c in seen]
        elif effect := next((c for c in during if c.name == made.name and c.new != made.old), None):
            seen.remove(effect)
    return sorted([*course.changes, *seen], key=lambda change: change.time)


def as_json(batch: Batch) -> dict[str, Any]:
    """Scripts hold these keys, so they never change. Its course is null while it is under way."""
    facts, course = batch.facts, batch.course

    def at(seconds: float | None) -> str | None:
        time = None if seconds is None else words.moment(facts.began + seconds)
        return time.isoformat(timespec="milliseconds") if time else None

    name = next(iter(facts.measured), "")
    return {
        "id": facts.id,
        "name": facts.name,
        "device": facts.device,
        "model": facts.model,
        "active": facts.ended is None,
        "began": at(0),
        "ended": None if facts.ended is None else at(facts.ended - facts.began),
        "seconds": course and course.length,
        "beginning_seen": facts.beginning_seen,
        "end_seen": None if facts.ended is None else facts.end_seen,
        "started_by": facts.started_by,
        "stopped_by": facts.stopped_by,
        "ending": facts.ending,
        "restarts": facts.restarts,
        "program_number": batch.program and batch.program["number"],
        "program": batch.program and batch.program["recipe"],
        "unit": course and course.units.get(name),
        "unit_changed": course and bool(course.later_units),
        "peak": course.peaks[name][1] if course and name in course.peaks else None,
        "largest_deviation": course and course.deviation and course.deviation[1],
        "alarms": course
        and [
            {"name": a.name, "message": a.message, "from": at(a.start), "to": at(a.end)}
            for a in course.alarms
        ],
        "changes": course
        and [
            {
                "time": at(c.time),
                "by": c.by,
                "name": c.name,
                "old": c.old,
                "new": c.new,
                "confirmed": c.confirmed,
            }
            for c in changes(course)
        ],
        "gaps": course
        and [
            {"from": at(gap.start), "to": at(gap.end), "status": status_name(gap.statuses[0])}
            for gap in course.gaps
        ],
    }
