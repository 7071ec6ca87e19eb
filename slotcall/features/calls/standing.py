"""Turn standing availability and kept bids into the choices of one round."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta

from sqlalchemy import Select, select, union

from slotcall.core.departments.models import Block, Department
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Availability, KeptBid, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls.reach import Reach
from slotcall.features.calls.schemas import Choice

Consent = Availability | KeptBid
ByDay = dict[date, list[Block]]


def consents(tx: Transaction, department: Department) -> dict[int, list[Consent]]:
    """By referral, with a kept bid first."""
    found: dict[int, list[Consent]] = defaultdict(list)
    for kept in tx.db.scalars(availability.kept_bids(tx, department)):
        found[kept.referral_id].append(kept)
    for stated in tx.db.scalars(availability.in_force(tx, department)):
        found[stated.referral_id].append(stated)
    return dict(found)


def referrals(tx: Transaction, department: Department) -> Select[Referral]:
    """Those that have a consent in force."""
    kinds = availability.kept_bids(tx, department), availability.in_force(tx, department)
    ids = union(*(each.with_only_columns(Referral.id).order_by(None) for each in kinds))
    return select(Referral).where(Referral.id.in_(select(ids.subquery())))


def by_day(blocks: Iterable[Block], department: Department) -> ByDay:
    days: ByDay = defaultdict(list)
    for block in blocks:
        first, last = department.today(block.start), department.today(block.end)
        for number in range((last - first).days + 1):
            days[first + timedelta(days=number)].append(block)
    return dict(sorted(days.items()))


def choices(given: Iterable[Consent], reach: Reach, blocks: ByDay) -> Iterator[Choice]:
    """The windows in which some of the blocks would serve, with the notice that is needed."""
    department = reach.referral.department
    for consent in given:
        own = reach.unasked().needing(consent.notice)
        for window in _windows(consent, blocks, department):
            if serves(blocks, own, window):
                yield window.model_copy(update={"start": max(window.start, own.earliest)})


def serves(blocks: ByDay, reach: Reach, window: Choice) -> bool:
    department = reach.referral.department
    first, last = department.today(window.start), department.today(window.end)
    days = (first + timedelta(days=number) for number in range((last - first).days + 1))
    return any(day in blocks and reach.could_use(blocks[day], window) for day in days)


def _windows(consent: Consent, blocks: ByDay, department: Department) -> Iterator[Choice]:
    if isinstance(consent, KeptBid):
        return map(Choice.model_validate, consent.choices)
    stated = availability.windows(consent, blocks, department.zone)
    return (Choice.model_construct(start=start, end=end) for start, end in stated)
