"""Changes to a referral that must agree with its appointment."""

from collections.abc import Mapping, Set

from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.booking import (
    appointments,
    awaiting,
    claims,
    conflicts,
    engagements,
    letters,
    placing,
    series,
    whereabouts,
)
from slotcall.core.messages.letter import Change
from slotcall.core.patients.records import require_living
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    Referral,
    ReferralStatus,
    Rule,
    Series,
)
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.service import Transaction

_HOLD = {"on_hold", "hold_reason"}
_SETS_ANEW = {
    "not_before": Rule.TOO_EARLY,
    "due_on": Rule.PAST_DUE,
    "resource_ids": Rule.RESOURCE_NOT_SUITABLE,
    "visit_type_id": Rule.RESOURCE_NOT_SUITABLE,
}


class NothingToReinstate(Conflict):
    pass


def change(tx: Transaction, referral_id: int, details: ReferralChange) -> Referral:
    """A limit that its appointment breaks is stored all the same, and listed as a conflict.

    A hold on one session is a hold on the whole series.
    """
    referral = referrals.locked(tx, referral_id)
    changed = _change(tx, referral, details)
    if referral.series_id and changed & _HOLD:
        hold = ReferralChange(on_hold=referral.on_hold, hold_reason=referral.hold_reason)
        for session in series.rest_from(tx, tx.get(Series, referral.series_id), 1):
            _change(tx, session, hold)
    return referral


def edit(tx: Transaction, referral: Referral, details: ReferralChange) -> set[str]:
    """Return what changed. The caller holds the locks, and fits and reviews any appointment."""
    if changed := set(referrals.edit(tx, referral, details)):
        end_outdated(tx, {referral: changed})
    return changed


def end_outdated(tx: Transaction, changed: Mapping[Referral, Set[str]]) -> None:
    """The overrides that rested on these fields as they were."""
    for referral, fields in changed.items():
        if appointment := referral.appointment:
            conflicts.take_back(appointment, (_SETS_ANEW[n] for n in _SETS_ANEW if n in fields))


def withdraw(tx: Transaction, referral_id: int, *, by_choice: bool = False) -> Referral:
    """It must be waiting, or a no-show, which stays on record."""
    referral = referrals.locked(tx, referral_id)
    appointments.set_no_show_aside(tx, referral)
    referrals.withdraw_locked(tx, referral)
    letters.send_left(tx, referral, by_choice=by_choice)
    return referral


def reinstate(tx: Transaction, referral_id: int) -> Referral:
    """Put it back on the list, with its original date, after a withdrawal or a no-show."""
    referral = referrals.locked(tx, referral_id)
    put_back_on_list(tx, referral)
    letters.send_reinstated(tx, referral)
    return referral


def reinstate_sessions(tx: Transaction, series_id: int) -> Series:
    """The withdrawn sessions at the end of a series, as after it was cancelled by mistake."""
    found = series.locked(tx, series_id)
    if not (withdrawn := series.withdrawn_end(found)):
        raise NothingToReinstate("The last session of this series is not withdrawn.")
    for referral in withdrawn:
        put_back_on_list(tx, referral)
    letters.send_reinstated(tx, withdrawn[0])
    return found


def put_back_on_list(tx: Transaction, referral: Referral) -> None:
    """The caller holds the locks, and tells the patient."""
    require_living(referral.patient)
    present = referral.appointment
    if referral.status is ReferralStatus.WITHDRAWN:
        referral.status, referral.dropped_at = ReferralStatus.WAITING, None
    elif present and present.status is AppointmentStatus.NO_SHOW:
        appointments.require_bookable(tx, referral)
    else:
        raise NothingToReinstate(
            "Only a withdrawn referral, or a no-show, can go back on the list."
        )
    availability.end(tx, [referral.id])  # That consent was given before they left.
    log.record(tx, "referral.reinstated", referral.id)


def _change(tx: Transaction, referral: Referral, details: ReferralChange) -> set[str]:
    size, length, instructions = referral.size, referral.length, referral.instructions
    terms = awaiting.Terms.model_validate(referral)
    changed = edit(tx, referral, details)
    if not changed or (appointment := referral.appointment) is None:
        return changed
    if "visit_type_id" not in changed and referral.size != size:
        raise referrals.NotWaiting(
            "The new length needs a different number of slots. Cancel the appointment first.",
            field="minutes",
        )
    if appointment.end > tx.now and changed & {"visit_type_id", "minutes"}:
        _fit(tx, appointment, terms)
    if appointment.start > tx.now and (referral.length, referral.instructions) != (
        length,
        instructions,
    ):
        what = Change.LENGTH if referral.instructions == instructions else Change.PREPARATION
        letters.send_changed(tx, [appointment], what)
    conflicts.review(tx, Appointment.id == appointment.id)
    return changed


def _fit(tx: Transaction, appointment: Appointment, terms: awaiting.Terms) -> None:
    referral, before = appointment.referral, appointment.visit
    block, was = appointment.block, awaiting.before(tx, referral)
    if not claims.resize(tx, appointment):
        raise referrals.NotWaiting(
            f"A visit of {referral.minutes} minutes does not fit where it is booked. "
            "Move the appointment to a longer free time first.",
            field="visit_type_id",
        )
    is_news = appointment.visit != before or terms.visit_type_id != referral.visit_type_id
    if was and is_news:
        awaiting.begin(tx, appointment, block, was.model_copy(update={"terms": terms}))
    if appointment.visit != before:
        others = whereabouts.other_appointments(tx, [referral])[referral.id]
        engaged = engagements.of(tx, [referral.patient_id])[referral.patient_id]
        whereabouts.require_patient_free(tx, appointment, others, engaged)
        appointment.sequence += 1
        placing.record(tx, "appointment.moved", appointment, before)
