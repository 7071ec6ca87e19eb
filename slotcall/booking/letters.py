"""What a patient is sent when their appointment is booked, moved or cancelled."""

from slotcall.booking.ics import calendar_file
from slotcall.booking.models import Appointment, Block
from slotcall.clock import in_words, length_in_words
from slotcall.messages import outbox
from slotcall.patients.models import ReferralStatus
from slotcall.service import Transaction


def send_placed(tx: Transaction, appointment: Appointment, vacated: Block | None) -> None:
    referral = appointment.referral
    department = referral.department
    when = in_words(appointment.start, department.zone)
    if vacated is None:
        kind, subject = "booked", "Your appointment is booked"
        paragraphs = [f"Your appointment is on {when}."]
    else:
        kind, subject = "moved", "Your appointment has moved"
        before = in_words(vacated.start, department.zone)
        paragraphs = [f"Your appointment is now on {when}."]
        if before == when:
            subject = "Your appointment is in a different room"
            paragraphs = [f"Your appointment is still on {when}, but the room has changed."]
        else:
            paragraphs.append(f"It replaces the one on {before}.")
    paragraphs.append(f"It takes about {length_in_words(referral.minutes)}.")
    if department.location:
        paragraphs.append(f"Where to come: {department.location}")
    paragraphs.append("Open the attached file to put it in your calendar.")
    _send(tx, appointment, kind, subject, paragraphs)


def send_cancelled(tx: Transaction, appointment: Appointment) -> None:
    referral = appointment.referral
    when = in_words(appointment.start, referral.department.zone)
    what_next = (
        "You are back on the waiting list, and we will write to you about a new time."
        if referral.status is ReferralStatus.WAITING
        else "We will not book another one. If that is not what you expected, please contact us."
    )
    paragraphs = [f"Your appointment on {when} has been cancelled.", what_next]
    _send(tx, appointment, "cancelled", "Your appointment is cancelled", paragraphs)


def _send(
    tx: Transaction, appointment: Appointment, kind: str, subject: str, paragraphs: list[str]
) -> None:
    calendar = calendar_file(appointment, tx.settings, tx.now)
    letter = outbox.Letter(kind, subject, paragraphs, "See the details", appointment.end, calendar)
    outbox.send(tx, appointment.referral, letter)
