"""`slotcall solve call`."""

from datetime import datetime

from slotcall.cli.files import File, TimeLimit, read_problem
from slotcall.cli.printing import AsJson, print_json, show, table
from slotcall.clock import short_date
from slotcall.engines import calls
from slotcall.errors import validated

_REASONS = {
    calls.Reason.NO_FIT: "no free time that they chose fits the visit",
    calls.Reason.OUTBID: "the times that they chose went to others",
}


def solve(
    file: File,
    method: calls.Method = calls.Method.OPTIMAL,
    time_limit: TimeLimit = 10,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Give a call's free slots to its bidders."""
    options = validated(calls.Options, method=method, time_limit=time_limit, seed=seed)
    result = calls.solve(read_problem(file, calls.CallProblem, "call.json"), options)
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
        left.add_row(bidder.patient, _REASONS[bidder.reason])
    free = table("Free afterwards", "Resource", "Time")
    for block in result.free:
        free.add_row(block.resource, _span(block.start, block.end))
    quality = "proven optimal" if result.proven_optimal else f"at most {result.bound} is possible"
    summary = f"Score {result.score} ({quality}), by {result.method} in {result.seconds:.2f} s"
    show(placed, left, free, summary)


def _span(start: datetime, end: datetime) -> str:
    return f"{short_date(start)}, {start:%H:%M} to {end.astimezone(start.tzinfo):%H:%M}"
