"""`slotcall solve theatre-plan`, `solve theatre-next` and `simulate theatre`."""

from typing import Annotated

import typer

from slotcall.cli.files import File, TimeLimit, read_problem
from slotcall.cli.printing import AsJson, print_json, progress_bar, show, table
from slotcall.common.errors import validated
from slotcall.engines import theatre

Scenarios = Annotated[int, typer.Option(help="Scenarios for each look ahead.")]
RoundTo = Annotated[int | None, typer.Option(help="Promise multiples of so many minutes.")]
Bound = Annotated[
    bool, typer.Option("--bound", help="Add the perfect-information lower bound; for small days.")
]

_REASONS = {
    theatre.Reason.UNSUITABLE_ROOM: "it needs another room",
    theatre.Reason.PLANNED_ELSEWHERE: "it is planned for another room",
    theatre.Reason.SURGEON_BUSY: "its surgeon has a surgery in another room",
    theatre.Reason.ROOM_CLOSING: "the room closes before it would end",
    theatre.Reason.EMERGENCY_FIRST: "an emergency goes first",
    theatre.Reason.NO_ROOM: "no room can take it: those that suit it are closed",
}


def plan(
    file: File,
    method: theatre.Method = theatre.Method.JOINT,
    round_to: RoundTo = None,
    time_limit: TimeLimit = 5,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Promise each surgeon of a theatre day an arrival time."""
    options = validated(
        theatre.PlanOptions, method=method, round_to=round_to, time_limit=time_limit, seed=seed
    )
    day = read_problem(file, theatre.Day, "theatre-day.json")
    with progress_bar("Planning") as progress:
        result = theatre.plan(day, options, progress)
    if as_json:
        print_json(result)
    else:
        _print_plan(result)


def next_surgery(
    file: File,
    policy: theatre.Policy = theatre.Policy.MPLA,
    scenarios: Scenarios = 1024,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Choose the next surgery for a free operating room."""
    options = validated(theatre.DispatchOptions, policy=policy, scenarios=scenarios, seed=seed)
    result = theatre.recommend(read_problem(file, theatre.Moment, "theatre-moment.json"), options)
    if as_json:
        print_json(result)
    else:
        _print_recommendation(result)


def simulate(
    file: File,
    policy: theatre.Policy = theatre.Policy.MPLA,
    days: int = 1000,
    scenarios: Scenarios = 256,
    bound: Bound = False,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Play a planned theatre day many times under one policy."""
    options = validated(
        theatre.SimulationOptions,
        policy=policy,
        days=days,
        scenarios=scenarios,
        bound=bound,
        seed=seed,
    )
    schedule = read_problem(file, theatre.Schedule, "theatre-schedule.json")
    with progress_bar("Simulating") as progress:
        result = theatre.simulate(schedule, options, progress)
    if as_json:
        print_json(result)
    else:
        _print_simulation(result)


def _print_plan(result: theatre.Plan) -> None:
    forecast = result.forecast
    times = table(
        "In minutes from the session's start",
        "Surgery",
        "Promise",
        "Room",
        "Starts (80%)",
        "Ends (80%)",
        "On time",
    )
    for each in sorted(forecast.surgeries, key=lambda each: result.arrivals.get(each.id, -1)):
        times.add_row(
            each.id,
            f"{result.arrivals[each.id]:.0f}" if each.id in result.arrivals else "emergency",
            result.planned_rooms[each.id],
            f"{each.start.p10:.0f} to {each.start.p90:.0f}",
            f"{each.end.p10:.0f} to {each.end.p90:.0f}",
            "" if each.on_time_chance is None else f"{each.on_time_chance:.0%}",
        )
    show(
        times,
        f"Expected minutes: {forecast.waiting_minutes:.0f} of waiting, "
        f"{forecast.idle_minutes:.0f} idle and {forecast.overtime_minutes:.0f} of overtime",
        f"Planning on mean durations would cost {result.cost_on_means:.1f}; "
        f"this saves {result.saving:.0%}",
        f"Expected cost {result.expected_cost:.1f}, by {result.method} in {result.seconds:.2f} s",
    )


def _print_recommendation(result: theatre.Recommendation) -> None:
    able = table(
        "Could go next", "Surgery", "Starts", "Expected cost", "Waiting", "Idle", "Overtime"
    )
    for each in result.candidates:
        minutes = (
            f"{part:.0f}"
            for part in (each.waiting_minutes, each.idle_minutes, each.overtime_minutes)
        )
        able.add_row(each.id, f"{each.start_minute:.0f}", f"{each.expected_cost:.1f}", *minutes)
    held = table("Cannot go now", "Surgery", "Why")
    for surgery in result.held:
        held.add_row(surgery.id, _REASONS[surgery.reason])
    choice = f"Next in room {result.room}: {result.next or 'nothing for now'}"
    show(able, held, f"{choice}, by {result.policy} in {result.seconds * 1000:.0f} ms")


def _print_simulation(result: theatre.Simulation) -> None:
    parts = table("An average day", "Part", "Minutes", "Cost")
    parts.add_row("Surgeons waiting", f"{result.waiting_minutes:.1f}", f"{result.waiting_cost:.1f}")
    parts.add_row("Rooms idle", f"{result.idle_minutes:.1f}", f"{result.idle_minutes:.1f}")
    parts.add_row("Overtime", f"{result.overtime_minutes:.1f}", f"{result.overtime_cost:.1f}")
    show(
        parts,
        f"Mean cost {result.mean_cost:.1f} (standard error {result.standard_error:.1f}) "
        f"over {result.days:,} days, by {result.policy} in {result.seconds:.2f} s",
    )
    if result.bound is not None:
        show(f"With every duration known in advance, it would be at least {result.bound:.1f}")
