"""`slotcall solve call`."""

from datetime import datetime
from typing import Annotated

import typer

from slotcall.cli.files import File, read_problem
from slotcall.cli.printing import AsJson, print_json, show, table
from slotcall.common.clock import short_date
from slotcall.common.errors import validated
from slotcall.engines import calls

_REASONS = {
    None: "no time that they chose was free, or came free",
    calls.Rivals.MORE_URGENT: "their times went to more urgent patients",
    calls.Rivals.AS_URGENT: "a time of theirs went to an equally urgent patient",
    calls.Rivals.LESS_URGENT: "a time of theirs went to less urgent patients, for a better whole",
}


def solve(
    file: File,
    method: Annotated[calls.Method | None, typer.Option(show_default="optimal")] = None,
    aim: Annotated[
        calls.Aim | None,
        typer.Option(help="`days` is what a rolling round aims for.", show_default="score"),
    ] = None,
    chains: Annotated[
        bool | None,
        typer.Option(help="Let `optimal` give out the time that it vacates.", show_default="on"),
    ] = None,
    strict_priority: Annotated[
        bool | None, typer.Option(help="Serve each priority before the next.", show_default="off")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(help="Seconds that the search may take.", show_default="10")
    ] = None,
    seed: Annotated[int | None, typer.Option(show_default="0")] = None,
    as_json: AsJson = False,
) -> None:
    """Give a call's free slots to its bidders. Flags override the file's own options."""
    problem = read_problem(file, calls.CallProblem, "call.json")
    flags = {
        "method": method,
        "aim": aim,
        "chains": chains,
        "strict_priority": strict_priority,
        "time_limit": time_limit,
        "seed": seed,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    result = calls.solve(problem, validated(calls.Options, **dict(problem.options) | given))
    if as_json:
        print_json(result)
    else:
        _print_call(result)


def _print_call(result: calls.CallResult) -> None:
    placed = table("Placed", "Patient", "Resource", "Time", "Choice")
    for each in result.assignments:
        placed.add_row(each.patient, each.resource, _span(each.start, each.end), str(each.choice))
    left = table("Not placed", "Patient", "Why")
    for bidder in result.unassigned:
        left.add_row(bidder.patient, _REASONS[bidder.lost_to])
    free = table("Free afterwards", "Resource", "Time")
    for block in result.free:
        free.add_row(block.resource, _span(block.start, block.end))
    quality = "proven optimal" if result.proven_optimal else f"at most {result.bound} is possible"
    summary = f"Score {result.score} ({quality}), by {result.method} in {result.seconds:.2f} s"
    show(placed, left, free, summary)


def _span(start: datetime, end: datetime) -> str:
    return f"{short_date(start)}, {start:%H:%M} to {end.astimezone(start.tzinfo):%H:%M}"
