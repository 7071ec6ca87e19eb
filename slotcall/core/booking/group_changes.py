"""Change a department's groups and prices, in step with its calendar and its referrals."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta

from sqlalchemy import case, select, update

from slotcall.common.clock import start_of_day
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import of_department
from slotcall.core.departments.group_schemas import BookingRulesChange, BookingRulesOut, GroupChange
from slotcall.core.departments.groups import rules_of, stored
from slotcall.core.departments.models import BookingRules, Department
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction

USUAL_CALENDAR = timedelta(weeks=8)


class OverAllocated(Invalid):
    pass


class GroupInUse(Conflict):
    pass


def change(tx: Transaction, department_id: int, details: BookingRulesChange) -> BookingRulesOut:
    department = tx.locked(Department, department_id)
    before = rules_of(tx, department.id).model_dump(mode="json")
    given = details.model_dump(mode="json", exclude={"groups": {"__all__": {"renamed_from"}}})
    changed = {
        name: given[name] for name in details.model_fields_set if given[name] != before[name]
    }
    if "groups" in changed:
        _require_room(tx, department, details.groups)
        _carry_referrals(tx, department, details.groups)
    if changed:
        rules = stored(tx, department.id) or BookingRules(department_id=department.id, **before)
        for name, value in changed.items():
            setattr(rules, name, value)
        tx.db.add(rules)
        log.record(tx, "department.booking_rules_changed", department.id, **changed)
    return BookingRulesOut.model_validate(before | changed)


def slots_by_day(tx: Transaction, department: Department) -> Counter[date]:
    """How many slots each open day of the coming weeks has."""
    since = start_of_day(department.today(tx.now), department.zone)
    starts = select(Slot.start).where(of_department(department.id, since, since + USUAL_CALENDAR))
    return Counter(map(department.today, tx.db.scalars(starts)))


def _require_room(tx: Transaction, department: Department, groups: Sequence[GroupChange]) -> None:
    allocated = sum(group.slots for group in groups)
    if groups and not allocated:
        raise Invalid("Give at least one group some slots.", field="groups")
    longest = max(slots_by_day(tx, department).values(), default=allocated)
    if allocated > longest:
        raise OverAllocated(
            f"The groups have {allocated} slots between them, "
            f"but the longest day of {department.name} has only {longest}.",
            field="groups",
        )


def _carry_referrals(
    tx: Transaction, department: Department, groups: Sequence[GroupChange]
) -> None:
    """Follow the new names, and refuse to leave a waiting patient in a group that is gone."""
    own = Referral.department_id == department.id
    if renamed := {
        group.renamed_from: group.name
        for group in groups
        if group.renamed_from not in (None, group.name)
    }:
        named = update(Referral).where(own, Referral.group.in_(renamed))
        tx.db.execute(named.values(group=case(renamed, value=Referral.group)))
    stranded = select(Referral.group).where(
        own,
        Referral.status == ReferralStatus.WAITING,
        Referral.group.is_not(None),
        Referral.group.not_in([group.name for group in groups]),
    )
    if name := tx.db.scalar(stranded.limit(1)):
        raise GroupInUse(
            f"Waiting referrals are in the group {name}. Put them in another group first.",
            field="groups",
        )
