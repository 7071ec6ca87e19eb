"""Turn a moment into scenarios of how it may go on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.model import LONG_AGO, Floats, Indices, Theatre, build_theatre
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.playback import Play, new_play, play_first_come, send
from slotcall.engines.theatre.problem import Schedule, Surgery


@dataclass(frozen=True)
class Situation:
    moment: Moment
    surgeries: list[Surgery]
    """Those that the arrays hold: running, sent or still to come."""
    stranded: list[str]
    theatre: Theatre

    @classmethod
    def at(cls, moment: Moment) -> "Situation":
        stranded = moment.stranded()
        live = {surgery.id for surgery in moment.to_come()} - set(stranded)
        live |= moment.placed().keys()
        surgeries = [surgery for surgery in moment.surgeries if surgery.id in live]
        return cls(moment, surgeries, stranded, build_theatre(moment, surgeries, moment.now_minute))

    def sample(self, scenarios: int, seed: int, stream: sampling.Stream) -> Play:
        random = sampling.generator(seed, stream)
        return self._play(sampling.even_chances(len(self.surgeries), scenarios, random))

    def typical(self) -> Play:
        """One scenario, in which each surgery takes its median time."""
        return self._play(np.full((len(self.surgeries), 1), 0.5))

    def static(self) -> Theatre:
        """The theatre with each surgery kept to its planned room."""
        return kept_to_plan(self.moment, self.surgeries, self.theatre, self.typical())

    def _play(self, chances: Floats) -> Play:
        theatre, moment = self.theatre, self.moment
        play = new_play(theatre, sampling.durations(theatre, chances))
        numbers = {surgery.id: number for number, surgery in enumerate(self.surgeries)}
        rooms = {name: moment.room_names.index(room) for name, room in moment.placed().items()}
        running = np.array([numbers[name] for name in moment.running], np.intp)
        starts = np.array(list(moment.running.values()), float)
        play.room[:, running] = [rooms[name] for name in moment.running]
        play.start[:, running] = starts
        minutes = sampling.durations_past(theatre, running, theatre.now - starts, chances)
        play.duration[:, running] = minutes.T
        ends = starts[:, None] + minutes
        play.free[:] = state_with(theatre, theatre.opening, running, play.room[0, running], ends).T
        for number in theatre.queue.tolist():
            if (name := self.surgeries[number].id) in moment.sent:
                send(theatre, play, number, rooms[name])
        return play


def state_with(
    theatre: Theatre, known: Floats, running: Indices, rooms: Indices, ends: Floats
) -> Floats:
    """[row, scenario] The `known` state, with these surgeries ending at [surgery, scenario]."""
    state = np.repeat(known[:, None], ends.shape[1], axis=1)
    state[rooms] = ends
    state[theatre.surgeon_row[running]] = ends
    state[theatre.rooms] = LONG_AGO
    return state


def kept_to_plan(
    schedule: Schedule, surgeries: Sequence[Surgery], theatre: Theatre, typical: Play
) -> Theatre:
    """A surgery with no planned room gets the one it would on a typical day, played out here.

    So does one whose planned room cannot take it. An emergency may use any room that suits it.
    """
    names = [schedule.planned_rooms.get(surgery.id) for surgery in surgeries]
    rooms = np.array([schedule.room_names.index(name) if name else -1 for name in names], np.intp)
    rooms[theatre.latest_start[np.arange(len(rooms)), rooms] < theatre.arrival] = -1
    rooms[theatre.emergency] = -1
    play_first_come(theatre.confined(rooms), typical)
    return theatre.confined(np.where(theatre.emergency, -1, typical.room[0]))
