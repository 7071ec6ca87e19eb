"""Add up what a played day costs."""

import math
from typing import NamedTuple

import numpy as np

from slotcall.engines.theatre.model import Floats, Indices, Theatre
from slotcall.engines.theatre.playback import Play


class Played(NamedTuple):
    """A day that has been played to its end, by any policy. Arrays are [scenario, surgery]."""

    room: Indices
    start: Floats
    duration: Floats
    waiting: Floats
    idle: Floats
    room_end: Floats
    """[scenario, room] When its last patient leaves; minus infinity if it has none."""
    totals: Floats
    """[scenario, 5] The cost; and surgeons' waiting, idle time, overtime and patients' waiting."""


def played(theatre: Theatre, play: Play) -> Played:
    totals = np.column_stack([tally(theatre, play), np.zeros(len(play.clock))])
    ends = room_ends(theatre, play)
    return Played(play.room, play.start, play.duration, play.waiting, play.idle, ends, totals)


def room_ends(theatre: Theatre, play: Play) -> Floats:
    """[scenario, room] The end of its last surgery; minus infinity if it has none."""
    ends = np.full((len(play.clock), theatre.rooms), -np.inf)
    given = play.room >= 0
    cells = play.room + theatre.rooms * np.arange(len(ends))[:, None]
    np.maximum.at(ends.reshape(-1), cells[given], (play.start + play.duration)[given])
    return ends


def tally(theatre: Theatre, play: Play) -> Floats:
    """[scenario, 4] The cost, waiting, idle time and overtime of the surgeries that have a room."""
    idle = play.idle.sum(axis=1)
    paid_until = np.maximum(theatre.overtime_from, theatre.now)
    overtime = np.maximum(room_ends(theatre, play) - paid_until, 0).sum(axis=1)
    cost = play.waiting @ theatre.waiting_cost + idle + theatre.overtime_cost * overtime
    return np.column_stack([cost, play.waiting.sum(axis=1), idle, overtime])


def standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))
