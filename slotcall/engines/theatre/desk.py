"""The paper's choice for a free room. The simulator and the live desk both ask here."""

from collections.abc import Sequence

import numpy as np

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.bound import OPENING_MINUTES
from slotcall.engines.theatre.lookahead import weigh
from slotcall.engines.theatre.model import LONG_AGO, Floats, Indices, Theatre
from slotcall.engines.theatre.options import DispatchOptions, Policy, SimulationOptions
from slotcall.engines.theatre.playback import MAY_GO, Play, begin, next_decision
from slotcall.engines.theatre.problem import Day, Surgery
from slotcall.engines.theatre.situation import state_with


class Desk:
    """Of a running surgery, it knows only when it started."""

    def __init__(
        self,
        day: Day,
        surgeries: Sequence[Surgery],
        theatre: Theatre,
        options: DispatchOptions | SimulationOptions,
    ) -> None:
        self._theatre, self._policy = theatre, options.policy
        self._chances = sampling.look_ahead_chances(day, surgeries, options.scenarios, options.seed)
        self._durations = sampling.durations(theatre, self._chances).astype(np.float32)
        self.looks_ahead = options.policy in (Policy.OPLA, Policy.MPLA)

    def rank(
        self, play: Play, day: int, room: int, verdicts: Indices, *, only_best: bool = False
    ) -> tuple[Indices, Floats]:
        """Those that may go, best first, and what `weigh` says of each.

        With `only_best`, only the first is to be relied on.
        """
        queue = self._theatre.queue
        able = queue[verdicts[queue] == MAY_GO]
        is_choice = self.looks_ahead and len(able) > 1 and not self._is_opening(play, day, able)
        if only_best and not is_choice:
            return able, np.empty((0, 4))
        totals = self._weigh(play, day, room, able, only_best)
        order = totals[:, 0].argsort(kind="stable") if is_choice else np.arange(len(able))
        return able[order], totals[order]

    def play_out(self, play: Play) -> None:
        theatre = self._theatre
        verdicts = np.zeros(len(theatre.queue), np.intp)
        for day in range(len(play.clock)):
            for _ in theatre.queue:
                room, _ = next_decision(theatre, play, day, verdicts)
                able, _ = self.rank(play, day, room, verdicts, only_best=True)
                begin(theatre, play, day, int(able[0]), room)

    def _is_opening(self, play: Play, day: int, able: Indices) -> bool:
        """On the paper's day, those who are due at the opening start at once, if they all can."""
        theatre, clock = self._theatre, play.clock[day]
        if not theatre.pooled or clock >= OPENING_MINUTES:
            return False
        free_rooms = (play.free[day, : theatre.rooms] <= max(clock, 0)).sum()
        return bool(0 < (theatre.arrival[able] < OPENING_MINUTES).sum() <= free_rooms)

    def _weigh(self, play: Play, day: int, room: int, able: Indices, only_best: bool) -> Floats:
        now, rooms, starts = float(play.clock[day]), play.room[day], play.start[day]
        theatre = self._theatre._replace(now=now)
        running = np.flatnonzero((rooms >= 0) & (starts + play.duration[day] > now))
        running = running[starts[running].argsort()]
        minutes = sampling.durations_past(theatre, running, now - starts[running], self._chances)
        known = np.maximum(play.free[day], now - theatre.turnover)
        known[theatre.rooms :] = LONG_AGO
        state = state_with(theatre, known, running, rooms[running], starts[running, None] + minutes)
        waiting = theatre.queue[rooms[theatre.queue] < 0]
        return weigh(
            theatre, state, self._durations, waiting, able, room, self._policy, only_best=only_best
        )
