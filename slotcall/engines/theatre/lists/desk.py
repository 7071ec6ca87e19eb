"""What each free room takes next. The simulator and the live desk both ask here.

A room takes the next surgery of its queue. Anything else is a move, which is played out beside
the plan on the same scenarios, and is made only if it clearly pays.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.lists import rules, sessions
from slotcall.engines.theatre.lists.agenda import (
    BREAK_A_LIST,
    MOVE_A_LIST,
    REORDER_A_LIST,
    Agenda,
    Facts,
)
from slotcall.engines.theatre.lists.emergencies import fit_in
from slotcall.engines.theatre.lists.playing import HARM, Outcome, clear_of, play
from slotcall.engines.theatre.lists.suite import Queues, build_suite
from slotcall.engines.theatre.model import Floats
from slotcall.engines.theatre.options import DispatchOptions, SimulationOptions
from slotcall.engines.theatre.problem import Schedule, Surgery
from slotcall.engines.theatre.result import Reason

_SENT_AHEAD = 60
"""Minutes. A surgery that was sent sooner would only keep its room from an emergency."""
_LITTLE_HARM = 100
"""A runner-up that would do more, as to an emergency, is not shown."""
_LEAST_SOONER, _MOST_FROM_HERE, _MOST_FROM_ELSEWHERE = 10, 2, 4


class Option(NamedTuple):
    surgeries: list[int]
    """The first takes the room now, and the rest follow it."""
    queues: Queues
    outcome: Outcome


class Decision(NamedTuple):
    room: int
    staying: Option
    """The queues as they were. It has a surgery only if the room's own next one may go."""
    options: list[Option]
    """The one that is chosen, and then the rest by their cost. Empty if the room should wait."""
    held: dict[int, Reason]


class Desk:
    def __init__(
        self,
        schedule: Schedule,
        surgeries: Sequence[Surgery],
        options: DispatchOptions | SimulationOptions,
    ) -> None:
        self.suite = build_suite(schedule, surgeries)
        self.agenda = Agenda(schedule, surgeries, self.suite)
        owned = sessions.by_surgery(schedule)
        self._may_move, self._before = options.may_move, set(rules.in_order(surgeries, owned))
        self._chances = sampling.look_ahead_chances(
            schedule, surgeries, options.scenarios, options.seed
        )
        self._unbegun = sampling.durations(self.suite, self._chances).T.copy()

    def decide(self, facts: Facts, rooms: Sequence[int]) -> Iterator[Decision]:
        """Ask these rooms in turn, and send each choice in `facts`."""
        durations = self.given(facts, self._unbegun, self._chances)
        queues = self.queues(facts, durations)
        staying = Option([], queues, play(self.suite, queues, durations))
        for room in rooms:
            decision = self._ask(room, facts, staying, durations)
            if decision.options:
                chosen = decision.options[0]
                facts.room[chosen.surgeries[0]], staying = room, chosen._replace(surgeries=[])
            yield decision

    def queues(self, facts: Facts, durations: Floats | None = None) -> Queues:
        if durations is None:
            durations = self.given(facts, self._unbegun, self._chances)
        return fit_in(self.suite, self.agenda, facts, self.agenda.queues(facts), durations)

    def given(self, facts: Facts, durations: Floats, chances: Floats) -> Floats:
        """[scenario, surgery] Those lengths, in the light of what has started and ended."""
        durations, ended = durations.copy(), ~np.isnan(facts.ended)
        running = np.flatnonzero(~np.isnan(facts.started) & ~ended)
        ages = facts.now - facts.started[running]
        durations[:, running] = sampling.durations_past(self.suite, running, ages, chances).T
        durations[:, ended] = (facts.ended - facts.started)[ended]
        return durations

    def _ask(self, room: int, facts: Facts, staying: Option, durations: Floats) -> Decision:
        queues, free = staying.queues, self.agenda.typically_free(facts)
        waiting = [number for number in queues.order.tolist() if facts.room[number] < 0]
        head = next((number for number in waiting if queues.room[number] == room), None)
        held = dict(self._obstacles(room, facts, waiting, queues, free))
        next_of = {self.suite.surgeon[number]: number for number in reversed(waiting)}
        if head is not None and head not in held and next_of[self.suite.surgeon[head]] == head:
            staying = staying._replace(surgeries=[head])
            if self.suite.start_by[head] <= facts.now:
                held = {n: Reason.EMERGENCY_FIRST for n in waiting if n != head} | held
        able = [
            number for number in waiting if number not in held and [number] != staying.surgeries
        ]
        moves = [
            self._moved(own, room, facts, queues, durations)
            for own in self._worth_trying(able, room, facts, staying, waiting, free[room])
        ]
        ranked = sorted(moves + [staying] * len(staying.surgeries), key=lambda o: o.outcome.score)
        gains = [self._gain(each, staying, head, facts) for each in moves]
        chosen = moves[int(np.argmax(gains))] if max(gains, default=0) > 0 else staying
        harmless = (o for o in ranked if _harm(o) <= _harm(chosen) + _LITTLE_HARM)
        options = [chosen, *(o for o in harmless if o is not chosen)] if chosen.surgeries else []
        for number in set(able) - {each.surgeries[0] for each in options}:
            held[number] = self._why_not(number, room, queues)
        return Decision(room, staying, options, {n: held[n] for n in waiting if n in held})

    def _obstacles(
        self, room: int, facts: Facts, waiting: list[int], queues: Queues, free: Floats
    ) -> Iterator[tuple[int, Reason]]:
        suite, agenda, in_rooms = self.suite, self.agenda, facts.in_rooms
        surgeons, patients = set(suite.surgeon[in_rooms]), set(suite.patient[in_rooms])
        in_use = suite.needs[in_rooms & ~np.isnan(facts.started)].sum(axis=0)
        lacking = suite.needs[:, in_use >= np.diff(suite.first_unit)].sum(axis=1)
        sent_until = max(facts.now, 0) + suite.turnover + _SENT_AHEAD
        earlier: dict[tuple[str, int], list[int]] = {}
        for number in waiting:
            own = earlier.setdefault(("surgeon", suite.surgeon[number]), [])
            theirs = earlier.setdefault(("patient", suite.patient[number]), [])
            if not agenda.suits[number, room]:
                yield number, Reason.UNSUITABLE_ROOM
            elif suite.surgeon[number] in surgeons:
                yield number, Reason.SURGEON_BUSY
            elif suite.patient[number] in patients:
                yield number, Reason.PATIENT_BUSY
            elif queues.room[number] != room and not agenda.takers(number, free)[room]:
                yield number, Reason.ROOM_CLOSING
            elif any(suite.start_by[each] <= facts.now for each in own):
                yield number, Reason.EMERGENCY_FIRST
            elif theirs or not all(self._may_pass(number, each, room, queues) for each in own):
                yield number, Reason.NOT_ITS_TURN
            elif lacking[number]:
                yield number, Reason.EQUIPMENT_BUSY
            elif self._soonest(number, free[room]) > sent_until:
                yield number, Reason.NOT_DUE
            own.append(number)
            theirs.append(number)

    def _may_pass(self, number: int, ahead: int, room: int, queues: Queues) -> bool:
        """A list's order changes only within its own room, or for an emergency.

        One that was added with no time passes nobody who was promised one.
        """
        is_here = queues.room[number] == queues.room[ahead] == room
        is_free = is_here and (ahead, number) not in self._before
        is_free = is_free and (self.suite.is_awaited[number] or not self.suite.is_awaited[ahead])
        return bool(is_free or self.suite.start_by[number] < np.inf)

    def _soonest(self, number: int, free: float) -> float:
        start = self.agenda.soonest(number, free)
        return float(clear_of(self.suite.busy, number, start, self.suite.mean[number]))

    def _worth_trying(
        self,
        able: list[int],
        room: int,
        facts: Facts,
        staying: Option,
        waiting: list[int],
        free: float,
    ) -> list[list[int]]:
        """Of those that could start sooner here, the few that would gain most.

        Only an emergency comes in from elsewhere while the room's own list is ready to go on.
        """
        if not (self._may_move and able):
            return []
        agenda, rooms, starts = self.agenda, staying.queues.room, staying.outcome.start.mean(axis=0)
        sooner = {number: starts[number] - self._soonest(number, free) for number in able}
        here, elsewhere = list[list[int]](), list[list[int]]()
        for number in (each for each in able if sooner[each] >= _LEAST_SOONER):
            run = [
                n
                for n in waiting
                if (agenda.run[n], rooms[n]) == (agenda.run[number], rooms[number])
            ]
            run = run if run[0] == number else [number]
            if agenda.suits[run, room].all() and not agenda.intrudes(run, room, free, facts):
                (here if rooms[number] == room else elsewhere).append(run)
        if staying.surgeries and agenda.run[staying.surgeries[0]] in agenda.run[facts.room >= 0]:
            elsewhere = [run for run in elsewhere if self.suite.start_by[run[0]] < np.inf]
        elsewhere.sort(key=lambda run: -sooner[run[0]])
        return here[:_MOST_FROM_HERE] + elsewhere[:_MOST_FROM_ELSEWHERE]

    def _moved(
        self, numbers: list[int], room: int, facts: Facts, queues: Queues, durations: Floats
    ) -> Option:
        order, rooms = queues.order.tolist(), queues.room.copy()
        placed = [number for number in order if facts.room[number] >= 0]
        rest = [number for number in order if facts.room[number] < 0 and number not in numbers]
        rooms[numbers] = room
        moved = queues._replace(order=np.array(placed + numbers + rest, np.intp), room=rooms)
        return Option(numbers, moved, play(self.suite, moved, durations))

    def _gain(self, move: Option, staying: Option, head: int | None, facts: Facts) -> float:
        """What it saves beyond what such a move must."""
        run, number = self.agenda.run, move.surgeries[0]
        begun = set(run[facts.room >= 0])
        if head is not None and run[head] == run[number]:
            least = REORDER_A_LIST
        elif run[number] in begun or (head is not None and run[head] in begun):
            least = BREAK_A_LIST
        else:
            least = MOVE_A_LIST
        return staying.outcome.score - move.outcome.score - least

    def _why_not(self, number: int, room: int, queues: Queues) -> Reason:
        if self.suite.start_by[number] < np.inf:
            return Reason.CAN_WAIT
        return Reason.NOT_ITS_TURN if queues.room[number] == room else Reason.PLANNED_ELSEWHERE


def _harm(option: Option) -> float:
    return float(option.outcome.totals[:, HARM].mean())
