"""Run a planning method, and judge its plan on fresh scenarios."""

import time

import numpy as np

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.asb import plan_by_asb
from slotcall.engines.theatre.balanced import Lists, balance, rooms_of, times_on_means
from slotcall.engines.theatre.budget import Budget
from slotcall.engines.theatre.joint import plan_jointly
from slotcall.engines.theatre.lists import planner as whole_lists
from slotcall.engines.theatre.model import Floats, Indices, Theatre, build_theatre
from slotcall.engines.theatre.options import Method, PlanOptions, Progress
from slotcall.engines.theatre.playback import Play, new_play, play_first_come
from slotcall.engines.theatre.problem import Day
from slotcall.engines.theatre.result import Plan
from slotcall.engines.theatre.sampling import Stream
from slotcall.engines.theatre.summary import describe
from slotcall.engines.theatre.tally import played, standard_error, tally

_SEARCH_SCENARIOS = 2048


def plan(day: Day, options: PlanOptions, progress: Progress | None = None) -> Plan:
    budget = Budget(options.time_limit, progress)
    if options.method is Method.LISTS:
        return whole_lists.plan(day, options, budget)
    surgeries = day.to_come()
    theatre = build_theatre(day, surgeries)
    lists, fresh = balance(theatre), sampling.fresh_durations(theatre, options.seed)
    cost_on_means = _cost_on_means(day, theatre, lists, fresh, options)
    times, rooms = _search(theatre, lists, options, budget)
    times = _promises(day, times, options)
    theatre, began = theatre.promised(times), time.perf_counter()
    if rooms is None:
        rooms = _played(theatre, theatre.mean[:, None]).room[0]
    promised = zip(surgeries, times.tolist(), strict=True)
    arrivals = {surgery.id: minute for surgery, minute in promised if not surgery.emergency}
    play = _played(theatre, fresh)
    forecast = describe(day, arrivals, surgeries, played(theatre, play), began)
    return Plan(
        method=options.method,
        arrivals=arrivals,
        planned_rooms={
            s.id: day.rooms[room].name for s, room in zip(surgeries, rooms, strict=True)
        },
        expected_cost=forecast.expected_cost,
        standard_error=round(standard_error(tally(theatre, play)[:, 0]), 2),
        cost_on_means=cost_on_means,
        saving=round(1 - forecast.expected_cost / cost_on_means, 4) if cost_on_means else 0.0,
        forecast=forecast,
        hurried=budget.hurried,
        seconds=budget.elapsed,
    )


def _cost_on_means(
    day: Day, theatre: Theatre, lists: Lists, fresh: Floats, options: PlanOptions
) -> float:
    """That plan may keep its rooms or pool them, whichever costs less, so no saving is inflated."""
    times = _promises(day, times_on_means(theatre, lists, theatre.waiting_cost), options)
    pooled = theatre.promised(times)
    ways = pooled, pooled.confined(rooms_of(theatre, lists))
    return round(min(float(tally(way, _played(way, fresh))[:, 0].mean()) for way in ways), 2)


def _search(
    theatre: Theatre, lists: Lists, options: PlanOptions, budget: Budget
) -> tuple[Floats, Indices | None]:
    random = sampling.generator(options.seed, Stream.SEARCH)
    chances = sampling.even_chances(len(theatre.mean), _SEARCH_SCENARIOS, random)
    durations = sampling.durations(theatre, chances).astype(np.float32)
    if options.method is Method.ASB or not len(theatre.mean):
        return plan_by_asb(theatre, durations, lists, budget)
    random = sampling.generator(options.seed, Stream.MOVES)
    return plan_jointly(theatre, durations, lists, budget, random), None


def _played(theatre: Theatre, durations: Floats) -> Play:
    play = new_play(theatre, durations)
    play_first_come(theatre, play)
    return play


def _promises(day: Day, times: Floats, options: PlanOptions) -> Floats:
    """On the grid, not before a late surgeon comes, within the session and while a room is open."""
    step, earliest = options.round_to or 0.01, day.earliest_starts()
    first = np.array([earliest[surgery.id] for surgery in day.to_come()])
    closes = [max(room.closes for room in day.open_rooms(s, earliest[s.id])) for s in day.to_come()]
    last = np.minimum(np.array(closes) - 0.01, day.session_minutes)
    steps = np.maximum(np.round(times / step), np.ceil(np.round(first / step, 6)))
    steps = np.minimum(steps, np.floor(np.round(last / step, 6)))
    promises: Floats = np.maximum(steps * step, 0).round(2)
    return promises
