"""Plan against the pooled rooms: anneal the surgeons' order, then polish their times."""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial

import numpy as np

from slotcall.engines.theatre.balanced import Lists, sor_index, times_on_means
from slotcall.engines.theatre.budget import Budget
from slotcall.engines.theatre.model import Floats, Singles, Theatre
from slotcall.engines.theatre.search import (
    BRING_FORWARD,
    PUT_BACK,
    SWAP,
    Draft,
    Moves,
    assess,
    improve,
)
from slotcall.engines.theatre.timing import break_ties, newsvendor_draft, polish

_MOVES_PER_PAIR = 24
_MOVES_AT_ONCE = 200
_EFFORT = 2_400_000
"""Moves times surgeries, over all runs: about two seconds."""
_MOST_RUNS, _FINALISTS = 8, 3
_HOT, _COLD = 0.08, 0.004
"""Temperatures, as shares of what one surgery's uncertainty costs."""
_HURRY_FROM, _ANNEAL_UNTIL, _POLISH_UNTIL = 0.45, 0.7, 0.88
"""Shares of the time limit."""
_STEPS = (4, 1.5, 0.5)


def plan_jointly(
    theatre: Theatre, durations: Singles, lists: Lists, budget: Budget, random: np.random.Generator
) -> Floats:
    """Each surgery's promised time. Small days afford several runs, which escape local optima."""
    drafts = [_first_draft(theatre, lists)]
    size = len(theatre.mean)
    if size - theatre.emergency.sum() > 1:
        runs = min(max(_EFFORT // (_MOVES_PER_PAIR * size**3), 1), _MOST_RUNS)
        for run in range(runs):
            drafts.append(deepcopy(drafts[0]))
            for done in _anneal(theatre, durations, drafts[-1], budget, random):
                budget.report(_POLISH_UNTIL * (run + done) / runs)
            if budget.exceeds(_HURRY_FROM):
                break
    drafts.sort(key=lambda draft: assess(theatre, durations, draft)[0])
    late, fewer = partial(budget.exceeds, _POLISH_UNTIL), durations[:, :1024].copy()
    rough = [(*polish(theatre, fewer, each, (4,), late), each) for each in drafts[:_FINALISTS]]
    _, times, best = min(rough, key=lambda finalist: finalist[0])
    _, times = polish(theatre, durations, Draft(best.order, times, False), _STEPS, late)
    return break_ties(theatre, durations, best.order, times)


def _first_draft(theatre: Theatre, lists: Lists) -> Draft:
    work = (theatre.mean + theatre.turnover).sum()
    hours = np.maximum(theatre.overtime_from - theatre.opening[: theatre.rooms], 1).sum()
    # Rough is enough: an idle minute rarely adds overtime at 65% load, and always at 115%.
    overtime_chance = float(np.interp(work / hours, (0.65, 1.15), (0, 1)))
    times = times_on_means(theatre, lists, sor_index(theatre, overtime_chance))
    return newsvendor_draft(theatre, theatre.promised(times).queue, overtime_chance)


def _anneal(
    theatre: Theatre, durations: Singles, draft: Draft, budget: Budget, random: np.random.Generator
) -> Iterator[float]:
    """Improve the draft in place, yielding the share done."""
    size = len(draft.order)
    # A day too large for a full run starts cooler, as it has no time to repair what heat undoes.
    afforded = min(_EFFORT / (_MOVES_PER_PAIR * size**3), 1)
    batches = max(round(afforded * _MOVES_PER_PAIR * size**2 / _MOVES_AT_ONCE), 4)
    scale = afforded * (1 + float((theatre.sd * np.sqrt(theatre.waiting_cost)).mean()))
    few, more = durations[:, :256].copy(), durations[:, :1024].copy()
    for batch in range(batches):
        if budget.exceeds(_ANNEAL_UNTIL):
            break
        done = max(batch / batches, (budget.spent - _HURRY_FROM) / (_ANNEAL_UNTIL - _HURRY_FROM))
        moves = _random_moves(theatre, scale * _HOT * (_COLD / _HOT) ** done, random)
        improve(theatre, few if done < 0.9 else more, draft, moves)
        yield done


def _random_moves(theatre: Theatre, temperature: float, random: np.random.Generator) -> Moves:
    """Emergencies stay in front. Among the rooms' first surgeries, order rarely matters."""
    size, fixed, count = len(theatre.mean), int(theatre.emergency.sum()), _MOVES_AT_ONCE
    later = max(fixed, min(theatre.rooms, size - 1)) if theatre.pooled else fixed
    ends = random.integers(later, size, count), random.integers(fixed, size, count)
    first, last = np.minimum(*ends), np.maximum(*ends)
    by_first = np.argsort(first, kind="stable")
    return Moves(
        kind=random.choice(np.array([SWAP, BRING_FORWARD, PUT_BACK]), count, p=[0.6, 0.2, 0.2]),
        first=first[by_first],
        last=last[by_first],
        shift=np.zeros(count),
        slack=random.exponential(temperature, count),
    )
