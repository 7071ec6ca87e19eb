"""Place surgeries in one order in every scenario at once: the step of each search and look-ahead.

Scenarios are the last axis and single precision, so that the loops over them vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.compiled import lean_kernel, summing_kernel
from slotcall.engines.theatre.model import Singles, Theatre

_LAST_RESORT = np.float32(1e6)


class Lanes(NamedTuple):
    """Working space, with a lane for each scenario."""

    free: Singles
    """[row, scenario] The state. Pooled rooms are nameless: each lane sorts them, latest first."""
    room: NDArray[np.uint32]
    """The room picked for the surgery in hand."""
    vacated: Singles
    """When that room's last surgery ends."""
    overtime_from: Singles
    end: Singles
    minutes: Singles
    """[3, scenario] The waiting, idle time and overtime that the surgery in hand adds."""


def lanes_for(theatre: Theatre, scenarios: int) -> Lanes:
    """Lanes in the opening state."""
    opening = theatre.opening.astype(np.float32)
    if theatre.pooled:
        opening[: theatre.rooms][::-1].sort()
    return Lanes(
        free=np.repeat(opening[:, None], scenarios, axis=1),
        room=np.zeros(scenarios, np.uint32),
        vacated=np.zeros(scenarios, np.float32),
        overtime_from=np.full(scenarios, theatre.overtime_from[0], np.float32),
        end=np.zeros(scenarios, np.float32),
        minutes=np.zeros((3, scenarios), np.float32),
    )


@lean_kernel
def copy_state(source: Singles, target: Singles) -> None:
    for row in range(len(source)):
        for lane in range(source.shape[1]):
            target[row, lane] = source[row, lane]


@lean_kernel
def pick_rooms(theatre: Theatre, lanes: Lanes, surgery: int, arrival: float) -> None:
    """In each scenario, pick the first room to come free that can take the surgery."""
    free, picked, best, overtime_from = lanes.free, lanes.room, lanes.vacated, lanes.overtime_from
    row, latest_start = theatre.surgeon_row[surgery], theatre.latest_start[surgery]
    closing, turnover, pooled = theatre.overtime_from, theatre.turnover, theatre.pooled
    if pooled:
        for lane in range(len(best)):
            best[lane] = free[len(closing) - 1, lane]
        return
    for lane in range(len(best)):
        best[lane] = np.inf
    for room in range(len(latest_start)):
        latest, number = np.float32(latest_start[room] - turnover), np.uint32(room)
        for lane in range(len(best) if latest_start[room] >= arrival else 0):
            vacated, surgeon, least, choice = (
                free[room, lane],
                free[row, lane],
                best[lane],
                picked[lane],
            )
            # A room that comes free while the surgeon operates goes to others, so it ranks last.
            rank = vacated if vacated >= surgeon else _LAST_RESORT - vacated
            better = (rank < least) & (max(vacated, surgeon) <= latest)
            picked[lane], best[lane] = number if better else choice, rank if better else least
    for lane in range(len(best)):
        best[lane], overtime_from[lane] = free[picked[lane], lane], closing[picked[lane]]


@lean_kernel
def occupy(
    theatre: Theatre, lanes: Lanes, surgery: int, arrival: float, durations: Singles
) -> tuple[float, float, float, float]:
    """Start the surgery in the picked rooms: its mean cost, waiting, idle time and overtime."""
    free, picked, vacated, overtime_from, end, minutes = lanes
    row, rooms, pooled = theatre.surgeon_row[surgery], len(theatre.overtime_from), theatre.pooled
    waiting_cost, overtime_cost = theatre.waiting_cost[surgery], theatre.overtime_cost
    turnover, now = np.float32(theatre.turnover), np.float32(theatre.now)
    due = max(np.float32(arrival), now)
    for lane in range(len(end)):
        room_ready, surgeon_ready = vacated[lane] + turnover, max(due, free[row, lane])
        start = max(room_ready, surgeon_ready)
        end[lane] = start + durations[surgery, lane]
        minutes[0, lane], minutes[1, lane] = start - surgeon_ready, start - room_ready
    for lane in range(len(end)):
        paid_until = max(vacated[lane], overtime_from[lane], now)
        minutes[2, lane] = max(end[lane], paid_until) - paid_until
    for lane in range(len(end) if row > rooms else 0):
        free[row, lane] = end[lane]
    if pooled:
        _replace_earliest(free, rooms, end)
    else:
        for lane in range(len(end)):
            free[picked[lane], lane] = end[lane]
    waiting, idle, overtime = mean(minutes[0]), mean(minutes[1]), mean(minutes[2])
    return waiting_cost * waiting + idle + overtime_cost * overtime, waiting, idle, overtime


@lean_kernel
def _replace_earliest(free: Singles, rooms: int, end: Singles) -> None:
    """Drop each lane's earliest room, and sort its new end in among the others."""
    for room in range(rooms - 1):
        for lane in range(len(end)):
            other, new = free[room, lane], end[lane]
            # The built-in `max` would compile to masked stores, which are slow on AMD's Zen 3.
            free[room, lane], end[lane] = np.maximum(other, new), np.minimum(other, new)
    for lane in range(len(end)):
        free[rooms - 1, lane] = end[lane]


@summing_kernel
def mean(values: Singles) -> float:
    total = 0.0
    for lane in range(len(values)):
        total += values[lane]
    return total / len(values)
