"""The paper's FCMRC: list the times that cost at most the cheapest plus mrc."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.diary import Diary, Records
from slotcall.engines.compiled import lean_kernel

OFFER = np.dtype(
    [(name, "f8") for name in ("start", "end", "cost")]
    + [(name, "i8") for name in ("day", "visit", "at")]
)
# What a slot costs for each day past the window, so that mrc also limits further delay.
PRICE_OF_A_LATE_DAY = 0.125

Times = NDArray[np.float64]


class Ask(NamedTuple):
    group: int
    first_day: int
    till_day: int
    slots: int
    mrc: float


class Terms(NamedTuple):
    """What is on offer: on these days, the slots of a set of owners, up to a limit of cost."""

    first_day: int
    stop_day: int
    owners: int
    till_day: int
    slots: int
    limit: float


@lean_kernel
def set_terms(diary: Diary, ask: Ask, busy: Times) -> Terms:
    """Look in the window; failing that, at the slots for late patients; lastly at the group's own.

    The patient cannot come during the (start, end) rows of `busy`.
    """
    group, days = diary.groups[ask.group], len(diary.slots)
    till_day, closes = ask.till_day, min(ask.till_day + 1, days)
    for first, stop, owners in (
        (ask.first_day, closes, group["owners"]),
        (closes, days, group["late_owners"]),
        (closes, days, 1 << ask.group),
    ):
        cheapest = _cheapest(diary, Terms(first, stop, owners, till_day, ask.slots, np.inf), busy)
        if cheapest < np.inf:
            limit = cheapest + ask.mrc * ask.slots
            latest = till_day + int(limit / (PRICE_OF_A_LATE_DAY * ask.slots))
            return Terms(first, min(stop, latest + 1), owners, till_day, ask.slots, limit)
    return Terms(0, 0, 0, till_day, ask.slots, 0.0)


def list_all(diary: Diary, ask: Ask, busy: Times, offers: Records) -> int:
    """As `list_offers`, for every time that the patient may use: in the window, then after it."""
    group, days, count = diary.groups[ask.group], len(diary.slots), 0
    closes, any_cost = min(ask.till_day + 1, days), float(np.finfo(float).max)
    for first, stop, owners in (
        (ask.first_day, closes, int(group["owners"])),
        (closes, days, int(group["late_owners"]) | 1 << ask.group),
    ):
        terms = Terms(first, stop, owners, ask.till_day, ask.slots, any_cost)
        count += list_offers(diary, terms, busy, offers[count:])
    return count


@lean_kernel
def list_offers(diary: Diary, terms: Terms, busy: Times, offers: Records) -> int:
    """Fill `offers` by start, as far as it has room, and count them. `at` is the first slot."""
    slots, count = diary.slots, 0
    for day in range(terms.first_day, terms.stop_day):
        affordable = 0
        for owner in range(len(diary.groups)):
            affordable |= (_price(diary, terms, day, owner) <= terms.limit) << owner
        for at in range(slots.shape[1] if affordable else 0):
            if not affordable >> slots[day, at]["owner"] & slots[day, at]["free"]:
                continue
            cost, end = _visit(diary, terms, day, at)
            if cost <= terms.limit and not _overlaps(busy, slots[day, at]["start"], end):
                offer = offers[count]
                offer["start"], offer["end"], offer["cost"] = slots[day, at]["start"], end, cost
                offer["day"], offer["at"] = day, at
                count += 1
                if count == len(offers):
                    return count
    return count


@lean_kernel
def _cheapest(diary: Diary, terms: Terms, busy: Times) -> float:
    cheapest = np.inf
    for day in range(terms.first_day, terms.stop_day):
        if _lateness(terms, day) * terms.slots > cheapest:
            break
        floor = floor_of(diary, terms, day)
        for at in range(diary.slots.shape[1]):
            if cheapest <= floor:
                break
            cost, end = _visit(diary, terms, day, at)
            if cost < cheapest and not _overlaps(busy, diary.slots[day, at]["start"], end):
                cheapest = cost
    return cheapest


@lean_kernel
def floor_of(diary: Diary, terms: Terms, day: int) -> float:
    """No visit on this day costs less."""
    lowest = np.inf
    for owner in range(len(diary.groups)):
        lowest = min(lowest, _price(diary, terms, day, owner))
    return lowest * terms.slots


@lean_kernel
def _visit(diary: Diary, terms: Terms, day: int, at: int) -> tuple[float, float]:
    """The summed cost and the end of a visit from slot `at`. It is infinite if a slot is barred."""
    cost = end = 0.0
    for _ in range(terms.slots):
        if at < 0 or not diary.slots[day, at]["free"]:
            return np.inf, end
        slot = diary.slots[day, at]
        cost += _price(diary, terms, day, slot["owner"])
        end, at = slot["end"], slot["next"]
    return cost, end


@lean_kernel
def _price(diary: Diary, terms: Terms, day: int, owner: int) -> float:
    """What one of an owner's slots costs this patient."""
    share = diary.shares[day, owner]
    if not terms.owners >> owner & 1 or share["free"] == 0:
        return np.inf
    return _lateness(terms, day) if day > terms.till_day else float(share["price"])


@lean_kernel
def _lateness(terms: Terms, day: int) -> float:
    return (day - terms.till_day) * PRICE_OF_A_LATE_DAY


@lean_kernel
def _overlaps(busy: Times, start: float, end: float) -> bool:
    for row in range(len(busy)):  # noqa: SIM110  Numba compiles no generator expressions.
        if busy[row, 0] < end and start < busy[row, 1]:
            return True
    return False
