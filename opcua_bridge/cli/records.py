"""What the commands that read history share: the file, times, and CSV. They need no running bridge."""

import io
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from datetime import time as time_of_day
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from opcua_bridge.cli.output import text_output
from opcua_bridge.files import scalars
from opcua_bridge.files.problems import InputError, printable
from opcua_bridge.history.reader import Reader
from opcua_bridge.history.samples import microseconds
from opcua_bridge.history.schema import FILE_NAME
from opcua_bridge.history.spreadsheet import FIRST_LOCAL, LAST_LOCAL, Row, to_csv
from opcua_bridge.site.model import Site

T = TypeVar("T")

_TIMES = "a local time such as '2026-03-17 14:00', an ISO time with its offset, or a duration ago such as 1h"

From = Annotated[str, typer.Option("--from", metavar="TIME", help=f"The start: {_TIMES}.")]
To = Annotated[str, typer.Option("--to", metavar="TIME", help="The end, which is not included.")]
DecimalComma = Annotated[
    bool, typer.Option("--decimal-comma", help="Write 21,5 and semicolons, as many spreadsheets expect.")
]


def time_range(start: str, end: str) -> tuple[int, int]:
    now = time.time()
    first, last = _moment(start, "--from", now), _moment(end, "--to", now)
    if first >= last:
        raise typer.BadParameter(
            f"it must lie before the end, which is {printable(end)}", param_hint="--from"
        )
    return microseconds(first), microseconds(last)


def _moment(text: str, option: str, now: float) -> float:
    text = text.strip()
    if text.lower() == "now":
        return now
    with suppress(ValueError):
        return max(int(now) - scalars.duration(text), FIRST_LOCAL)
    try:
        if ":" in text[:3]:
            today = datetime.fromtimestamp(now).date()  # noqa: DTZ006
            moment = datetime.combine(today, time_of_day.fromisoformat(text.zfill(5)))
        else:
            moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise typer.BadParameter(f"'{printable(text)}' must be {_TIMES}", param_hint=option) from None
    if not 1971 <= moment.year < 2900:
        return FIRST_LOCAL if moment.year < 1971 else LAST_LOCAL
    if moment.timestamp() != moment.replace(fold=1).timestamp():
        example = moment.replace(tzinfo=moment.astimezone().tzinfo).isoformat()
        cause = f"the clocks change at '{text}', so add the offset, as in {example}"
        raise typer.BadParameter(cause, param_hint=option)
    return moment.timestamp()


def history_file(site: Site) -> Path:
    return site.state_dir / FILE_NAME


def has_history(site: Site) -> bool:
    with _blaming(history_file(site)), suppress(FileNotFoundError), history_file(site).open("rb") as file:
        return bool(file.read(1))
    return False


def read_history(site: Site, job: Callable[[Reader], T]) -> T:
    """Run a job on the history file. Raises InputError if there is none, or it cannot be read."""
    path = history_file(site)
    if not has_history(site):
        cause = "no bridge has run this site yet" if site.history.enabled else "the site switches history off"
        raise InputError.at(path, 0, f"there is no history, as {cause}")
    with _blaming(path), closing(Reader(path)) as reader:
        return job(reader)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turns an error of the system or of SQLite into a message that this file cannot be read."""
    try:
        yield
    except PermissionError:
        raise InputError.at(path, 0, "cannot be read by this user; run as the bridge's own") from None
    except (OSError, sqlite3.Error) as error:
        raise InputError.at(path, 0, f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def write_csv(
    site: Site, header: Row, next_page: Callable[[], list[Row]], output: Path | None, decimal_comma: bool
) -> None:
    with text_output(output, site.path, history_file(site), for_spreadsheet=True) as file:
        if isinstance(file, io.TextIOWrapper):
            file.reconfigure(newline="")  # The rows have their own line ends, which Windows must not double.
        page = [header, *next_page()]
        while page:
            file.write(to_csv(page, decimal_comma=decimal_comma))
            page = next_page()
