"""`slotcall solve theatre-plan`, `solve theatre-next` and `simulate theatre`."""

from typing import Annotated

import typer
from rich.table import Table

from slotcall.cli.files import File, TimeLimit, read_problem
from slotcall.cli.printing import AsJson, print_json, progress_bar, show, table
from slotcall.common.errors import validated
from slotcall.engines import theatre

Scenarios = Annotated[int, typer.Option(help="Scenarios for each look ahead.")]
RoundTo = Annotated[int | None, typer.Option(help="Promise multiples of so many minutes.")]
Method = Annotated[
    theatre.Method | None,
    typer.Option(help="Default: joint, or lists if the file has their rules."),
]
Policy = Annotated[
    theatre.Policy | None, typer.Option(help="Default: mpla, or lists if the file has their rules.")
]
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
    theatre.Reason.NOT_ITS_TURN: "another surgery goes before it",
    theatre.Reason.PATIENT_BUSY: "its patient is in another room",
    theatre.Reason.EQUIPMENT_BUSY: "its equipment is in use",
    theatre.Reason.NOT_DUE: "it is not due yet",
    theatre.Reason.CAN_WAIT: "it is an emergency that has a better place, in time",
}
_CAUSES = {
    theatre.Cause.EMERGENCY: "it is an emergency",
    theatre.Cause.OWN_ROOM_BEHIND: "its own room is behind",
    theatre.Cause.OWN_ROOM_CLOSES: "its own room closes too soon",
    theatre.Cause.OWN_ROOM_UNSUITABLE: "its list's room cannot take it",
    theatre.Cause.BETTER_ORDER: "the day goes better in this order",
}


def plan(
    file: File,
    method: Method = None,
    round_to: RoundTo = None,
    time_limit: TimeLimit = 5,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Promise each surgeon of a theatre day an arrival time."""
    day = read_problem(file, theatre.Day, "theatre-day.json")
    method = method or (theatre.Method.LISTS if day.list_rules else theatre.Method.JOINT)
    options = validated(
        theatre.PlanOptions, method=method, round_to=round_to, time_limit=time_limit, seed=seed
    )
    with progress_bar("Planning") as progress:
        result = theatre.plan(day, options, progress)
    if as_json:
        print_json(result)
    else:
        _print_plan(result)
        if day.has_lists and method is not theatre.Method.LISTS:
            show("To keep each surgeon's list together in one room, use --method lists.")


def next_surgery(
    file: File,
    policy: Policy = None,
    scenarios: Scenarios = 1024,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Choose the next surgery for a free operating room."""
    moment = read_problem(file, theatre.Moment, "theatre-moment.json")
    policy = policy or _usual_policy(moment)
    options = validated(theatre.DispatchOptions, policy=policy, scenarios=scenarios, seed=seed)
    result = theatre.recommend(moment, options)
    if as_json:
        print_json(result)
    else:
        _print_recommendation(result)


def simulate(
    file: File,
    policy: Policy = None,
    days: int = 1000,
    scenarios: Scenarios = 256,
    bound: Bound = False,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Play a planned theatre day many times under one policy."""
    schedule = read_problem(file, theatre.Schedule, "theatre-schedule.json")
    options = validated(
        theatre.SimulationOptions,
        policy=policy or _usual_policy(schedule),
        days=days,
        scenarios=scenarios,
        bound=bound,
        seed=seed,
    )
    with progress_bar("Simulating") as progress:
        result = theatre.simulate(schedule, options, progress)
    if as_json:
        print_json(result)
    else:
        _print_simulation(result)


def _usual_policy(day: theatre.Day) -> theatre.Policy:
    return theatre.Policy.LISTS if day.list_rules else theatre.Policy.MPLA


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
    by_lists = result.method is theatre.Method.LISTS
    rooms = [room.name for room in forecast.rooms]

    def place(each: theatre.SurgeryForecast) -> tuple[float, float]:
        if by_lists:
            return rooms.index(each.likely_room), each.start.p50
        return 0, result.arrivals.get(each.id, -1)

    for each in sorted(forecast.surgeries, key=place):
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
        *[_lists(forecast)] * by_lists,
        *(
            f"Warning: {each.id} has a {each.late_chance:.0%} chance of starting too late."
            for each in forecast.surgeries
            if (each.late_chance or 0) >= 0.01
        ),
        f"Expected minutes: {forecast.waiting_minutes:.0f} of waiting, "
        + f"{forecast.patient_waiting_minutes:.0f} of patients' waiting, " * by_lists
        + f"{forecast.idle_minutes:.0f} idle and {forecast.overtime_minutes:.0f} of overtime",
        f"Planning on mean durations would cost {result.cost_on_means:.1f}; "
        f"this saves {result.saving:.0%}",
        f"Expected cost {result.expected_cost:.1f}, by {result.method} in {result.seconds:.2f} s",
    )


def _lists(forecast: theatre.Forecast) -> Table:
    lists = table("The lists", "Surgeon", "Room", "Overruns", "At risk", "Spare minutes")
    for each in forecast.lists:
        risk = f"{each.overrun_chance:.0%}", ", ".join(each.at_risk), str(each.spare_minutes or "")
        lists.add_row(each.surgeon or "", each.room, *risk)
    return lists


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
    choice += f", as {_CAUSES[result.move.cause]}" if result.move else ""
    show(able, held, f"{choice}, by {result.policy} in {result.seconds * 1000:.0f} ms")


def _print_simulation(result: theatre.Simulation) -> None:
    parts = table("An average day", "Part", "Minutes", "Cost")
    who = "Surgeons and patients" if result.patient_waiting_minutes else "Surgeons"
    waiting = result.waiting_minutes + result.patient_waiting_minutes
    parts.add_row(f"{who} waiting", f"{waiting:.1f}", f"{result.waiting_cost:.1f}")
    parts.add_row("Rooms idle", f"{result.idle_minutes:.1f}", f"{result.idle_minutes:.1f}")
    parts.add_row("Overtime", f"{result.overtime_minutes:.1f}", f"{result.overtime_cost:.1f}")
    show(
        parts,
        f"Mean cost {result.mean_cost:.1f} (standard error {result.standard_error:.1f}) "
        f"over {result.days:,} days, by {result.policy} in {result.seconds:.2f} s",
    )
    if result.bound is not None:
        show(f"With every duration known in advance, it would be at least {result.bound:.1f}")
