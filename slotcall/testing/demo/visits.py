"""What became of each booking: cancelled, missed, completed, or still to come.

The rows are written directly, since placing thousands of visits one by one would take too long.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from uuid import uuid4

from slotcall.core.audit import log
from slotcall.core.booking import claims, placing, vacancies
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.departments.models import VisitType
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    CancelReason,
    Referral,
    ReferralStatus,
)
from slotcall.core.store.service import Transaction
from slotcall.testing.demo import open_days, staff
from slotcall.testing.demo.open_days import DAY
from slotcall.testing.demo.people import Cast

CANCELLED, MISSED, BOOKED_AGAIN = 0.06, 0.06, 0.6
TIME_TO_MARK = timedelta(minutes=40)


class Visits:
    def __init__(self, tx: Transaction, cast: Cast) -> None:
        self._tx, self._cast, self._draw = tx, cast, cast.draw
        self._slots: dict[Appointment, Sequence[Slot]] = {}
        self._events: list[tuple[Transaction, str, Appointment]] = []
        self._coming_back: list[Referral] = []

    def to_book_again(self, visit_type: VisitType, day: date) -> Referral | None:
        for referral in self._coming_back:
            if referral.visit_type is visit_type and _day_after(referral) + 5 * DAY <= day:
                self._coming_back.remove(referral)
                return referral
        return None

    def book(self, referral: Referral, slots: Sequence[Slot]) -> bool:
        """Return whether the patient kept the time."""
        eve = open_days.day_of(slots[0].start) - DAY
        if referral.appointments:
            booked_on = _day_after(referral)
        else:
            booked_on = referral.referred_on + self._draw.randint(0, 4) * DAY
        last_day = self._cast.last_desk_day
        clerk = staff.clerk_on(self._tx, min(booked_on, eve, last_day), staff.BOOKING, self._draw)
        appointment = self._place(clerk, referral, slots)
        if eve < last_day and self._draw.random() < CANCELLED:
            self._cancel(staff.clerk_on(self._tx, eve, staff.CANCELLING, self._draw), appointment)
            return False
        self._mark(appointment)
        return True

    def refill(self, referral: Referral, slots: Sequence[Slot]) -> None:
        """Give them the time that was just cancelled."""
        cancelled_at = self._events[-1][0].now
        clerk = staff.clerk_at(self._tx, cancelled_at + timedelta(minutes=20), self._draw)
        self._mark(self._place(clerk, referral, slots))

    def store(self) -> None:
        self._cast.refer(self._tx, list(dict.fromkeys(each.referral for each in self._slots)))
        for appointment, slots in self._slots.items():
            for slot in slots:
                slot.appointment_id = appointment.id
        for clerk, action, appointment in self._events:
            placing.record(clerk, action, appointment)
            if action == "appointment.cancelled":
                department_id = appointment.referral.department_id
                vacancies.record(clerk, department_id, appointment.block, Cause.CANCELLED)
            if action in ("appointment.cancelled", "appointment.set_aside"):
                _note_withdrawal(clerk, appointment)
        self._tx.db.flush()

    def _place(self, clerk: Transaction, referral: Referral, slots: Sequence[Slot]) -> Appointment:
        if missed := referral.appointment:
            missed.set_aside = True
            self._events.append((clerk, "appointment.set_aside", missed))
        appointment = Appointment(
            referral=referral,
            resource_id=slots[0].resource_id,
            uid=str(uuid4()),
            status=AppointmentStatus.BOOKED,
        )
        claims.set_times(appointment, slots[0].start, slots[-1].end)
        referral.status, self._slots[appointment] = ReferralStatus.BOOKED, slots
        self._events.append((clerk, "appointment.booked", appointment))
        return appointment

    def _cancel(self, clerk: Transaction, appointment: Appointment) -> None:
        appointment.status, self._slots[appointment] = AppointmentStatus.CANCELLED, ()
        self._events.append((clerk, "appointment.cancelled", appointment))
        referral = appointment.referral
        waits = self._comes_back(referral)
        appointment.cancel_reason = CancelReason.CANNOT_COME if waits else CancelReason.NOT_NEEDED
        referral.status = ReferralStatus.WAITING if waits else ReferralStatus.WITHDRAWN

    def _mark(self, appointment: Appointment) -> None:
        if (marked_at := appointment.end + TIME_TO_MARK) > self._tx.now:
            if appointment.start <= self._tx.now and self._draw.random() > MISSED:
                appointment.status = AppointmentStatus.ARRIVED
                clerk = staff.clerk_at(self._tx, appointment.start, self._draw)
                self._events.append((clerk, "appointment.attendance_marked", appointment))
            return
        appointment.status = AppointmentStatus.COMPLETED
        if self._draw.random() < MISSED:
            appointment.status = AppointmentStatus.NO_SHOW
            referral = appointment.referral
            is_decided = _day_after(referral) <= self._cast.last_desk_day
            if not self._comes_back(referral) and is_decided:
                appointment.set_aside, referral.status = True, ReferralStatus.WITHDRAWN
        clerk = staff.clerk_at(self._tx, marked_at, self._draw)
        self._events.append((clerk, "appointment.attendance_marked", appointment))
        if appointment.set_aside:
            self._events.append((clerk, "appointment.set_aside", appointment))

    def _comes_back(self, referral: Referral) -> bool:
        is_in_time = _day_after(referral) <= self._cast.last_desk_day
        if comes_back := is_in_time and self._draw.random() < BOOKED_AGAIN:
            self._coming_back.append(referral)
        return comes_back


def _day_after(referral: Referral) -> date:
    """The first open one after the visit that did not happen."""
    return open_days.on_or_after(open_days.day_of(referral.appointments[-1].start) + DAY)


def _note_withdrawal(clerk: Transaction, appointment: Appointment) -> None:
    referral = appointment.referral
    if referral.status is ReferralStatus.WITHDRAWN and appointment is referral.appointments[-1]:
        log.record(clerk, "referral.withdrawn", referral.id)
