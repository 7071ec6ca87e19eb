"""Add up what a played day costs."""

import math

import numpy as np

from slotcall.engines.theatre.model import Floats, Theatre
from slotcall.engines.theatre.playback import Play


def room_ends(theatre: Theatre, play: Play) -> Floats:
    """[scenario, room] The end of its last surgery; minus infinity if it has none."""
    ends = np.full((len(play.clock), theatre.rooms), -np.inf)
    given = play.room >= 0
    cells = play.room + theatre.rooms * np.arange(len(ends))[:, None]
    np.maximum.at(ends.reshape(-1), cells[given], (play.start + play.duration)[given])
    return ends


def room_overtime(theatre: Theatre, ends: Floats) -> Floats:
    overtime: Floats = np.maximum(ends - np.maximum(theatre.overtime_from, theatre.now), 0)
    return overtime


def tally(theatre: Theatre, play: Play) -> Floats:
    """[scenario, 4] The cost, waiting, idle time and overtime of the surgeries that have a room."""
    idle = play.idle.sum(axis=1)
    overtime = room_overtime(theatre, room_ends(theatre, play)).sum(axis=1)
    cost = play.waiting @ theatre.waiting_cost + idle + theatre.overtime_cost * overtime
    return np.column_stack([cost, play.waiting.sum(axis=1), idle, overtime])


def standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))
