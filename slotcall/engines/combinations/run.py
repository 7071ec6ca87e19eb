"""One simulated run: book every patient as they arrive."""

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.arrivals import MOST_VISITS, SECONDS_PER_DAY, Arrivals
from slotcall.engines.combinations.chains import Indices
from slotcall.engines.combinations.choosing import (
    cheapest_combination,
    index_days,
    is_combination,
    random_combination,
)
from slotcall.engines.combinations.diary import Diary, Records, reprice
from slotcall.engines.combinations.hospital import Hospital
from slotcall.engines.combinations.offering import OFFER, Ask, list_offers
from slotcall.engines.compiled import kernel

NOWHERE = -1


@kernel
def book_all(
    hospital: Hospital, needs: Indices, arrivals: Arrivals, random: np.random.Generator
) -> tuple[Records, NDArray[np.bool_]]:
    """Returns the OFFER taken for each [patient, visit], and who got a combination.

    Its `day` counts from the arrival. If the calendar had no room, it is the day after the
    calendar's end, and `at` is NOWHERE.
    """
    patients = len(arrivals.times)
    booked, combined = np.empty((patients, MOST_VISITS), OFFER), np.full(patients, False)
    offers = np.empty((MOST_VISITS, hospital.slots[0].size), OFFER)
    busy = np.empty((MOST_VISITS, 2))
    begun, today = np.full(len(hospital.slots), 0), -1
    for patient in range(patients):
        now, need, taken = arrivals.times[patient], needs[arrivals.kinds[patient]], booked[patient]
        if now >= (today + 1) * SECONDS_PER_DAY:
            today = int(now // SECONDS_PER_DAY)
            _start_day(hospital, today, begun)
        visits = 0
        while visits < MOST_VISITS and need[visits, 0] >= 0:
            department = need[visits, 0]
            begun[department] = _expire(_diary(hospital, department, today), begun[department], now)
            visits += 1
        together = visits > 1 and hospital.coordinates
        together = together and _combine(hospital, today, need[:visits], offers, taken, random)
        for visit in range(visits):
            department, group = need[visit, 0], need[visit, 1]
            diary = _diary(hospital, department, today)
            if not together:
                freely = hospital.picks_freely[department, group]
                mrc = hospital.mrc[department] if freely else 0.0
                ask = Ask(group, diary.groups[group]["from_day"], 1, mrc)
                count = list_offers(diary, ask, busy[:visit], offers[0])
                _pick(
                    diary, ask, offers[0, :count], random.random() if freely else 0.0, taken[visit]
                )
                busy[visit, 0], busy[visit, 1] = taken[visit]["start"], taken[visit]["end"]
            _take(diary, taken[visit]["day"], taken[visit]["at"])
        combined[patient] = visits > 1 and is_combination(taken, visits, hospital.gaps)
    return booked, combined


@kernel
def _diary(hospital: Hospital, department: int, today: int) -> Diary:
    slots, shares = hospital.slots[department, today:], hospital.shares[department, today:]
    return Diary(slots, shares, hospital.groups[department])


@kernel
def _start_day(hospital: Hospital, today: int, begun: Indices) -> None:
    for department in range(len(begun)):
        diary, last_day = _diary(hospital, department, today), 0
        for group in diary.groups:
            last_day = max(last_day, group["till_day"])
        reprice(diary, np.int64(0), last_day)
        begun[department] = 0


@kernel
def _expire(diary: Diary, begun: int, now: float) -> int:
    """Close today's slots that have begun since the first `begun` had, and count them all."""
    while begun < diary.slots.shape[1] and diary.slots[0, begun]["start"] < now:
        _take(diary, np.int64(0), begun)
        begun += 1
    return begun


@kernel
def _take(diary: Diary, day: int, at: int) -> None:
    if at != NOWHERE and diary.slots[day, at]["free"]:
        diary.slots[day, at]["free"] = False
        diary.shares[day, diary.slots[day, at]["owner"]]["free"] -= 1
        reprice(diary, day, day + 1)  # A day's spare slots also count towards the next.


@kernel
def _pick(diary: Diary, ask: Ask, offers: Records, draw: float, taken: np.void) -> None:
    """Take the offer that lies `draw` of the way through them. A late patient takes the first."""
    if len(offers) == 0:
        taken["start"], taken["end"], taken["day"], taken["at"] = 0, 0, len(diary.slots), NOWHERE
        return
    late = offers[0]["day"] > diary.groups[ask.group]["till_day"]
    offer = offers[0 if late else int(draw * len(offers))]
    taken["start"], taken["end"] = offer["start"], offer["end"]
    taken["day"], taken["at"] = offer["day"], offer["at"]


@kernel
def _combine(
    hospital: Hospital,
    today: int,
    need: Indices,
    offers: Records,
    taken: Records,
    random: np.random.Generator,
) -> bool:
    counts, never_busy = np.empty(len(need), np.int64), np.empty((0, 2))
    for visit in range(len(need)):
        department, group = need[visit, 0], need[visit, 1]
        diary = _diary(hospital, department, today)
        ask = Ask(group, diary.groups[group]["from_day"], 1, hospital.mrc[department])
        counts[visit] = list_offers(diary, ask, never_busy, offers[visit])
        if counts[visit] == 0:
            return False
    firsts, bounds = index_days(offers, counts)
    if hospital.combines_freely and random_combination(
        offers, firsts, hospital.gaps, taken, random
    ):
        return True
    return cheapest_combination(offers, firsts, bounds, hospital.gaps, taken)
