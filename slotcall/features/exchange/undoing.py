"""Take back one change that the master has not accepted, as if it had never been made."""

from contextlib import suppress

from sqlalchemy import delete, select, update

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.booking import appointments, awaiting, placing, restoring, vacancies
from slotcall.core.booking.awaiting import Before, Terms, Undone
from slotcall.core.changes import outbound
from slotcall.core.changes.models import Outbound, OutboundStatus
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.messages.letter import Change
from slotcall.core.messages.models import Mention, Message, MessageStatus
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import Appointment, AppointmentStatus, ReferralStatus
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.calls import rounds
from slotcall.features.combinations.models import BookingRequest


def undo(tx: Transaction, change: Outbound) -> None:
    """The caller holds the locks, has given it its status, and has undone what rested on it."""
    appointment = change.appointment
    freed = [each for each in (change.left, change.visit, appointment.block) if each]
    later = outbound.waiting_on(appointment.id).where(Outbound.before.is_not(None))
    following = tx.db.scalar(later.where(Outbound.id > change.id).limit(1))
    if change.before and (following or _can_go_back(change)):
        before, change.taken_back = Undone.model_validate(change.before), True
        before.withdrew = appointment.referral.status is ReferralStatus.WITHDRAWN
        before.was_won = change.action in ("booked", "moved") and rounds.take_back(
            tx, appointment.referral_id, change.visit
        )
        if before.terms:
            before.new_terms = Terms.model_validate(appointment.referral)
        if following:
            _hand_on(tx, change, before, following)
        else:
            _restore(tx, change, before)
        change.before = before.model_dump(mode="json")
        if change.left:
            vacancies.take_back(tx, change.left, change.created_at)
    for each in freed:
        awaiting.hold_as_needed(tx, each)


def moved_with(tx: Transaction, change: Outbound) -> list[Appointment]:
    """The other visits, if it was part of moving a whole combination. Ask before undoing it."""
    was = Before.model_validate(change.before).appointment if change.before else None
    if was is None or was.combination_id == change.appointment.combination_id:
        return []
    request = tx.db.get(BookingRequest, change.appointment.combination_id or 0)
    is_its_move = request and request.booked_at == change.created_at
    return appointments.rest_of_combination(tx, change.appointment) if is_its_move else []


def bring_back(tx: Transaction, rest: list[Appointment], refused: Appointment) -> None:
    """A combination moves as a whole or not at all. A part whose old time has gone must stay."""
    tx.lock(Department, [each.referral.department_id for each in rest])
    for each in rest:
        was = restoring.as_it_was(each)
        request = tx.db.get(BookingRequest, each.combination_id or 0)
        if was and request and was.at == request.booked_at:
            with suppress(Conflict, Invalid), tx.db.begin_nested():
                restoring.restore(tx, each, was, corrects=False)
        elif (today := each.referral.department.today)(each.start) == today(refused.start):
            each.combination_id = refused.combination_id


def _can_go_back(change: Outbound) -> bool:
    """Not once the patient has come, has died, or has another visit in its place."""
    appointment, referral = change.appointment, change.appointment.referral
    if change.cancels:
        return not (referral.patient.deceased or referral.appointment)
    return appointment.status is AppointmentStatus.BOOKED


def _hand_on(tx: Transaction, change: Outbound, before: Before, following: Outbound) -> None:
    """The appointment has changed again since, and that change now starts where this one did."""
    appointment, its_own = change.appointment, Before.model_validate(following.before)
    if following.left:
        vacancies.take_back(tx, following.left, following.created_at)
    inherited = before.model_copy(update={"terms": before.terms or its_own.terms})
    following.left, following.before = change.left, inherited.model_dump(mode="json")
    following.crossed |= change.crossed and not following.cancels
    following.unanswered |= change.unanswered
    following.patient_knows |= change.patient_knows
    following.too_near_at = min(following.too_near_at, change.too_near_at)
    if not following.cancels:
        is_new = change.left is None and not change.unanswered
        stays = following.action == change.action == "changed"
        following.action = "booked" if is_new else "changed" if stays else "moved"
        if not change.patient_knows:
            since = Mention.uid == appointment.uid, Mention.id > its_own.last_mention_id
            tx.db.execute(
                update(Mention).where(*since, Mention.left == change.start).values(left=None)
            )
    elif change.left and before.appointment:
        # The master and the patient know it only by its old time.
        visit = change.left._replace(end=before.appointment.end)
        for each in (following, appointment):
            apply_change(each, visit._asdict())
            each.resource = tx.get(Resource, visit.resource_id)
        appointment.kept_until = None
        _unsay(tx, appointment, before, keeping=set(), only_standing=True)
    else:
        _unsay(tx, appointment, before, keeping=set(), only_standing=change.patient_knows)
        following.before = None  # There is no visit to go back to.
        if not change.unanswered:
            following.status, following.settled_at = OutboundStatus.UNDONE, tx.now


def _restore(tx: Transaction, change: Outbound, before: Before) -> None:
    appointment, referral = change.appointment, change.appointment.referral
    keeping, now_at = {Change.PLACE, Change.PREPARATION, Change.LENGTH}, appointment.block
    if change.left and before.appointment:
        if before.terms:
            referral.visit_type = tx.db.get(VisitType, before.terms.visit_type_id or 0)
            referral.minutes, keeping = before.terms.minutes, {Change.PLACE}
        visit = change.left._replace(end=before.appointment.end)
        is_same = appointment.stands and appointment.visit == visit
        placing.put_back(tx, appointment, visit, before.appointment)
        action = "appointment.booked" if change.cancels else "appointment.moved"
        if not is_same:
            placing.record(tx, action, appointment, None if change.cancels else now_at)
    else:
        placing.take_off(tx, appointment)
        placing.record(tx, "appointment.cancelled", appointment)
    referral.displaced_at = None if appointment.stands else before.displaced_at
    availability.restore(tx, referral.id, before.consents)
    referrals.renumber_sessions(tx, referral.series_id)
    _unsay(tx, appointment, before, keeping if appointment.stands else set())


def _unsay(
    tx: Transaction,
    appointment: Appointment,
    before: Before,
    keeping: set[Change],
    *,
    only_standing: bool = False,
) -> None:
    """Take it out of the messages that are held. News of these other changes is still owed."""
    since = select(Mention).filter_by(uid=appointment.uid)
    found = tx.db.scalars(since.where(Mention.id > before.last_mention_id)).all()
    for mention in found:
        mention.start, mention.left = appointment.start, None
        mention.changes = sorted(keeping.intersection(mention.changes))
        if not mention.changes and (mention.stands or not only_standing):
            tx.db.delete(mention)
    emptied = Message.id.in_({each.message_id for each in found}), ~Message.mentions.any()
    tx.db.execute(delete(Message).where(*emptied, Message.status == MessageStatus.HELD))
