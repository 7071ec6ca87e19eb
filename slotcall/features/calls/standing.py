"""Turn standing availability into the choices of one round."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, timedelta

from slotcall.core.departments.models import Block, Department
from slotcall.core.referrals.availability import windows
from slotcall.core.referrals.models import Availability
from slotcall.core.store.service import Transaction
from slotcall.features.calls.reach import Reach, earliest
from slotcall.features.calls.schemas import Choice

ByDay = dict[date, list[Block]]


def by_day(blocks: Iterable[Block], department: Department) -> ByDay:
    days: ByDay = defaultdict(list)
    for block in blocks:
        first, last = department.today(block.start), department.today(block.end)
        for number in range((last - first).days + 1):
            days[first + timedelta(days=number)].append(block)
    return dict(sorted(days.items()))


def choices(
    tx: Transaction, availability: Availability, reach: Reach, blocks: ByDay
) -> Iterator[Choice]:
    """The stated windows in which some of the blocks would serve, earliest first."""
    department = reach.referral.department
    soonest = max(reach.earliest, earliest(tx, availability.notice))
    reach = replace(reach.unasked(), earliest=soonest)
    for start, end in windows(availability, blocks, department.zone):
        if end > soonest:
            stated = Choice.model_construct(start=max(start, soonest), end=end)
            if reach.could_use(blocks[department.today(start)], stated):
                yield stated
