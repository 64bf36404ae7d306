"""Results and progress on the terminal."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import click

from waves.output.summary import Section, printable
from waves.results import Result

# Runs shorter than this many seconds show no progress bar.
_PATIENCE = 1.5


def show_json(content: Any) -> None:
    click.echo(json.dumps(content, allow_nan=False))


def show(result: Result, as_json: bool) -> None:
    if as_json:
        show_json(result.to_dict())
    else:
        click.echo(printable(f"{result.model.name} on a {result.model.space}"))
        show_sections(result._sections())
    for note in result.notes:
        click.echo(f"\nNote: {printable(note)}", err=as_json)


def show_sections(sections: list[Section]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    # Into a pipe or a file, lines are not folded.
    console = Console(width=None if sys.stdout.isatty() else 10_000, highlight=False)
    for title, header, rows in sections:
        table = Table(box=None, show_header=bool(header), padding=(0, 1))
        for name in header or ["", ""]:
            table.add_column(Text(name), overflow="fold")
        for row in rows:
            table.add_row(*map(Text, row))
        with console.capture() as captured:
            console.print(table)
        lines = [line.rstrip() for line in captured.get().splitlines()]
        click.echo("\n".join([f"\n{title}"] * bool(title) + lines))


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """A function to call with the share that is done. The bar goes to standard error, once the run proves long."""
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    task = bar.add_task(description, total=1.0)
    due = time.monotonic() + _PATIENCE

    def report(share: float) -> None:
        nonlocal due
        if time.monotonic() > due:
            bar.start()
            bar.update(task, completed=share)
            due = time.monotonic() + 0.1

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
