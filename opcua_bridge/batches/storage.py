"""Batches in the history file. A sealed one has its own copy of its curve, and its row never changes."""

import json
import logging
import zlib
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from opcua_bridge.batches.folding import Folding, Rows, new_course
from opcua_bridge.batches.record import Batch, Course, Curve, Facts
from opcua_bridge.history.database import Change, Database
from opcua_bridge.history.reader import Reader
from opcua_bridge.history.samples import LATEST, SECOND, microseconds, to_text
from opcua_bridge.history.trend import TrendPoint

log = logging.getLogger(__name__)

_FACTS, _COURSE = TypeAdapter(Facts), TypeAdapter(Course)
_LATE_ROWS = 10 * SECOND
"""A value may be stored this long after its time, and a batch closed this long after its end."""


class _Row(NamedTuple):
    first_serial: int
    last_serial: int | None
    sealed: float | None
    facts: str
    program: str | None
    course: str | None
    curve: bytes | None

    @property
    def rows(self) -> Rows:
        return Rows(self.first_serial, LATEST if self.last_serial is None else self.last_serial)

    def decoded(self) -> Batch:
        curve = json.loads(zlib.decompress(self.curve)) if self.curve else {}
        return Batch(
            _FACTS.validate_json(self.facts),
            json.loads(self.program) if self.program else None,
            _COURSE.validate_json(self.course) if self.course else None,
            {name: list(map(TrendPoint._make, points)) for name, points in curve.items()},
        )


class Saved(NamedTuple):
    """What a bridge goes on from."""

    last_ids: dict[str, int]
    names: dict[str, str]
    under_way: dict[str, Batch]


def saving(facts: Facts, program: dict[str, Any] | None) -> Change:
    """A change to the database that stores the batch as it is now."""
    cells = {"id": facts.id, "device": facts.device, "facts": _FACTS.dump_json(facts).decode()}
    cells["program"] = program and json.dumps(program, separators=(",", ":"))
    has_ended = facts.ended is not None

    def save(database: Database) -> None:
        database.sql.execute(
            """INSERT INTO batches (id, device, first_serial, last_serial, facts, program)
               VALUES (:id, :device, :serial, :last, :facts, :program)
               ON CONFLICT (id) DO UPDATE SET last_serial = :last, facts = :facts, program = :program
               WHERE last_serial IS NULL""",
            {**cells, "serial": database.serial, "last": database.serial if has_ended else None},
        )

    return save


def save_name(device: str, name: str, database: Database) -> None:
    database.sql.execute("INSERT OR REPLACE INTO batch_names VALUES (?, ?)", (device, to_text(name)))


def load_saved(reader: Reader) -> Saved:
    if reader.version < 2:
        return Saved({}, {}, {})
    open_rows = _select(reader, "sealed IS NULL AND last_serial IS NULL", "NULL, NULL")
    return Saved(
        dict(reader.sql.execute("SELECT device, max(id) FROM batches GROUP BY device")),
        dict(reader.sql.execute("SELECT device, name FROM batch_names")),
        {batch.facts.device: batch for batch in map(_Row.decoded, open_rows)},
    )


def list_batches(reader: Reader, device: str | None, before: int, limit: int) -> list[Batch]:
    """The batches with a lower id than `before`, newest first. Their curves are left out."""
    where = f"{'' if device is None else 'device = :device AND'} id < :before ORDER BY id DESC LIMIT :limit"
    batches = []
    for row in _select(reader, where, "course, NULL", device=device, before=before, limit=limit):
        batch = row.decoded()
        if row.last_serial is None:
            batch.course = None
        elif row.sealed is None:
            batch = read_batch(reader, batch.facts.id) or batch
        batches.append(batch)
    return batches


def read_batch(reader: Reader, number: int) -> Batch | None:
    """A batch that is under way is given as far as it has come."""
    for row in _select(reader, "id = :id", id=number):
        batch = row.decoded()
        while row.sealed is None and not _fold(reader, batch, row.rows, reader.alive):
            pass
        return batch
    return None


def _select(reader: Reader, where: str, bulk: str = "course, curve", **parameters: object) -> list[_Row]:
    if reader.version < 2:
        return []
    query = f"SELECT first_serial, last_serial, sealed, facts, program, {bulk} FROM batches WHERE {where}"
    return list(map(_Row._make, reader.sql.execute(query, parameters)))


def _fold(reader: Reader, batch: Batch, rows: Rows, now: int) -> bool:
    """One step towards its end, or towards `now` if it has none. True once it is there."""
    facts = batch.facts
    if batch.course is None:
        batch.course, batch.curve = new_course(facts, reader, rows)
    goal = now if facts.ended is None else microseconds(facts.ended)
    return Folding(facts, batch.course, batch.curve, reader, rows).step(goal)


def preserve(database: Database, until: int) -> Iterator[None]:
    """Seal the batches that have ended, and let the others take in their rows up to `until`."""
    due = database.sql.execute(
        """SELECT id FROM batches WHERE sealed IS NULL AND (last_serial IS NOT NULL
           OR coalesce(json_extract(course, '$.until'), json_extract(facts, '$.began') * 1e6) <= ?)""",
        (until,),
    ).fetchall()
    now = min(max(until, database.alive - _LATE_ROWS), database.alive)
    for (number,) in due:
        try:
            while not _preserve_step(database, number, now):
                yield
        except (ValueError, LookupError, zlib.error):
            # One odd row must not keep all of history from expiring.
            log.exception("The curve of batch %d cannot be kept", number)
        yield


def _preserve_step(database: Database, number: int, now: int) -> bool:
    with closing(Reader(database.path)) as reader:
        (row,) = _select(reader, "id = :id", id=number)
        batch = row.decoded()
        is_there = _fold(reader, batch, row.rows, now)
    assert batch.course is not None
    sealed = database.runtime if is_there and row.last_serial is not None else None
    database.sql.execute(
        "UPDATE batches SET sealed = ?, course = ?, curve = ? WHERE id = ?",
        (sealed, _COURSE.dump_json(batch.course).decode(), _packed(batch.curve), number),
    )
    return is_there


def _packed(curve: Curve) -> bytes:
    return zlib.compress(json.dumps(curve, separators=(",", ":")).encode())
