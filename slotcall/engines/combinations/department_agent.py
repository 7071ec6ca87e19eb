"""A department's agent: it answers a request with offers, and shows no more of its calendar."""

from collections.abc import Iterable
from datetime import datetime
from math import inf
from operator import attrgetter

from slotcall.common.errors import Invalid
from slotcall.engines.combinations.messages import Offer, Request, Slot
from slotcall.engines.combinations.rules import Rules, open_days

MOST_DAYS = 1500
MOST_SLOTS_A_DAY = 5000


def make_offers(rules: Rules, calendar: Iterable[Slot], request: Request) -> list[Offer]:
    """The times that the department can spare for this patient, by start and then resource.

    `calendar` holds every slot from the start of today, taken and elapsed ones too, in any order.
    """
    # NumPy and Numba load only when needed, so that the server and the CLI start fast.
    import numpy as np

    from slotcall.engines.combinations.diary import build_diary
    from slotcall.engines.combinations.offering import OFFER, Ask, list_all, list_offers, set_terms

    if request.slots < 1:
        raise Invalid("A visit takes at least one slot.")
    number = rules.number_of(request.group)
    group, days = rules.groups[number], _by_open_day(calendar, request)
    mrc = rules.mrc if request.combination else 0 if group.urgent else rules.single_mrc
    opens, closes = max(0, group.from_day - request.waited), group.till_day - request.waited
    # Whoever is late already is offered a window's worth of days, unless they are put first.
    till_day = closes if closes >= 0 else -1 if rules.puts_first(group) else group.till_day
    first_day, is_due = _first_day(opens, days, request.due), _is_due(days, request.due)
    ask = Ask(number, first_day, till_day, request.slots, float(mrc), is_due)
    busy = [(_seconds(start), _seconds(end)) for start, end in request.busy]
    busy.append((_seconds(request.due) if request.due else inf, inf))
    diary, barred = build_diary(rules, days, _seconds(request.now)), np.array(busy)
    found = np.empty(diary.slots.size, OFFER)
    if request.all_times:
        whole_window = ask._replace(till_day=group.till_day)
        count = list_all(diary, whole_window, barred, found, from_reserve=request.from_reserve)
    else:
        count = list_offers(diary, set_terms(diary, ask, barred), barred, found)
    offers = []
    for _, end, cost, day, _, at in found[:count].tolist():
        slot = days[day][at]
        ends = slot.end if request.slots == 1 else datetime.fromtimestamp(end, slot.end.tzinfo)
        offers.append(Offer(slot.resource, slot.start, ends, slot.day, cost, day > closes))
    return offers


def _seconds(instant: datetime) -> float:
    if instant.tzinfo is None:
        raise Invalid(f"The time {instant} has no UTC offset.")
    return instant.timestamp()


def _by_open_day(calendar: Iterable[Slot], request: Request) -> list[list[Slot]]:
    slots = [slot for slot in calendar if slot.day >= request.today]
    numbers = open_days(request.today, map(attrgetter("day"), slots))
    days: list[list[Slot]] = [[] for _ in numbers]
    for slot in sorted(slots, key=lambda slot: (_seconds(slot.start), slot.resource)):
        days[numbers[slot.day]].append(slot)
    if len(days) > MOST_DAYS or max(map(len, days)) > MOST_SLOTS_A_DAY:
        raise Invalid(f"A calendar may have {MOST_DAYS:,} days of {MOST_SLOTS_A_DAY:,} slots.")
    return days


def _first_day(from_day: int, days: list[list[Slot]], due: datetime | None) -> int:
    """A due time is clinical, so it opens a window that would otherwise open too late for it."""
    if due is None or any(day and _seconds(day[0].end) <= _seconds(due) for day in days[from_day:]):
        return from_day
    return 0


def _is_due(days: list[list[Slot]], due: datetime | None) -> bool:
    """Whether the calendar reaches the due time, so that no day beyond it could serve instead."""
    return due is not None and any(_seconds(due) <= _seconds(slot.end) for slot in days[-1])
