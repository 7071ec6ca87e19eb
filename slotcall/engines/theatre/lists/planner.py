"""Plan whole lists: the rooms and the order, and then the times. Fresh scenarios judge it."""

import time
from collections.abc import Sequence

import numpy as np
from scipy import special

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.budget import Budget
from slotcall.engines.theatre.lists import rules
from slotcall.engines.theatre.lists.annealing import Judge, anneal
from slotcall.engines.theatre.lists.brief import Brief, build_brief, first_line
from slotcall.engines.theatre.lists.playing import COST, Outcome, blank, play
from slotcall.engines.theatre.lists.polishing import polish
from slotcall.engines.theatre.lists.rules import ImpossibleList
from slotcall.engines.theatre.lists.suite import Queues, Suite, as_planned, build_suite
from slotcall.engines.theatre.lists.timing import Timing
from slotcall.engines.theatre.model import Floats, Indices
from slotcall.engines.theatre.options import PlanOptions
from slotcall.engines.theatre.problem import Day, Surgery
from slotcall.engines.theatre.result import ON_TIME_MINUTES, Plan
from slotcall.engines.theatre.sampling import Stream
from slotcall.engines.theatre.summary import describe
from slotcall.engines.theatre.tally import standard_error

_SCENARIOS, _ALONE, _TOGETHER = 1024, 256, 48
_MOVES_A_SURGERY, _MOST_MOVES, _BATCHES = 3500, 600_000, 40
_STEPS_TOGETHER, _MOST_STEPS_TOGETHER = 7_500_000, 12_000_000
"""Moves times surgeries times scenarios, for every eight rooms and at most."""
_HOT, _WARM, _COLD = 1.0, 0.3, 0.01
"""Temperatures, as shares of the mean standard deviation."""
_ANNEAL_UNTIL, _TOGETHER_UNTIL = 0.45, 0.75
"""Shares of the time limit."""
_DOWNSTREAM = 0.5
"""What an idle minute costs later, by delaying those behind it."""


def plan(day: Day, options: PlanOptions, budget: Budget) -> Plan:
    rules.require_possible(day)
    surgeries = day.to_come()
    suite = build_suite(day, surgeries)
    brief = build_brief(day, surgeries, suite, options.round_to or 1)
    queues = _Search(suite, brief, options.seed, budget).run()
    began, fresh = time.perf_counter(), sampling.fresh_durations(suite, options.seed).T.copy()
    outcome = play(suite, queues, fresh)
    _require_kept(day, surgeries, brief, queues, outcome)
    promises = zip(surgeries, queues.promise.round(2).tolist(), strict=True)
    arrivals = {surgery.id: minute for surgery, minute in promises if not surgery.emergency}
    played = outcome.played(queues, fresh, np.arange(len(surgeries)))
    forecast = describe(day, arrivals, surgeries, played, began)
    on_means = play(suite, _on_means(suite, brief), fresh).totals[:, COST].mean().round(2)
    return Plan(
        method=options.method,
        arrivals=arrivals,
        planned_rooms={s.id: day.rooms[queues.room[n]].name for n, s in enumerate(surgeries)},
        expected_cost=forecast.expected_cost,
        standard_error=round(standard_error(outcome.totals[:, COST]), 2),
        cost_on_means=float(on_means),
        saving=round(1 - forecast.expected_cost / float(on_means), 4) if on_means else 0.0,
        forecast=forecast,
        hurried=budget.hurried,
        seconds=budget.elapsed,
    )


class _Search:
    def __init__(self, suite: Suite, brief: Brief, seed: int, budget: Budget) -> None:
        self._suite, self._brief, self._budget, size = suite, brief, budget, len(suite.mean)
        chances = sampling.even_chances(size, _SCENARIOS, sampling.generator(seed, Stream.SEARCH))
        self._durations = sampling.durations(suite, chances)
        self._random = sampling.generator(seed, Stream.MOVES)
        parts, patients = len(set(brief.part[:size])), len(set(suite.patient))
        self._rooms_share = bool(
            suite.beds or suite.needs.size or patients < size or parts > len(set(suite.surgeon))
        )

    def run(self) -> Queues:
        suite, size = self._suite, len(self._suite.mean)
        line = first_line(suite, self._brief, as_told=True)
        if size:
            moves = min(_MOVES_A_SURGERY * size, 40 * size**3, _MOST_MOVES)
            self._anneal(line, self._judge(_ALONE), moves, _HOT, _ANNEAL_UNTIL)
        if self._rooms_share:
            steps = min(_STEPS_TOGETHER * max(len(suite.opens) / 8, 1), _MOST_STEPS_TOGETHER)
            moves = min(int(steps / size / _TOGETHER), 40 * size**3)
            self._anneal(line, self._judge(_ALONE, _TOGETHER), moves, _WARM, _TOGETHER_UNTIL)
        return self._timed(line)

    def _anneal(self, line: Indices, judge: Judge, moves: int, heat: float, until: float) -> None:
        """It ends with the best line that it has seen between batches."""
        suite, brief, batch = self._suite, self._brief, moves // _BATCHES + 1
        best, least = line.copy(), _assess(suite, brief, judge, line)
        scale, began = 1 + suite.sd.mean(), min(self._budget.spent, until / 2)
        for number in range(_BATCHES):
            if self._budget.exceeds(until):
                break
            done = max(number / _BATCHES, 2 * (self._budget.spent - began) / (until - began) - 1)
            self._budget.hurried |= done > number / _BATCHES
            slacks = self._random.exponential(scale * heat * (_COLD / heat) ** done, batch)
            price = anneal(suite, brief, judge, line, self._random.random((batch, 4)), slacks)
            if price < least:
                best, least = line.copy(), price
        line[:] = best

    def _timed(self, line: Indices) -> Queues:
        """Where rooms share things, a promise follows from when all that it needs is free."""
        suite, judge = self._suite, self._judge(_SCENARIOS)
        durations, queues = self._durations.T.copy(), judge.queues
        _assess(suite, self._brief, judge, line)
        order = queues.order.copy()
        for _ in range(6 * self._rooms_share):
            ready = play(suite, queues._replace(order=order), durations[:_ALONE]).ready
            judge.timing.ready[:] = ready.mean(axis=0), ready.std(axis=0)
            _assess(suite, self._brief, judge, line)
        is_set = judge.timing.is_set
        polish(suite, self._brief, queues, is_set, durations, self._rooms_share, self._budget)
        return queues

    def _judge(self, alone: int, together: int = 0) -> Judge:
        return _judge(self._suite, self._durations[:, :alone], self._durations[:, :together])


def _judge(suite: Suite, alone: Floats, together: Floats) -> Judge:
    """Each promise starts at the newsvendor's quantile. A late one for a list's later surgery
    keeps its surgeon waiting too, so only the patient's waiting argues for that."""
    size, surgeon, patient = len(suite.mean), suite.waiting_cost, suite.patient_cost
    early = np.array([surgeon + patient, np.full(size, patient)])
    late = 1 + _DOWNSTREAM + np.array([np.zeros(size), surgeon])
    deviations = special.ndtri(np.clip(early / (early + late), 0.1, 0.9))
    promise, lanes = np.zeros(size), np.zeros((2, alone.shape[1]), np.float32)
    timing = Timing(promise, np.zeros(size, bool), deviations, np.full((2, size), np.nan), lanes)
    queues = as_planned(np.arange(size), np.zeros(size, np.intp), promise)
    singles = np.array(alone, np.float32, order="C")
    return Judge(singles, together.T.copy(), timing, queues, blank(suite, together.shape[1]))


def _assess(suite: Suite, brief: Brief, judge: Judge, line: Indices) -> float:
    return anneal(suite, brief, judge, line, np.zeros((0, 4)), np.zeros(0))


def _on_means(suite: Suite, brief: Brief) -> Queues:
    """A careful desk's plan: the first draft, with times that add up the mean lengths."""
    brief = brief._replace(told=np.full(len(suite.mean), np.nan))
    judge = _judge(suite, suite.mean[:, None], np.zeros((len(suite.mean), 0)))
    _assess(suite, brief, judge, first_line(suite, brief, as_told=False))
    return judge.queues


def _require_kept(
    day: Day, surgeries: Sequence[Surgery], brief: Brief, queues: Queues, outcome: Outcome
) -> None:
    """What no line could mend."""
    order = [number for number in queues.order.tolist() if not surgeries[number].emergency]
    soonest = np.quantile(outcome.start, 0.1, axis=0)
    for place, number in enumerate(order):
        surgery, room, promise = surgeries[number], queues.room[number], queues.promise[number]
        in_room = [each for each in order[:place] if queues.room[each] == room]
        own = [n for n in order[:place] if surgeries[n].surgeon_key == surgery.surgeon_key]
        parts: dict[str, str | float] = {"surgery": surgery.id, "room": day.rooms[room].name}
        if promise >= brief.closes[room]:
            raise ImpossibleList(
                "{surgery} could not start before {room} closes at {minute}. Move it to another "
                "day, or keep a room open.",
                **parts,
                minute=brief.closes[room],
            )
        if other := next((surgeries[n] for n in in_room + own if brief.before[number, n]), None):
            raise ImpossibleList(
                "No order lets {surgery} go before {surgery2}, and keeps the lists' other rules.",
                **parts,
                surgery2=other.id,
            )
        is_late = soonest[number] > promise + ON_TIME_MINUTES
        if surgery.fixed_minute is not None and is_late:
            ahead = [surgeries[each].id for each in in_room or own]
            cause = "{surgery2} must go before it" if ahead else "what it needs will be in use"
            raise ImpossibleList(
                "{surgery} cannot start at {minute}: " + cause + ".",
                **parts | ({"surgery2": ahead[-1]} if ahead else {}),
                minute=promise,
            )
