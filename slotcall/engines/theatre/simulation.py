"""Compare policies by playing many days."""

import numpy as np

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.bound import OPENING_MINUTES, least_costs
from slotcall.engines.theatre.budget import Budget
from slotcall.engines.theatre.lookahead import weigh
from slotcall.engines.theatre.model import LONG_AGO, Floats, Indices, Theatre, build_theatre
from slotcall.engines.theatre.options import Policy, Progress, SimulationOptions
from slotcall.engines.theatre.playback import (
    MAY_GO,
    Play,
    begin,
    new_play,
    next_decision,
    play_first_come,
)
from slotcall.engines.theatre.problem import Schedule
from slotcall.engines.theatre.result import Simulation
from slotcall.engines.theatre.sampling import Stream
from slotcall.engines.theatre.situation import kept_to_plan, state_with
from slotcall.engines.theatre.tally import standard_error, tally


def simulate(
    schedule: Schedule, options: SimulationOptions, progress: Progress | None = None
) -> Simulation:
    budget = Budget(np.inf, progress)
    surgeries = schedule.to_come()
    theatre = dispatched = build_theatre(schedule, surgeries)
    if options.policy is Policy.STATIC:
        typical = new_play(theatre, sampling.durations(theatre, np.full((len(surgeries), 1), 0.5)))
        dispatched = kept_to_plan(schedule, surgeries, theatre, typical)
    desk = _Desk(theatre, options) if options.policy in (Policy.OPLA, Policy.MPLA) else None
    random = sampling.generator(options.seed, Stream.DAYS)
    batch = max(1, 100 // max(len(surgeries), 1)) if desk or options.bound else 500
    totals, bounds = [], []
    for done in range(0, options.days, batch):
        budget.report(done / options.days)
        chances = sampling.independent_chances(
            len(surgeries), min(batch, options.days - done), random
        )
        play = new_play(theatre, sampling.durations(theatre, chances))
        if desk:
            desk.play_out(play)
        else:
            play_first_come(dispatched, play)
        totals.append(tally(theatre, play))
        if options.bound:
            bounds.append(least_costs(theatre, play))
    return _summary(theatre, options, np.vstack(totals), bounds, budget.elapsed)


def _summary(
    theatre: Theatre,
    options: SimulationOptions,
    totals: Floats,
    bounds: list[Floats],
    seconds: float,
) -> Simulation:
    cost, waiting, idle, overtime = totals.mean(axis=0).tolist()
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
    )


class _Desk:
    """Looks ahead at each decision, knowing of a running surgery only when it started."""

    def __init__(self, theatre: Theatre, options: SimulationOptions) -> None:
        self._theatre, self._policy = theatre, options.policy
        random = sampling.generator(options.seed, Stream.LOOK_AHEAD)
        self._chances = sampling.even_chances(len(theatre.mean), options.scenarios, random)
        self._durations = sampling.durations(theatre, self._chances).astype(np.float32)

    def play_out(self, play: Play) -> None:
        theatre = self._theatre
        verdicts = np.zeros(len(theatre.queue), np.intp)
        for day in range(len(play.clock)):
            for _ in theatre.queue:
                room, surgery = next_decision(theatre, play, day, verdicts)
                able = theatre.queue[verdicts[theatre.queue] == MAY_GO]
                # On the paper's day, those who are due at the opening start at once.
                opening = max(play.clock[day], theatre.arrival[surgery]) < OPENING_MINUTES
                if len(able) > 1 and not (opening and theatre.pooled):
                    surgery = self._choose(play, day, room, able)
                begin(theatre, play, day, surgery, room)

    def _choose(self, play: Play, day: int, room: int, able: Indices) -> int:
        now, rooms, starts = float(play.clock[day]), play.room[day], play.start[day]
        theatre = self._theatre._replace(now=now)
        running = np.flatnonzero((rooms >= 0) & (starts + play.duration[day] > now))
        minutes = sampling.durations_past(theatre, running, now - starts[running], self._chances)
        known = np.maximum(play.free[day], now - theatre.turnover)
        known[theatre.rooms :] = LONG_AGO
        state = state_with(theatre, known, running, rooms[running], starts[running, None] + minutes)
        waiting = theatre.queue[rooms[theatre.queue] < 0]
        totals = weigh(
            theatre, state, self._durations, waiting, able, room, self._policy, only_best=True
        )
        return int(able[totals[:, 0].argmin()])
