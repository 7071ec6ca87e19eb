"""The free slots that `urgent_first` keeps in the window of the most urgent patients."""

import numpy as np

from slotcall.engines.combinations.diary import Diary
from slotcall.engines.compiled import lean_kernel

# In days of their allocation. The reserve must last until tomorrow opens another day to them, so it
# shrinks as today passes. What is left at closing time may well go unused.
RESERVE_AT_OPENING, RESERVE_AT_CLOSING = 2.0, 0.5


@lean_kernel
def surplus(diary: Diary, group: int) -> int:
    """How many slots the group may take on the reserve's days. Any owner's free slots count."""
    first_day, stop_day = diary.groups[group]["reserve_from"], diary.groups[group]["reserve_stop"]
    stop_day, free = min(stop_day, len(diary.shares)), 0
    if stop_day <= first_day:
        return 0
    for day in range(first_day, stop_day):
        for owner in range(len(diary.groups)):
            if diary.shares[day, owner]["price"] < np.inf:
                free += diary.shares[day, owner]["free"]
    return free - _reserve(diary, first_day, stop_day)


@lean_kernel
def _reserve(diary: Diary, first_day: int, stop_day: int) -> int:
    """It is never more than their own slots that are still to come in their window."""
    allocated, to_come = _allocation(diary, first_day, stop_day)
    at_closing = RESERVE_AT_CLOSING * allocated / (stop_day - first_day)
    for_today = (RESERVE_AT_OPENING - RESERVE_AT_CLOSING) * _allocation(diary, 0, 1)[1]
    return min(int(at_closing + for_today), to_come)


@lean_kernel
def _allocation(diary: Diary, first_day: int, stop_day: int) -> tuple[int, int]:
    """The most urgent groups' slots on these days, free or not: all, and those not yet begun."""
    size = begun = 0
    for day in range(first_day, stop_day):
        for owner in range(len(diary.groups)):
            if diary.groups[owner]["soonest"]:
                size += diary.shares[day, owner]["size"]
                begun += diary.shares[day, owner]["begun"]
    return size, size - begun
