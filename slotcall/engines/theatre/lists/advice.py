"""Put a moment to the desk, and word its answers as results."""

import time
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.lists.agenda import Facts
from slotcall.engines.theatre.lists.desk import Decision, Desk, Option
from slotcall.engines.theatre.lists.playing import play
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.options import DispatchOptions
from slotcall.engines.theatre.result import (
    Advice,
    Candidate,
    Cause,
    Costs,
    Forecast,
    Held,
    Move,
    Reason,
    Recommendation,
)
from slotcall.engines.theatre.summary import describe


def advise(moment: Moment, options: DispatchOptions) -> Advice:
    taken, now = moment.placed().values(), moment.now_minute
    free = [
        n for n, room in enumerate(moment.rooms) if room.name not in taken and room.is_open(now)
    ]
    asking = _Asking(moment, options)
    rooms = tuple(map(asking.recommendation, asking.decide(free)))
    sent = moment.sent | {each.next: each.room for each in rooms if each.next}
    return Advice(rooms, forecast(moment.model_copy(update={"sent": sent}), options))


def recommend(moment: Moment, options: DispatchOptions, room: int) -> Recommendation:
    asking = _Asking(moment, options)
    return asking.recommendation(next(asking.decide([room])))


def forecast(moment: Moment, options: DispatchOptions) -> Forecast:
    return _Asking(moment, options).forecast()


class _Asking:
    def __init__(self, moment: Moment, options: DispatchOptions) -> None:
        self._began, self._moment, self._options = time.perf_counter(), moment, options
        self._stranded, rooms = moment.stranded(), moment.placed()
        rooms |= {name: past.room for name, past in moment.ran.items()}
        known = {each.id for each in moment.to_come()}.difference(self._stranded) | rooms.keys()
        self._surgeries = [s for s in moment.surgeries if s.id in known and not s.cancelled]
        self._ids = [each.id for each in self._surgeries]
        self._desk = Desk(moment, self._surgeries, options)
        facts = self._facts = Facts.at_dawn(len(self._ids))._replace(now=float(moment.now_minute))
        for number, name in enumerate(self._ids):
            facts.room[number] = moment.room_names.index(rooms[name]) if name in rooms else -1
            facts.started[number] = moment.running.get(name, np.nan)
            if past := moment.ran.get(name):
                facts.started[number], facts.ended[number] = past.start_minute, past.end_minute

    def decide(self, rooms: list[int]) -> Iterator[Decision]:
        return self._desk.decide(self._facts._replace(room=self._facts.room.copy()), rooms)

    def recommendation(self, decision: Decision) -> Recommendation:
        candidates = tuple(map(self._candidate, decision.options))
        held = [Held(self._ids[number], reason) for number, reason in decision.held.items()]
        return Recommendation(
            policy=self._options.policy,
            room=self._moment.room_names[decision.room],
            next=candidates[0].id if candidates else None,
            candidates=candidates,
            held=(*held, *(Held(name, Reason.NO_ROOM) for name in self._stranded)),
            seconds=time.perf_counter() - self._began,
            move=self._move(decision) if candidates else None,
        )

    def forecast(self) -> Forecast:
        moment, queues = self._moment, self._desk.queues(self._facts)
        suite, facts, options = self._desk.suite, self._facts, self._options
        random = sampling.generator(options.seed, sampling.Stream.FORECAST)
        chances = sampling.even_chances(len(self._ids), options.scenarios, random)
        durations = self._desk.given(facts, sampling.durations(suite, chances).T, chances)
        outcome, live = play(suite, queues, durations), np.flatnonzero(np.isnan(facts.ended))
        outcome.room_end[outcome.room_end <= facts.now] = -np.inf
        surgeries = [self._surgeries[number] for number in live]
        played = outcome.played(queues, durations, live)
        return describe(moment, moment.arrivals, surgeries, played, self._began)

    def _candidate(self, option: Option) -> Candidate:
        number, costs = option.surgeries[0], asdict(_costs(option))
        return Candidate(**costs, id=self._ids[number], start_minute=_start(option, number))

    def _move(self, decision: Decision) -> Move | None:
        """Also where the queues had already been bent, as for a closed room."""
        chosen, staying, agenda = decision.options[0], decision.staying, self._desk.agenda
        number, room = chosen.surgeries[0], decision.room
        run = [n for n in self._facts.placed() if agenda.run[n] == agenda.run[number]]
        home = self._facts.room[run[-1]] if run else agenda.planned[number]
        if self._surgeries[number].emergency:
            cause = Cause.EMERGENCY
        elif home >= 0 and home != staying.queues.room[number]:
            is_suited = agenda.suits[number, home]
            cause = Cause.OWN_ROOM_CLOSES if is_suited else Cause.OWN_ROOM_UNSUITABLE
        elif chosen is staying:
            return None
        else:
            cause = Cause.BETTER_ORDER if home in (room, -1) else Cause.OWN_ROOM_BEHIND
        return Move(
            cause=cause,
            from_room=None if home in (room, -1) else self._moment.room_names[home],
            surgeries=tuple(self._ids[each] for each in chosen.surgeries),
            sooner_minutes=round(_start(staying, number) - _start(chosen, number), 2),
            staying=_costs(staying),
        )


def _costs(option: Option) -> Costs:
    cost, waiting, idle, overtime, fasting, _ = option.outcome.totals.mean(axis=0).round(2).tolist()
    return Costs(cost, waiting, idle, overtime, patient_waiting_minutes=fasting)


def _start(option: Option, number: int) -> float:
    return round(float(option.outcome.start[:, number].mean()), 2)
