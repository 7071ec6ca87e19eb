"""The paper's FCMRC: list the times that cost at most the cheapest plus mrc."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.diary import PRICE_OF_AN_URGENT_DAY, Diary, Records
from slotcall.engines.combinations.reserve import surplus
from slotcall.engines.compiled import lean_kernel

OFFER = np.dtype(
    [(name, "f8") for name in ("start", "end", "cost")]
    + [(name, "i8") for name in ("day", "visit", "at")]
)
# Above any visit's cost, but finite, so that a margin with no limit admits no barred slot.
HIGHEST_LIMIT = 2.0**40

Times = NDArray[np.float64]


class Ask(NamedTuple):
    group: int
    first_day: int
    till_day: int
    slots: int
    mrc: float
    due: bool
    """Whether the patient has a due time within the calendar."""


class Terms(NamedTuple):
    """What is on offer: on these days, the slots of a set of owners, up to a limit of cost."""

    first_day: int
    stop_day: int
    owners: int
    till_day: int
    slots: int
    limit: float
    group: int
    reserved: bool
    """Whether the days of the urgent reserve are closed to this patient."""


@lean_kernel
def set_terms(diary: Diary, ask: Ask, busy: Times) -> Terms:
    """The patient cannot come during the (start, end) rows of `busy`."""
    terms = _terms(diary, ask, busy, surplus(diary, ask.group) < ask.slots)
    # A due time is clinical, so it comes before slots that an urgent patient only might need.
    if ask.due and not terms.owners:
        return _terms(diary, ask, busy, False)
    return terms


@lean_kernel
def narrowed(terms: Terms, first_day: int, stop_day: int, limit: float) -> Terms:
    owners, till_day, slots = terms.owners, terms.till_day, terms.slots
    return Terms(first_day, stop_day, owners, till_day, slots, limit, terms.group, terms.reserved)


@lean_kernel
def is_in_window(terms: Terms) -> bool:
    """Whether there are offers, and they are not late."""
    return terms.owners != 0 and terms.first_day <= terms.till_day


@lean_kernel
def _terms(diary: Diary, ask: Ask, busy: Times, reserved: bool) -> Terms:
    """Look in the window; then at the slots for late patients; lastly at the group's own."""
    group, days = diary.groups[ask.group], len(diary.slots)
    till_day, closes = ask.till_day, min(ask.till_day + 1, days)
    for first, stop, owners in (
        (ask.first_day, closes, group["owners"]),
        (closes, days, group["late_owners"]),
        (closes, days, 1 << ask.group),
    ):
        terms = Terms(first, stop, owners, till_day, ask.slots, np.inf, ask.group, reserved)
        cheapest = _cheapest(diary, terms, busy)
        if cheapest < np.inf:
            limit = min(cheapest + ask.mrc * ask.slots, HIGHEST_LIMIT)
            latest = till_day + int(limit / (group["late_day_price"] * ask.slots))
            return narrowed(terms, first, min(stop, latest + 1), limit)
    return Terms(0, 0, 0, till_day, ask.slots, 0.0, ask.group, reserved)


def list_all(diary: Diary, ask: Ask, busy: Times, offers: Records, *, from_reserve: bool) -> int:
    """As `list_offers`, for every time that the patient may use: in the window, then after it."""
    group, days, count = diary.groups[ask.group], len(diary.slots), 0
    closes = min(ask.till_day + 1, days)
    reserved = not from_reserve and surplus(diary, ask.group) < ask.slots
    for first, stop, owners in (
        (ask.first_day, closes, int(group["owners"])),
        (closes, days, int(group["late_owners"]) | 1 << ask.group),
    ):
        cost = HIGHEST_LIMIT
        terms = Terms(first, stop, owners, ask.till_day, ask.slots, cost, ask.group, reserved)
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
        if _lateness(diary, terms, day) * terms.slots > cheapest:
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
    share, group = diary.shares[day, owner], diary.groups[terms.group]
    near = group["reserve_from"] <= day < group["reserve_stop"]
    if not terms.owners >> owner & 1 or share["free"] == 0 or (near and terms.reserved):
        return np.inf
    if day > terms.till_day:
        return _lateness(diary, terms, day)
    if share["price"] == np.inf:
        return np.inf
    if group["soonest"]:
        return day * PRICE_OF_AN_URGENT_DAY
    # What urgent patients can spare would soon pass unused, so it goes first.
    return 0.0 if near else float(share["price"])


@lean_kernel
def _lateness(diary: Diary, terms: Terms, day: int) -> float:
    return (day - terms.till_day) * float(diary.groups[terms.group]["late_day_price"])


@lean_kernel
def _overlaps(busy: Times, start: float, end: float) -> bool:
    for row in range(len(busy)):  # noqa: SIM110  Numba compiles no generator expressions.
        if busy[row, 0] < end and start < busy[row, 1]:
            return True
    return False
