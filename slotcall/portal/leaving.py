"""A patient gives up their appointment, or their place on the waiting list."""

from slotcall.booking import appointments
from slotcall.booking.schemas import CancellationIn
from slotcall.errors import Conflict
from slotcall.messages import outbox
from slotcall.patients import referrals
from slotcall.patients.models import ReferralStatus
from slotcall.service import Transaction


class NothingToGiveUp(Conflict):
    pass


def cancel(
    tx: Transaction, referral_id: int, details: CancellationIn, seen: str | None = None
) -> None:
    """`seen` is the start that the patient's page showed. A round may have moved it since."""
    present = referrals.locked(tx, referral_id).appointment
    if present is None or present.start <= tx.now:
        raise NothingToGiveUp("You have no appointment coming up.")
    if seen not in (None, present.start.isoformat()):
        raise appointments.CannotChange(
            "Your appointment has just moved, so we have not cancelled it. Please check it."
        )
    appointments.cancel(tx, present.id, details)


def leave_waiting_list(tx: Transaction, referral_id: int) -> None:
    referral = referrals.locked(tx, referral_id)
    if referral.status is not ReferralStatus.WAITING:
        booked = " You have an appointment, which you can cancel." if referral.appointment else ""
        raise NothingToGiveUp(f"You are not on the waiting list.{booked}")
    referrals.withdraw(tx, referral.id)
    paragraphs = [
        "As you asked, we have taken you off our waiting list. We will not offer you any times.",
        "If that was a mistake, or you need the visit after all, please contact us.",
    ]
    subject = "You have left the waiting list"
    outbox.send(tx, referral, outbox.Letter("left", subject, paragraphs, "See the details", tx.now))
