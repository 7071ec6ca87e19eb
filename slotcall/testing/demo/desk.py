"""Work that waits for the booking desk."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

from sqlalchemy import Select, select, update

from slotcall.core.booking import letters
from slotcall.core.booking.placing import Placed
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import resources_of
from slotcall.core.hours import closures
from slotcall.core.hours.schemas import ClosureIn
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import IN_THE_POST
from slotcall.core.patients import opt_outs
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.service import Actor, Transaction
from slotcall.features.sending import replies

TEXTS = "Sorry, I cannot come, I have no way to get there", "Is there parking for a blue badge?"
TWILIO = Actor("system", "Twilio")


def leave_work(tx: Transaction, imaging: Department) -> None:
    _close_a_scanner(tx, imaging)
    _take_mail_as_delivered(tx)
    _book_some_without_email(tx)
    _receive_texts(replace(tx, actor=TWILIO))


def _close_a_scanner(tx: Transaction, imaging: Department) -> None:
    """For as long as two visits take, which displaces both patients."""
    scanner = resources_of(tx, imaging)[0]
    own = _booked_after(tx, timedelta(days=2)).where(Appointment.resource_id == scanner.id)
    pairs = pairwise(tx.db.scalars(own.limit(20)).all())
    first, second = next((one, other) for one, other in pairs if one.block.end == other.start)
    closure = ClosureIn(
        department_id=imaging.id,
        resource_id=scanner.id,
        start=first.start,
        end=second.block.end,
        reason="Engineer's service visit",
        displace=True,
    )
    closures.add(tx, closure)


def _take_mail_as_delivered(tx: Transaction) -> None:
    written = update(Message).where(Message.status == MessageStatus.PENDING)
    tx.db.execute(written.values(status=MessageStatus.KEPT, tell_by=None))


def _book_some_without_email(tx: Transaction) -> None:
    """Those with an address have a letter to print, and the others must be phoned."""
    without_email = _booked_after(tx, IN_THE_POST).where(Patient.email.is_(None))
    for which in (Patient.address.is_not(None), Patient.address.is_(None)):
        booked = tx.db.scalars(without_email.where(which).limit(2)).all()
        letters.send_placed(tx, [Placed(each, None) for each in booked])


def _receive_texts(tx: Transaction) -> None:
    """There are more patients than fictional numbers, so some numbers would name nobody."""
    soon = tx.db.scalars(_booked_after(tx, timedelta(days=1)).limit(40)).all()
    numbers = filter(None, (opt_outs.number_of(tx, each.referral.patient.phone) for each in soon))
    unshared = (number for number in numbers if len(replies.next_visits(tx, number)) == 1)
    for text in TEXTS:
        replies.receive(tx, next(unshared), text, sid=None, opt_out_type=None)


def _booked_after(tx: Transaction, notice: timedelta) -> Select[Appointment]:
    booked = select(Appointment).filter_by(status=AppointmentStatus.BOOKED)
    ahead = booked.join(Referral).join(Patient).where(Appointment.start > tx.now + notice)
    return ahead.order_by(Appointment.start, Appointment.id)
