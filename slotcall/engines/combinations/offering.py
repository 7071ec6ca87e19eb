"""The paper's FCMRC: list the times that cost at most the cheapest plus mrc."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.diary import Diary, Records
from slotcall.engines.compiled import kernel

OFFER = np.dtype(
    [(name, "f8") for name in ("start", "end", "cost")]
    + [(name, "i8") for name in ("day", "visit", "at")]
)
# What a slot costs for each day past the window, so that mrc also limits further delay.
PRICE_OF_A_LATE_DAY = 0.125


class Ask(NamedTuple):
    group: int
    first_day: int
    slots: int
    mrc: float


@kernel
def list_offers(diary: Diary, ask: Ask, busy: NDArray[np.float64], offers: Records) -> int:
    """Fill `offers` in order of time, and return their number. All are in the window, or all late.

    No offer overlaps a (start, end) row of `busy`. An offer's `at` is its first slot's index.
    """
    group = diary.groups[ask.group]
    closes, days = min(group["till_day"] + 1, len(diary.slots)), len(diary.slots)
    for first, stop, owners in (
        (ask.first_day, closes, group["owners"]),
        (closes, days, group["late_owners"]),
        (closes, days, 1 << ask.group),
    ):
        count = _scan(diary, ask, busy, offers, range(first, stop), owners)
        if count:
            break
    return count


@kernel
def _scan(
    diary: Diary, ask: Ask, busy: NDArray[np.float64], offers: Records, days: range, owners: int
) -> int:
    slots, shares, till_day = diary.slots, diary.shares, diary.groups[ask.group]["till_day"]
    count, limit = 0, 1e300  # Finite, so that an infinite cost is always over it.
    for day in days:
        days_late = day - till_day
        if days_late * PRICE_OF_A_LATE_DAY * ask.slots > limit:
            break
        lowest = np.inf
        for owner in range(shares.shape[1]):
            lowest = min(lowest, _price(shares[day, owner], owners >> owner, days_late))
        if lowest * ask.slots > limit:
            continue
        for at in range(slots.shape[1]):
            if not slots[day, at]["free"]:
                continue
            cost, end = _visit(slots, shares, day, at, ask.slots, owners, days_late)
            if cost <= limit and not _overlaps(busy, slots[day, at]["start"], end):
                limit = min(limit, cost + ask.mrc * ask.slots)
                offer = offers[count]
                offer["start"], offer["end"], offer["cost"] = slots[day, at]["start"], end, cost
                offer["day"], offer["at"] = day, at
                count += 1
    return _keep_up_to(offers, count, limit)


@kernel
def _price(share: np.void, owners: int, days_late: int) -> float:
    """What one slot of a share costs this patient. The lowest bit of `owners` is its owner's."""
    if not owners & 1 or share["free"] == 0:
        return np.inf
    return days_late * PRICE_OF_A_LATE_DAY if days_late > 0 else float(share["price"])


@kernel
def _visit(
    slots: Records, shares: Records, day: int, at: int, length: int, owners: int, days_late: int
) -> tuple[float, float]:
    """The summed cost and the end of `length` adjacent slots. It is infinite if one is barred."""
    cost = end = 0.0
    for _ in range(length):
        if at < 0 or not slots[day, at]["free"]:
            return np.inf, end
        slot = slots[day, at]
        cost += _price(shares[day, slot["owner"]], owners >> slot["owner"], days_late)
        end, at = slot["end"], slot["next"]
    return cost, end


@kernel
def _overlaps(busy: NDArray[np.float64], start: float, end: float) -> bool:
    for row in range(len(busy)):  # noqa: SIM110  Numba compiles no generator expressions.
        if busy[row, 0] < end and start < busy[row, 1]:
            return True
    return False


@kernel
def _keep_up_to(offers: Records, count: int, limit: float) -> int:
    kept = 0
    for number in range(count):
        if offers[number]["cost"] <= limit:
            offers[kept] = offers[number]
            kept += 1
    return kept
