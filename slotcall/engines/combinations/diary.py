"""A department's calendar as arrays, and the paper's schedule cost on it.

The live agent and the simulator both keep this form, so that they price slots with the same code.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.messages import Slot
from slotcall.engines.combinations.rules import Rules
from slotcall.engines.compiled import lean_kernel

Records = NDArray[np.void]

# Times are in seconds. `next` is the slot that adjoins this one on its resource, or -1.
SLOT = np.dtype(
    [("start", "f8"), ("end", "f8"), ("next", "i4"), ("owner", "i2"), ("free", "?")], align=True
)
# One group's slots on one day. The price is infinite while none of them is on offer.
SHARE = np.dtype([("size", "i2"), ("free", "i2"), ("begun", "i2"), ("price", "f8")], align=True)
# Others may use a group's slots up to `lent_till`. The `owners` are sets of groups, as bits: whose
# slots its own patients may use inside their window, and after it. A group that is `soonest` pays
# for the wait and not for the slot, and those with longer windows leave it a reserve on some days.
GROUP = np.dtype(
    [(name, "f8") for name in ("beta", "p1", "p2", "late_day_price")]
    + [(name, "i8") for name in ("from_day", "till_day", "lent_till", "owners", "late_owners")]
    + [("reserve_from", "i8"), ("reserve_stop", "i8"), ("soonest", "?")],
    align=True,
)
EVERY_GROUP = -1
# Prices are multiples of this power of two, so their sums are exact and ties are true ties.
PRICE_STEP = 2.0**-20
# What a slot costs for each day past the window, so that mrc also limits further delay.
PRICE_OF_A_LATE_DAY = 0.125
# Under `urgent_first`. It is above the usual mrc, so that an urgent visit waits for a combination
# only when margins widen, which they do not for a patient who is late.
PRICE_OF_AN_URGENT_DAY = 1.0


class Diary(NamedTuple):
    """Day 0 is today."""

    slots: Records
    """SLOT[day, index], by start. A short day is padded with slots that are not free."""
    shares: Records
    """SHARE[day, group]."""
    groups: Records
    """GROUP[group]."""


def group_records(rules: Rules) -> Records:
    records = np.zeros(len(rules.groups), GROUP)
    records["beta"] = [group.beta for group in rules.groups]
    records["p1"], records["p2"] = rules.p1, rules.p2
    records["from_day"] = [group.from_day for group in rules.groups]
    records["till_day"] = records["lent_till"] = [group.till_day for group in rules.groups]
    records["owners"] = EVERY_GROUP
    records["late_owners"] = [
        sum(rules.lends_when_late(owner, group) << bit for bit, owner in enumerate(rules.groups))
        for group in rules.groups
    ]
    first = np.array([rules.puts_first(group) for group in rules.groups])
    records["late_day_price"] = np.where(first, PRICE_OF_AN_URGENT_DAY, PRICE_OF_A_LATE_DAY)
    if first.any():
        _set_reserve(records, first)
    return records


def _set_reserve(records: Records, urgent: NDArray[np.bool_]) -> None:
    """Only for the shortest window: other urgent groups would strip its days if they came first."""
    till_day = records["till_day"][urgent].min()
    records["soonest"] = urgent & (records["till_day"] == till_day)
    longer = records["till_day"] > till_day
    records["reserve_from"][longer] = records["from_day"][records["soonest"]].min()
    records["reserve_stop"][longer] = till_day + 1


def build_diary(rules: Rules, days: Sequence[Sequence[Slot]], now: float) -> Diary:
    """Price the slots of each open day, given by start. Those that have begun are not free."""
    owners = {name: rules.number_of(name) for name in {slot.owner for day in days for slot in day}}
    slots = np.zeros((len(days), max(map(len, days))), SLOT)
    shares = np.zeros((len(days), len(rules.groups)), SHARE)
    for day, row, share in zip(days, slots, shares, strict=True):
        starts = [(slot.resource, slot.start.timestamp()) for slot in day]
        ends = [(slot.resource, slot.end.timestamp()) for slot in day]
        index = {start: at for at, start in enumerate(starts)}
        row = row[: len(day)]
        row[:] = [
            (start[1], end[1], index.get(end, -1), owners[slot.owner], slot.free)
            for slot, start, end in zip(day, starts, ends, strict=True)
        ]
        row["free"] &= row["start"] >= now
        share["size"] = np.bincount(row["owner"], minlength=len(share))
        share["begun"] = np.bincount(row["owner"][row["start"] < now], minlength=len(share))
        share["free"] = np.bincount(row["owner"][row["free"]], minlength=len(share))
    diary = Diary(slots, shares, group_records(rules))
    reprice(diary, 0, rules.longest_window)
    return diary


@lean_kernel
def reprice(diary: Diary, first_day: int, last_day: int) -> None:
    """Work out the paper's SC for each group's slots on these days, inclusive."""
    for day in range(first_day, min(last_day + 1, len(diary.shares))):
        spare, spare_before = _spare(diary, day), _spare(diary, day - 1)
        for owner in range(len(diary.groups)):
            share = diary.shares[day, owner]
            share["price"] = _price(diary.groups[owner], share, day, spare, spare_before)


@lean_kernel
def take(diary: Diary, day: int, at: int) -> None:
    """Mark a free slot as taken, and update the prices that it bears on."""
    owner = diary.slots[day, at]["owner"]
    group, share = diary.groups[owner], diary.shares[day, owner]
    diary.slots[day, at]["free"] = False
    share["free"] -= 1
    if day < group["from_day"]:
        reprice(diary, day, day + 1)
    else:
        share["price"] = _price(group, share, day, _spare(diary, day), _spare(diary, day - 1))


@lean_kernel
def _spare(diary: Diary, day: int) -> int:
    """The free slots that cost nothing, because their owner's window opens after this day."""
    spare = 0
    for owner in range(len(diary.groups)):
        if 0 <= day < diary.groups[owner]["from_day"]:
            spare += diary.shares[day, owner]["free"]
    return spare


@lean_kernel
def _price(group: np.void, share: np.void, day: int, spare: int, spare_before: int) -> float:
    """beta * (LATE ** p1 + FULL) ** p2, with the paper's relaxed count of free slots."""
    if share["free"] == 0 or day > group["lent_till"]:
        return np.inf
    days_in = day - group["from_day"]
    if days_in < 0 or group["beta"] == 0:
        return 0.0
    free = share["free"] + spare + (min(spare_before, share["size"] / 2) if days_in else 0)
    fullness = max(0.0, 1 - free / share["size"])
    lateness = days_in / max(1, group["till_day"] - group["from_day"])
    price = group["beta"] * (lateness ** group["p1"] + fullness) ** group["p2"]
    return float(np.rint(price / PRICE_STEP) * PRICE_STEP)
