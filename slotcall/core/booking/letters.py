"""What a patient is sent about one appointment."""

from slotcall.common.clock import in_words, length_in_words
from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.booking.ics import calendar_file
from slotcall.core.departments.models import Block
from slotcall.core.messages import outbox
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction


def send_placed(tx: Transaction, appointment: Appointment, vacated: Block | None) -> None:
    referral, zone = appointment.referral, appointment.referral.department.zone
    with speaking(referral.patient.language):
        when = in_words(appointment.start, zone)
        if vacated is None:
            subject, news = (
                _("Your appointment is booked"),
                [_("Your appointment is on %(when)s.", when=when)],
            )
        elif vacated.start == appointment.start:
            subject = _("Your appointment is in a different room")
            news = [
                _("Your appointment is still on %(when)s, but the room has changed.", when=when)
            ]
        else:
            subject = _("Your appointment has moved")
            news = [
                _("Your appointment is now on %(when)s.", when=when),
                _("It replaces the one on %(when)s.", when=in_words(vacated.start, zone)),
            ]
        _send(
            tx, appointment, "moved" if vacated else "booked", subject, news + practical(referral)
        )


def send_cancelled(tx: Transaction, appointment: Appointment) -> None:
    referral = appointment.referral
    with speaking(referral.patient.language):
        if referral.status is not ReferralStatus.WAITING:
            what_next = _(
                "We will not book another one. If that is not what you expected, please contact us."
            )
        elif referral.displaced_at:
            what_next = _(
                "We are sorry: we have to close then. You are first in line for a new time."
            )
        else:
            what_next = _(
                "You are back on the waiting list, and we will write to you about a new time."
            )
        when = in_words(appointment.start, referral.department.zone)
        paragraphs = [_("Your appointment on %(when)s has been cancelled.", when=when), what_next]
        _send(tx, appointment, "cancelled", _("Your appointment is cancelled"), paragraphs)


def send_reminder(tx: Transaction, appointment: Appointment) -> None:
    referral = appointment.referral
    with speaking(referral.patient.language):
        paragraphs = [
            _(
                "Your appointment is on %(when)s.",
                when=in_words(appointment.start, referral.department.zone),
            ),
            *practical(referral),
            _("If you cannot come, please cancel, so that someone else can have the time."),
        ]
        subject = _("A reminder of your appointment")
        outbox.send(
            tx, referral, outbox.Letter("reminder", subject, paragraphs, None, appointment.start)
        )


def practical(referral: Referral) -> list[str]:
    length = _("It takes about %(length)s.", length=length_in_words(referral.minutes))
    return [length, *where_to_come(referral.department.location)]


def where_to_come(location: str | None) -> list[str]:
    return [_("Where to come: %(place)s.", place=location.rstrip("."))] if location else []


def _send(
    tx: Transaction, appointment: Appointment, kind: str, subject: str, paragraphs: list[str]
) -> None:
    calendar = calendar_file(appointment, tx.settings, tx.now)
    outbox.send(
        tx,
        appointment.referral,
        outbox.Letter(kind, subject, paragraphs, None, appointment.end, calendar),
    )
