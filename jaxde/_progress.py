"""Progress on standard error: a bar where one can be drawn, and else a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

_SECONDS_BETWEEN_LINES = 10

Show = Callable[[int, str], None]


@contextmanager
def progress_of(total: int | None, unit: str, shown: bool, done: int = 0) -> Iterator[Show]:
    """Gives a function to call with the count so far and a remark. `total` may be unknown."""
    if not shown:
        yield lambda count, remark: None
        return
    # Imported here, since most runs show nothing.
    from rich import progress
    from rich.console import Console

    def words(count: int, remark: str) -> str:
        counted = f"{count:,} {unit}" if total is None else f"{count:,} of {total:,} {unit}"
        return f"{counted}, {remark}" if remark else counted

    console = Console(stderr=True)
    if find_spec("ipywidgets") if console.is_jupyter else console.is_interactive:
        remaining = progress.TimeRemainingColumn(elapsed_when_finished=True)
        clock = progress.TimeElapsedColumn() if total is None else remaining
        columns = progress.BarColumn(20), progress.TextColumn("{task.description}"), clock
        with progress.Progress(
            *columns, console=console, redirect_stdout=False, transient=total is None
        ) as bar:
            task = bar.add_task(words(done, ""), total=total, completed=done)
            yield lambda *now: bar.update(task, completed=now[0], description=words(*now))
        return
    last_line, unsaid = time.monotonic(), ""

    def show(count: int, remark: str) -> None:
        nonlocal last_line, unsaid
        unsaid = words(count, remark)
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            print(unsaid, file=sys.stderr, flush=True)
            last_line, unsaid = time.monotonic(), ""

    yield show
    if unsaid:
        print(unsaid, file=sys.stderr, flush=True)
