"""A patient changes their own time. The old one is theirs until they have the new."""

from datetime import date, datetime, timedelta

from slotcall.common.clock import start_of_day
from slotcall.common.errors import Conflict
from slotcall.common.language import later
from slotcall.core.booking import appointments, engagements, together
from slotcall.core.booking.schemas import PlaceIn
from slotcall.core.booking.times import in_time, open_to, window
from slotcall.core.departments.models import Block
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import AppointmentStatus, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import claimed


class OnlyStaffCanChange(Conflict):
    def __init__(self) -> None:
        super().__init__(later("The time of this visit can be changed only by our staff."))


class TimeNotAvailable(Conflict):
    def __init__(self) -> None:
        super().__init__(
            later("We are sorry: that time is not available. You still have your appointment.")
        )


def is_allowed(tx: Transaction, referral: Referral) -> bool:
    department, present = referral.department, referral.appointment
    if department.change_notice_hours is None or present is None:
        return False
    is_tied = referral.is_left_alone or referral.inpatient or present.combination_id is not None
    return (
        present.status is AppointmentStatus.BOOKED
        and present.start >= tx.now + timedelta(hours=department.change_notice_hours)
        and present.moves_by_patient < department.most_changes
        and not (is_tied or referral.on_hold or referral.write_back or not referral.is_as_ordered)
    )


def times(tx: Transaction, referral: Referral) -> list[Block]:
    """One for each start, soonest first."""
    department, present = referral.department, referral.appointment
    if present is None or not is_allowed(tx, referral):
        raise OnlyStaffCanChange
    first, last = _days(tx, referral, department.today(present.start))
    notice = timedelta(hours=department.change_notice_hours or 0)
    since = max(tx.now + notice, start_of_day(first, department.zone))
    until = start_of_day(last + timedelta(days=1), department.zone)
    found = in_time(tx, referral, open_to(tx, referral, since, until, [present]))
    engaged = engagements.of(tx, [referral.patient_id])[referral.patient_id]
    promised = claimed.by_calls(tx, department.id)
    barred = engagements.out_of_order(engaged, present)
    barred += together.barred(referral, together.partners(tx, [referral]))
    left = (
        each
        for each in found
        if each.start != present.start
        and engagements.is_clear(barred, each.start, each.end)
        and not any(map(each.overlaps, promised))
    )
    # Of two resources at one time, they keep their own if they can.
    by_start = sorted(left, key=lambda each: (each.start, each.resource_id == present.resource_id))
    return list({each.start: each for each in by_start}.values())


def move(tx: Transaction, referral_id: int, start: datetime, seen: str | None = None) -> None:
    """`seen` is the start that the patient's page showed. Staff may have moved it since."""
    referral = referrals.locked(tx, referral_id)
    if (present := referral.appointment) and present.start == start:
        return  # A second tap.
    if present and seen not in (None, present.start.isoformat()):
        raise appointments.CannotChange(later("Your appointment has just moved. Please check it."))
    chosen = next((each for each in times(tx, referral) if each.start == start), None)
    if not (present and chosen):
        raise TimeNotAvailable
    place = PlaceIn(resource_id=chosen.resource_id, start=start)
    appointments.move(tx, present.id, place).moves_by_patient += 1


def _days(tx: Transaction, referral: Referral, booked_on: date) -> tuple[date, date]:
    """Their own day is always allowed. Whoever is late already cannot make that worse."""
    first, last = window(tx, referral)
    latest = booked_on + timedelta(days=referral.department.change_days_later)
    last = min(filter(None, (last, referral.due_on, latest)))
    others_go_first = claimed.by_the_displaced(tx, referral.department_id)
    first = booked_on if others_go_first else min(first, booked_on)
    return first, max(last, booked_on)
