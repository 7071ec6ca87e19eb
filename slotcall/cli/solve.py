"""`slotcall solve`: run an engine on a file, with no database."""

from datetime import datetime
from typing import Annotated

import typer
from pydantic_core import to_json
from rich import box
from rich.console import Console
from rich.table import Table

from slotcall.cli.files import read_problem
from slotcall.clock import short_date
from slotcall.engines import calls
from slotcall.errors import validated

app = typer.Typer(help="Run an engine on a file.", no_args_is_help=True)

File = Annotated[str, typer.Argument(help="A JSON file, - for standard input, or: example")]

_REASONS = {
    calls.Reason.NO_FIT: "no free time that they chose fits the visit",
    calls.Reason.OUTBID: "the times that they chose went to others",
}


@app.command()
def call(
    file: File,
    method: calls.Method = calls.Method.OPTIMAL,
    time_limit: Annotated[float, typer.Option(help="Seconds that the search may take.")] = 10,
    seed: int = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Give a call's free slots to its bidders."""
    options = validated(calls.Options, method=method, time_limit=time_limit, seed=seed)
    result = calls.solve(read_problem(file, calls.CallProblem, "call.json"), options)
    if as_json:
        typer.echo(to_json(result, indent=2))
    else:
        _print_call(result)


def _print_call(result: calls.CallResult) -> None:
    console = Console(markup=False, emoji=False, highlight=False)  # Names are text, not markup.
    placed = _table("Placed", "Patient", "Resource", "Time", "Choice")
    for each in result.assignments:
        placed.add_row(each.patient, each.resource, _span(each.start, each.end), str(each.choice))
    left = _table("Not placed", "Patient", "Why")
    for bidder in result.unassigned:
        left.add_row(bidder.patient, _REASONS[bidder.reason])
    free = _table("Free afterwards", "Resource", "Time")
    for block in result.free:
        free.add_row(block.resource, _span(block.start, block.end))
    for table in (placed, left, free):
        if table.row_count:
            console.print(table)
    quality = "proven optimal" if result.proven_optimal else f"at most {result.bound} is possible"
    console.print(f"Score {result.score} ({quality}), by {result.method} in {result.seconds:.2f} s")


def _table(title: str, *headings: str) -> Table:
    return Table(*headings, title=title, title_justify="left", box=box.SIMPLE_HEAD)


def _span(start: datetime, end: datetime) -> str:
    return f"{short_date(start)}, {start:%H:%M} to {end.astimezone(start.tzinfo):%H:%M}"
