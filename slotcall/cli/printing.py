"""How the engines' commands print: results on standard output, progress on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer
from pydantic_core import to_json
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")]


def print_json(result: object) -> None:
    typer.echo(to_json(result, indent=2))


def table(title: str, *headings: str) -> Table:
    return Table(*headings, title=title, title_justify="left", box=box.SIMPLE_HEAD)


def show(*parts: Table | str) -> None:
    """Print lines, and the tables that have rows."""
    console = Console(markup=False, emoji=False, highlight=False)  # Names are text, not markup.
    for part in parts:
        if isinstance(part, str) or part.row_count:
            console.print(part)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. Only a terminal shows the bar."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(description, total=1)
        yield lambda done: progress.update(task, completed=done)
