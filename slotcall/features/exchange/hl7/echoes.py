"""Know our own changes when the master's feed repeats them."""

import re
from datetime import datetime, timedelta

from sqlalchemy import bindparam, select

from slotcall.common.spelling import folded
from slotcall.core.booking.awaiting import Undone
from slotcall.core.changes import outbound
from slotcall.core.changes.models import Outbound, OutboundStatus
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import mirror, write_back
from slotcall.features.exchange.hl7.siu import Siu
from slotcall.features.exchange.names import typed
from slotcall.features.exchange.statuses import State

MADE_WITHIN = timedelta(minutes=10)
"""Of our last word on the appointment. A later message is the master's own, however alike."""
_UNDONE = (
    outbound.FOR_STAFF.join(Appointment)
    .join(Referral)
    .where(Referral.patient_id == bindparam("patient_id"))
    .where(Outbound.taken_back)
)


def placer_id(appointment: Appointment) -> str:
    """Ours, in SCH-1. Part of the uid keeps it apart from another installation's."""
    return f"SC{appointment.id}-{appointment.uid[:6]}"


def id_in(written: str | None) -> int | None:
    found = re.fullmatch(r"SC([0-9]{1,15})-[0-9a-f]{6}", written or "", re.IGNORECASE)
    return int(found[1]) if found else None


def named(tx: Transaction, written: str | None) -> Appointment | None:
    found = tx.db.get(Appointment, number) if (number := id_in(written)) else None
    return found if found and placer_id(found).lower() == folded(written or "") else None


def booked_anew(tx: Transaction, message: Siu, person: Patient) -> Appointment | None:
    """Some masters report a move as a cancellation, and a booking under a new id."""
    if not tx.settings.mllp_send:
        return None
    own = select(Outbound).filter_by(may_echo=True, action="moved").join(Appointment).join(Referral)
    found = tx.db.scalars(own.where(Referral.patient_id == person.id))
    return next((each.appointment for each in found if _repeats(message, each)), None)


def typed_in(
    tx: Transaction, message: Siu, person: Patient, present: Appointment | None
) -> Outbound | None:
    """A change of ours that failed, and that staff have since made in the master by hand."""
    if not tx.settings.mllp_send:
        return None
    found = tx.db.scalars(_UNDONE, {"patient_id": person.id})
    failed = (each for each in found if each.appointment is present or not each.cancels)
    alike = (each for each in failed if _repeats(message, each))
    return next((each for each in alike if _has_its_type(tx, message, each)), None)


def _has_its_type(tx: Transaction, message: Siu, change: Outbound) -> bool:
    wanted = Undone.model_validate(change.before).new_terms
    if change.action != "changed" or wanted is None:
        return True
    named = typed(tx, change.resource.department, message.visit_type_names)
    is_other = wanted.visit_type_id != change.appointment.referral.visit_type_id
    return is_other and named == {"visit_type_id": wanted.visit_type_id}


def take(
    tx: Transaction,
    message: Siu,
    present: Appointment,
    made_at: datetime | None,
    last_event: str | None,
) -> bool:
    """Say whether there is no more to do. An echo of a change that waits is its acceptance."""
    referral = present.referral
    if not (referral.department.writes_back or referral.awaits_master or present.uncopied):
        return False
    own = select(Outbound).filter_by(appointment_id=present.id).order_by(Outbound.id)
    changes = tx.db.scalars(own).all()
    echoed = next((each for each in changes if each.may_echo and _repeats(message, each)), None)
    last_word = max((each.settled_at or tx.now for each in changes), default=tx.now)
    if min(made_at or tx.now, tx.now) > last_word + MADE_WITHIN:
        return False
    if echoed is None:
        halved = [each for each in changes if _ends_the_old_time(message, each)]
        if last_event == "SIU S13":  # Those that it has repeated whole have no second half.
            halved = [each for each in halved if each.may_echo]
        for each in halved:
            each.crossed = True
        return bool(halved)
    if echoed.status is OutboundStatus.WAITING:
        write_back.accept(tx, echoed)
    for each in changes[: changes.index(echoed) + 1]:
        each.may_echo = False
    present.reference = message.reference or present.reference
    if echoed is changes[-1] and echoed.status is OutboundStatus.ACCEPTED and present.stands:
        span = message.span(referral.department.zone, echoed.resource.name)
        if span and span[1] not in (None, echoed.end):
            return False  # The master has given it another length.
        mirror.agree(tx, present)
    return True


def _ends_the_old_time(message: Siu, change: Outbound) -> bool:
    """If the master has cancelled the visit for good, it will not accept our move."""
    appointment, resource = change.appointment, change.from_resource
    is_sent = change.may_echo or change.status is OutboundStatus.ACCEPTED
    if not (is_sent and resource and appointment.stands and message.state is State.CANCELLED):
        return False
    span = message.span(resource.department.zone, resource.name)
    is_old_time = span is not None and span[0] == change.from_start != appointment.start
    return is_old_time and change.action == "moved"


def _repeats(message: Siu, change: Outbound) -> bool:
    if change.cancels or message.state is not State.BOOKED:
        return change.cancels and message.state is State.CANCELLED
    resource = change.resource
    span = message.span(resource.department.zone, resource.name)
    names = set(map(folded, message.resource_names())) or {folded(resource.name)}
    return span is not None and span[0] == change.start and folded(resource.name) in names
