"""Progress bars on standard error. Nothing that passes through here is read as markup."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from opcua_bridge.files.problems import printable


class Bar:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._task = progress.add_task("", total=1.0)
        self.is_visible = not progress.disable

    def advance(self, doing: str, done: float) -> None:
        self._progress.update(self._task, description=printable(doing), completed=done)

    def say(self, message: str) -> None:
        self._progress.console.print(printable(message))


@contextmanager
def progress_bar() -> Iterator[Bar]:
    """The bar shows only on a terminal, and leaves nothing behind."""
    # What the line would log, these commands say in their own words.
    logging.getLogger("opcua_bridge").addHandler(logging.NullHandler())
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as progress:
        yield Bar(progress)


@contextmanager
def transfer_progress(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the percentage done. Without a terminal it prints every tenth."""
    with progress_bar() as bar:
        said = -1

        def report(percent: float) -> None:
            nonlocal said
            bar.advance(title, percent / 100)
            if not bar.is_visible and percent // 10 != said:
                said = int(percent // 10)
                bar.say(f"{title}: {percent:.0f}%")

        report(0)
        yield report
        report(100)
