"""Forecast the rest of a day."""

import time
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from slotcall.engines.theatre.model import Flags, Floats, Theatre
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.options import DispatchOptions, Policy
from slotcall.engines.theatre.playback import Play, play_first_come
from slotcall.engines.theatre.problem import Day, Surgery
from slotcall.engines.theatre.result import (
    ON_TIME_MINUTES,
    Forecast,
    Quantiles,
    RoomForecast,
    SurgeryForecast,
)
from slotcall.engines.theatre.sampling import Stream
from slotcall.engines.theatre.situation import Situation
from slotcall.engines.theatre.tally import room_ends, room_overtime, tally

_SLIVER = 1e-6
"""Minutes that are rounding error, not lateness."""


def forecast(moment: Moment, options: DispatchOptions) -> Forecast:
    began = time.perf_counter()
    situation = Situation.at(moment)
    theatre = situation.static() if options.policy is Policy.STATIC else situation.theatre
    play = situation.sample(options.scenarios, options.seed, Stream.FORECAST)
    play_first_come(theatre, play)
    return describe(
        moment, moment.arrivals, situation.surgeries, theatre, play, began, situation.stranded
    )


def describe(
    day: Day,
    arrivals: Mapping[str, float],
    surgeries: Sequence[Surgery],
    theatre: Theatre,
    play: Play,
    began: float,
    stranded: Sequence[str] = (),
) -> Forecast:
    """Sum up a day that has been played to its end."""
    ends = room_ends(theatre, play)
    runs_over = ends > theatre.overtime_from + _SLIVER
    overtime = room_overtime(theatre, ends)
    rooms = [
        RoomForecast(
            name,
            _expected_end(theatre, ends[:, room]),
            _chance(runs_over[:, room]),
            _mean(overtime[:, room]),
        )
        for room, name in enumerate(day.room_names)
    ]
    cost, waiting, idle, overtime_minutes = map(_mean, tally(theatre, play).T)
    return Forecast(
        expected_cost=cost,
        waiting_minutes=waiting,
        idle_minutes=idle,
        overtime_minutes=overtime_minutes,
        surgeries=tuple(_surgeries(day, arrivals, surgeries, play)),
        rooms=tuple(rooms),
        expected_end=_expected_end(theatre, ends.max(axis=1)),
        overtime_chance=_chance(runs_over.sum(axis=1) > 0),
        stranded=tuple(stranded),
        seconds=time.perf_counter() - began,
    )


def _surgeries(
    day: Day, arrivals: Mapping[str, float], surgeries: Sequence[Surgery], play: Play
) -> Iterator[SurgeryForecast]:
    starts, ends = _quantiles(play.start), _quantiles(play.start + play.duration)
    for number, surgery in enumerate(surgeries):
        promise = None if surgery.emergency else arrivals.get(surgery.id)
        delay = play.start[:, number] - (promise or 0)
        room = np.bincount(play.room[:, number]).argmax()
        yield SurgeryForecast(
            id=surgery.id,
            start=starts[number],
            end=ends[number],
            waiting_minutes=_mean(play.waiting[:, number]),
            on_time_chance=None if promise is None else _chance(delay <= ON_TIME_MINUTES + _SLIVER),
            likely_room=day.rooms[room].name,
            room_chance=_chance(play.room[:, number] == room),
        )


def _quantiles(minutes: Floats) -> list[Quantiles]:
    columns = np.quantile(minutes, (0.1, 0.5, 0.9), axis=0).round(2)
    return [Quantiles(*column) for column in columns.T.tolist()]


def _expected_end(theatre: Theatre, ends: Floats) -> float | None:
    """In a scenario without another surgery, the room is done now."""
    return _mean(np.maximum(ends, theatre.now)) if np.isfinite(ends).any() else None


def _mean(values: Floats) -> float:
    return round(float(values.mean()), 2)


def _chance(outcomes: Flags) -> float:
    return round(float(outcomes.mean()), 4)
