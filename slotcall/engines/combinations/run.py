"""One simulated run: book every patient as they arrive."""

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.arrivals import MOST_VISITS, SECONDS_PER_DAY, Arrivals
from slotcall.engines.combinations.chains import Indices
from slotcall.engines.combinations.choosing import (
    Asked,
    cheapest_combination,
    is_combination,
    random_combination,
)
from slotcall.engines.combinations.diary import Diary, Records, reprice, take
from slotcall.engines.combinations.hospital import Hospital
from slotcall.engines.combinations.offering import OFFER, Ask, is_in_window, list_offers, set_terms
from slotcall.engines.compiled import inlined, kernel, lean_kernel

NOWHERE = -1


@kernel
def book_all(
    hospital: Hospital, needs: Indices, arrivals: Arrivals, random: np.random.Generator
) -> tuple[Records, NDArray[np.bool_]]:
    """Returns the OFFER taken for each [patient, visit], and who got a combination.

    Its `day` counts from the arrival. If the calendar had no room, that is the day after the
    calendar's end, and `at` is NOWHERE.
    """
    patients = len(arrivals.times)
    booked, combined = np.empty((patients, MOST_VISITS), OFFER), np.full(patients, False)
    room, busy = np.empty((MOST_VISITS, hospital.slots[0].size), OFFER), np.empty((MOST_VISITS, 2))
    begun, today = np.full(len(hospital.slots), 0), -1
    for patient in range(patients):
        now, need, taken = arrivals.times[patient], needs[arrivals.kinds[patient]], booked[patient]
        if now >= (today + 1) * SECONDS_PER_DAY:
            today = int(now // SECONDS_PER_DAY)
            _start_day(hospital, today, begun)
        visits = _catch_up(hospital, today, now, need, begun)
        together = visits > 1 and hospital.coordinates
        together = together and _combine(hospital, today, need[:visits], room, taken, random)
        for visit in range(visits):
            draw = random.random() if hospital.picks_freely[need[visit, 0], need[visit, 1]] else -1
            _book(hospital, today, need, visit, together, draw, busy, room, taken)
        combined[patient] = visits > 1 and is_combination(taken, visits, hospital.gaps)
    return booked, combined


@kernel
def _start_day(hospital: Hospital, today: int, begun: Indices) -> None:
    for department in range(len(begun)):
        diary, last_day = _diary(hospital, department, today), 0
        for group in diary.groups:
            last_day = max(last_day, group["till_day"])
        reprice(diary, 0, last_day)
        begun[department] = 0


@lean_kernel
def _catch_up(hospital: Hospital, today: int, now: float, need: Indices, begun: Indices) -> int:
    """Close the slots that have begun in the departments needed, and count the visits."""
    visits = 0
    while visits < MOST_VISITS and need[visits, 0] >= 0:
        department = need[visits, 0]
        diary = _diary(hospital, department, today)
        for at in range(begun[department], diary.slots.shape[1]):
            if diary.slots[0, at]["start"] >= now:
                break
            if diary.slots[0, at]["free"]:
                take(diary, 0, at)
            diary.shares[0, diary.slots[0, at]["owner"]]["begun"] += 1
            begun[department] += 1
        visits += 1
    return visits


@lean_kernel
def _book(
    hospital: Hospital,
    today: int,
    need: Indices,
    visit: int,
    chosen: bool,
    draw: float,
    busy: NDArray[np.float64],
    room: Records,
    taken: Records,
) -> None:
    """Take a visit's slot. Unless it is `chosen`, first pick the offer `draw` of the way through.

    With a negative draw, or when late, the patient takes the first of the cheapest.
    """
    department, group = need[visit, 0], need[visit, 1]
    diary, offer = _diary(hospital, department, today), taken[visit]
    if not chosen:
        mrc = hospital.mrc[department] if draw >= 0 else 0.0
        terms = set_terms(diary, _ask(diary, group, mrc), busy[:visit])
        first_only = draw < 0 or terms.first_day > terms.till_day
        count = list_offers(diary, terms, busy[:visit], room[0, :1] if first_only else room[0])
        if count:
            taken[visit] = room[0, 0 if first_only else int(draw * count)]
        else:
            offer["start"] = offer["end"] = 0
            offer["day"], offer["at"] = len(diary.slots), NOWHERE
        gap = hospital.gaps[0] if hospital.coordinates else 0.0
        busy[visit, 0], busy[visit, 1] = offer["start"] - gap, offer["end"] + gap
    if offer["at"] != NOWHERE:
        take(diary, offer["day"], offer["at"])


@inlined
def _ask(diary: Diary, group: int, mrc: float) -> Ask:
    own = diary.groups[group]
    return Ask(group, own["from_day"], own["till_day"], 1, mrc, False)


@inlined
def _diary(hospital: Hospital, department: int, today: int) -> Diary:
    slots, shares = hospital.slots[department, today:], hospital.shares[department, today:]
    return Diary(slots, shares, hospital.groups[department])


@kernel
def _combine(
    hospital: Hospital,
    today: int,
    need: Indices,
    room: Records,
    taken: Records,
    random: np.random.Generator,
) -> bool:
    asked, gaps = _ask_all(hospital, today, need, 0.0), hospital.gaps
    if hospital.combines_freely and random_combination(asked, gaps, room, taken, random):
        return True
    if cheapest_combination(asked, gaps, room, taken):
        return True
    for _, terms in asked:
        if not is_in_window(terms):
            return False
    for margin in hospital.wider_margins:
        if cheapest_combination(_ask_all(hospital, today, need, margin), gaps, room, taken):
            return True
    return False


@kernel
def _ask_all(hospital: Hospital, today: int, need: Indices, least_margin: float) -> Asked:
    asked, never_busy = [], np.empty((0, 2))
    for visit in range(len(need)):
        department, group = need[visit, 0], need[visit, 1]
        diary = _diary(hospital, department, today)
        ask = _ask(diary, group, max(hospital.mrc[department], least_margin))
        asked.append((diary, set_terms(diary, ask, never_busy)))
    return asked
