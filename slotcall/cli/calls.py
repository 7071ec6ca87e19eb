"""`slotcall solve call` and `slotcall simulate calls`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from slotcall.cli.files import File, read_problem
from slotcall.cli.printing import AsJson, print_json, progress_bar, show, table
from slotcall.common.clock import short_date
from slotcall.common.errors import validated
from slotcall.engines import calls
from slotcall.testing.simulation.world import Assumptions

if TYPE_CHECKING:
    from slotcall.testing.simulation.playing import Comparison

_USUAL = Assumptions()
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


def simulate(
    weeks: Annotated[int, typer.Option(help="The diary is full for three more.")] = _USUAL.weeks,
    scanners: Annotated[int, typer.Option(help="Each has 16 slots a weekday.")] = _USUAL.scanners,
    waiting: Annotated[int, typer.Option(help="Patients with no time yet.")] = _USUAL.waiting,
    cancel: Annotated[float, typer.Option(help="The share of visits cancelled.")] = _USUAL.cancel,
    available: Annotated[
        float, typer.Option(help="The share of half-days on which a patient could come.")
    ] = _USUAL.available,
    opens: Annotated[
        float, typer.Option(help="The mean chance that a message is opened.")
    ] = _USUAL.opens,
    keeps: Annotated[
        float, typer.Option(help="The share of patients who let their answer be kept.")
    ] = _USUAL.keeps,
    notice_hours: Annotated[
        float, typer.Option(help="The median notice that a patient needs.")
    ] = _USUAL.notice_hours,
    reply_minutes: Annotated[
        float, typer.Option(help="The median time until a message is opened.")
    ] = _USUAL.reply_minutes,
    runs: int = 1,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Play weeks of cancellations: rolling calls beside first-to-accept rules."""
    from slotcall.testing.simulation import playing

    size = {"weeks": weeks, "scanners": scanners, "waiting": waiting}
    shares = {"cancel": cancel, "available": available, "opens": opens, "keeps": keeps}
    times = {"notice_hours": notice_hours, "reply_minutes": reply_minutes}
    assumed = validated(Assumptions, **size, **shares, **times)
    with progress_bar("Simulating") as progress:
        result = playing.compare(assumed, validated(playing.Runs, runs=runs, seed=seed), progress)
    (print_json if as_json else _print_comparison)(result)


def _print_comparison(result: "Comparison") -> None:
    assumed = result.assumptions
    rows = table("Simulated, not measured", "", *(each.policy for each in result.policies))
    rows.columns[0].no_wrap = True
    for label, name, form in (
        ("Slots cancelled", "slots_cancelled", ".0f"),
        ("Refilled", "refilled", ".0%"),
        ("  at under a day's notice", "refilled_at_short_notice", ".0%"),
        ("Patients helped", "patients_helped", ".0f"),
        ("Priority × days gained", "priority_days", ",.0f"),
        ("Messages per patient helped", "messages_per_patient_helped", ".1f"),
        ("Most asked in a week", "most_asked_in_a_week", "d"),
        ("Unsuitable times given", "unsuitable_times", "d"),
    ):
        values = (getattr(each, name) for each in result.policies)
        rows.add_row(label, *("n/a" if value is None else format(value, form) for value in values))
    show(
        rows,
        f"Weeks: {assumed.weeks}. Scanners: {assumed.scanners}. Waiting: {assumed.waiting}. "
        f"Runs: {result.runs}, from seed {result.seed}.",
        f"These habits are assumptions: {assumed.cancel:.0%} of visits are cancelled. A patient "
        f"could come on {assumed.available:.0%} of half-days, and typically needs "
        f"{assumed.notice_hours:g} hours' notice. {assumed.opens:.0%} of messages are opened, "
        f"typically after {assumed.reply_minutes:g} minutes. {assumed.keeps:.0%} of patients let "
        "their answer be kept. Nobody tires of messages, and no new referrals arrive.",
    )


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
