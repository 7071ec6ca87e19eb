"""A patient confirms their appointment, or gives up that or their place on the waiting list."""

from slotcall.common.errors import Conflict
from slotcall.common.language import later
from slotcall.core.booking import appointments, awaiting, referral_changes
from slotcall.core.booking.schemas import CancellationIn
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction


class NothingToGiveUp(Conflict):
    pass


class BeingChanged(Conflict):
    def __init__(self) -> None:
        super().__init__(later("We are checking your booking. Please try again in a few minutes."))


def confirm(tx: Transaction, referral_id: int, seen: str | None = None) -> None:
    """With the other visits of its day, which the page shows as one."""
    present = _coming(tx, referral_id)
    if present.awaits_master:
        raise BeingChanged
    if seen not in (None, present.start.isoformat()):
        raise appointments.CannotChange(later("Your appointment has just moved. Please check it."))
    for each in (present, *appointments.rest_of_combination(tx, present)):
        if not each.awaits_master:
            appointments.confirm(tx, each)


def cancel(
    tx: Transaction, referral_id: int, details: CancellationIn, seen: str | None = None
) -> None:
    """`seen` is the start that the patient's page showed. A round may have moved it since."""
    present = _coming(tx, referral_id)
    known = awaiting.agreed(tx, present.referral) or present
    if seen not in (None, known.start.isoformat()):
        raise appointments.CannotChange(
            later("Your appointment has just moved, so we have not cancelled it. Please check it.")
        )
    if seen is not None:
        appointments.require_word_on_rest(tx, present.id, details)
    appointments.cancel(tx, present.id, details)


def leave_waiting_list(tx: Transaction, referral_id: int) -> None:
    referral = referrals.locked(tx, referral_id)
    if referral.awaits_master:
        raise BeingChanged
    if referral.status is not ReferralStatus.WAITING:
        raise NothingToGiveUp(
            later("You are not on the waiting list. You have an appointment, which you can cancel.")
            if referral.appointment
            else later("You are not on the waiting list.")
        )
    referral_changes.withdraw(tx, referral.id, by_choice=True)


def _coming(tx: Transaction, referral_id: int) -> Appointment:
    referral = tx.get(Referral, referral_id)
    if (present := referral.appointment) is None and referral.awaits_master:
        raise BeingChanged
    if present is None or present.start <= tx.now:
        raise NothingToGiveUp(later("You have no appointment coming up."))
    return appointments.changeable(tx, present.id)
