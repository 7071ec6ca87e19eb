"""A patient gives up their appointment, or their place on the waiting list."""

from slotcall.common.errors import Conflict
from slotcall.common.language import gettext as _
from slotcall.common.language import later, speaking
from slotcall.core.booking import appointments
from slotcall.core.booking.schemas import CancellationIn
from slotcall.core.messages import outbox
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction


class NothingToGiveUp(Conflict):
    pass


def cancel(
    tx: Transaction, referral_id: int, details: CancellationIn, seen: str | None = None
) -> None:
    """`seen` is the start that the patient's page showed. A round may have moved it since."""
    present = tx.get(Referral, referral_id).appointment
    if present is None or present.start <= tx.now:
        raise NothingToGiveUp(later("You have no appointment coming up."))
    present = appointments.changeable(tx, present.id)
    if seen not in (None, present.start.isoformat()):
        raise appointments.CannotChange(
            later("Your appointment has just moved, so we have not cancelled it. Please check it.")
        )
    if seen is not None:
        appointments.require_word_on_rest(tx, present.id, details)
    appointments.cancel(tx, present.id, details)


def leave_waiting_list(tx: Transaction, referral_id: int) -> None:
    referral = referrals.locked(tx, referral_id)
    if referral.status is not ReferralStatus.WAITING:
        raise NothingToGiveUp(
            later("You are not on the waiting list. You have an appointment, which you can cancel.")
            if referral.appointment
            else later("You are not on the waiting list.")
        )
    referrals.withdraw(tx, referral.id)
    with speaking(referral.patient.language):
        paragraphs = [
            _(
                "As you asked, we have taken you off our waiting list. "
                "We will not offer you any times."
            ),
            _("If that was a mistake, or you need the visit after all, please contact us."),
        ]
        outbox.send(
            tx, referral, outbox.Letter("left", _("You have left the waiting list"), paragraphs)
        )
