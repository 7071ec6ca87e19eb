"""Compare policies by playing many days."""

from collections.abc import Callable

import numpy as np

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.bound import least_costs
from slotcall.engines.theatre.budget import Budget
from slotcall.engines.theatre.desk import Desk
from slotcall.engines.theatre.lists import simulation as lists
from slotcall.engines.theatre.model import Floats, Theatre, build_theatre
from slotcall.engines.theatre.options import Policy, Progress, SimulationOptions
from slotcall.engines.theatre.playback import new_play, play_first_come
from slotcall.engines.theatre.problem import Schedule
from slotcall.engines.theatre.result import Simulation
from slotcall.engines.theatre.sampling import Stream
from slotcall.engines.theatre.situation import kept_to_plan
from slotcall.engines.theatre.tally import Played, played, standard_error


def simulate(
    schedule: Schedule, options: SimulationOptions, progress: Progress | None = None
) -> Simulation:
    budget, surgeries = Budget(np.inf, progress), schedule.to_come()
    theatre, play_days = build_theatre(schedule, surgeries), player(schedule, options)
    random = sampling.generator(options.seed, Stream.DAYS)
    is_quick = options.policy in (Policy.STATIC, Policy.FCFS) and not options.bound
    batch = 500 if is_quick else max(1, 100 // max(len(surgeries), 1))
    totals, bounds = [], []
    for done in range(0, options.days, batch):
        budget.report(done / options.days)
        chances = sampling.independent_chances(
            len(surgeries), min(batch, options.days - done), random
        )
        days = play_days(sampling.durations(theatre, chances))
        totals.append(np.column_stack([days.totals, _room_changes(theatre, days)]))
        if options.bound:
            bounds.append(least_costs(theatre, days))
    return _summary(theatre, options, np.vstack(totals), bounds, budget.elapsed)


def player(schedule: Schedule, options: SimulationOptions) -> Callable[[Floats], Played]:
    """What plays days whose lengths are [surgery, day]."""
    if options.policy is Policy.LISTS:
        return lists.player(schedule, options)
    surgeries = schedule.to_come()
    theatre = dispatched = build_theatre(schedule, surgeries)
    if options.policy is Policy.STATIC:
        typical = new_play(theatre, sampling.durations(theatre, np.full((len(surgeries), 1), 0.5)))
        dispatched = kept_to_plan(schedule, surgeries, theatre, typical)
    desk = Desk(schedule, surgeries, theatre, options)

    def play_days(durations: Floats) -> Played:
        play = new_play(theatre, durations)
        if desk.looks_ahead:
            desk.play_out(play)
        else:
            play_first_come(dispatched, play)
        return played(theatre, play)

    return play_days


def _room_changes(theatre: Theatre, days: Played) -> Floats:
    changes = np.zeros(len(days.room))
    for row in range(theatre.rooms + 1, len(theatre.opening)):
        own = theatre.surgeon_row == row
        rooms = np.take_along_axis(days.room[:, own], days.start[:, own].argsort(), axis=1)
        changes += (np.diff(rooms) != 0).sum(axis=1)
    return changes


def _summary(
    theatre: Theatre,
    options: SimulationOptions,
    totals: Floats,
    bounds: list[Floats],
    seconds: float,
) -> Simulation:
    cost, waiting, idle, overtime, patient_waiting, changes = totals.mean(axis=0).tolist()
    return Simulation(
        policy=options.policy,
        days=options.days,
        mean_cost=cost,
        standard_error=standard_error(totals[:, 0]),
        waiting_minutes=waiting,
        idle_minutes=idle,
        overtime_minutes=overtime,
        waiting_cost=max(cost - idle - theatre.overtime_cost * overtime, 0),
        overtime_cost=theatre.overtime_cost * overtime,
        bound=float(np.concatenate(bounds).mean()) if bounds else None,
        bound_standard_error=standard_error(np.concatenate(bounds)) if bounds else None,
        seconds=seconds,
        patient_waiting_minutes=patient_waiting,
        room_changes=changes,
    )
