"""Progress bars on standard error. The library is silent unless a caller asks for them."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

Item = TypeVar("Item")

# Held whenever no new bar may open: while progress is off, and while another bar is showing.
_screen = threading.Lock()
_screen.acquire()


@contextmanager
def show_progress() -> Iterator[None]:
    """Show progress bars for the calculations in this block."""
    if not _screen.locked():
        yield
        return
    _screen.release()
    try:
        yield
    finally:
        _screen.acquire(blocking=False)


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """A function that advances a bar. Work inside another bar's block shows no bar of its own."""
    if total == 0 or not _screen.acquire(blocking=False):
        yield lambda _: None
        return
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    try:
        with Progress(*columns, console=Console(stderr=True)) as display:
            task = display.add_task(description, total=total)
            yield lambda steps: display.advance(task, steps)
    finally:
        _screen.release()


def tracked(items: Iterable[Item], description: str, total: int) -> list[Item]:
    """All the `items`, gathered under a progress bar."""
    gathered = []
    with progress_bar(description, total) as advance:
        for item in items:
            gathered.append(item)
            advance(1)
    return gathered
