"""Keep the waiting list in line with the ordering system's orders."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date, timedelta

from sqlalchemy import Select, bindparam, select

from slotcall.common.errors import Refusal, validated
from slotcall.core.booking import awaiting, conflicts, referral_changes
from slotcall.core.changes import outbound
from slotcall.core.changes.models import OutboundStatus
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import REVOKED, Appointment, Referral, ReferralStatus, Rule
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import order_codes, priorities, waits, write_back
from slotcall.features.exchange.models import Order, OrderStatus

HELD, UNCLEAR = "Its order is on hold", "Its order has changed to a code that is not known"
_ABOUT_THEN = timedelta(weeks=2)
_ALL = {"status", "code", "not_before", "due_on", "urgency"}

NOT_SEEN = (
    select(Order.id)
    .join(Appointment, Appointment.id == Order.seen_with_id)
    .where(~Appointment.stands)
)


_NUMBERS = bindparam("numbers", expanding=True, type_=Order.placer_id.type)
NUMBERED = (
    select(Order)
    .where(Order.placer_id.in_(_NUMBERS) | Order.filler_id.in_(_NUMBERS))
    .order_by(Order.id.desc())
)


def numbered(tx: Transaction, numbers: Collection[str]) -> list[Order]:
    """Anyone's that have one of these, from the placer or the filler. The newest first."""
    return list(tx.db.scalars(NUMBERED, {"numbers": list(numbers)})) if numbers else []


def of_referral(referral_id: int) -> Select[Order]:
    return select(Order).filter_by(referral_id=referral_id).order_by(Order.id.desc())


def keep_waiting(tx: Transaction, referral: Referral) -> bool:
    """An order stands until it is cancelled, whatever becomes of its appointment."""
    return any(each.stands and each.code for each in tx.db.scalars(of_referral(referral.id)))


def note_booking(tx: Transaction, named: Sequence[Order], booked: Appointment) -> None:
    """The first order has the appointment's referral. The others' waits end while it stands."""
    for order in named:
        if order.referral and order.referral is not booked.referral:
            waits.drop(tx, order.referral)
        if order is named[0]:
            _take_over(tx, order, booked.referral)
        elif order.referral is not booked.referral:
            order.seen_with_id = booked.id
        own = order.referral
        order.needs_type &= own is not None and (own.hold_reason == UNCLEAR or _lacks_type(own))


def _take_over(tx: Transaction, order: Order, referral: Referral) -> None:
    """If it replaces another order, the visit is now what this one asks for."""
    is_new = order.referral is not referral and order.code and order.stands
    replaces = is_new and tx.count(of_referral(referral.id))
    own_type = order.referral.visit_type if order.referral else None
    order.referral, order.seen_with_id = referral, None
    if replaces:
        kind = own_type or order_codes.type_for(tx, order.code or "")
        is_here = kind and kind.department_id == referral.department_id
        follow(tx, order, _ALL if is_here or order.needs_type else _ALL - {"code"}, kind, [])


def wait_again(tx: Transaction, order_id: int) -> None:
    if referral_id := tx.get(Order, order_id).referral_id:
        referrals.locked(tx, referral_id)
    if (order := tx.locked(Order, order_id)).seen_with_id:
        order.seen_with_id = None
        follow(
            tx, order, {"status"}, order_codes.type_for(tx, order.code) if order.code else None, []
        )


def follow(
    tx: Transaction, order: Order, changed: set[str], kind: VisitType | None, notes: list[str]
) -> None:
    """Only what the order has changed reaches its referral, so that staff's edits last."""
    referral = order.referral
    is_unknown = (
        bool(order.code) and kind is None and not order_codes.is_not_ours(tx, order.code or "")
    )
    is_elsewhere = referral and not (kind and kind.department_id == referral.department_id)
    if referral and _lacks_type(referral):  # Its booking stands, whatever the code turns out to be.
        order.needs_type = True
        kind = None if is_elsewhere else kind
    elif referral and "code" in changed and is_elsewhere:
        if is_unknown:  # It must not be booked as what it no longer is.
            _hold(tx, referral, UNCLEAR)
            order.needs_type = True
        else:
            _revoke(tx, referral, notes)
            order.referral = referral = None
    order.needs_type = is_unknown and order.stands and (order.needs_type or referral is None)
    if order.seen_with_id:
        order.needs_type = False
    elif not order.stands:
        if referral and keep_waiting(tx, referral):  # Another order has taken its place.
            return
        if referral and "status" in changed and order.status is OrderStatus.CANCELLED:
            _revoke(tx, referral, notes)
        elif referral and "status" in changed:
            waits.drop(tx, referral)
    elif order.patient.deceased:
        notes.append("The patient has died, so they are not put on the waiting list.")
    elif referral:
        _update(tx, order, referral, changed, kind, notes)
    elif kind:
        _refer(tx, order, kind, notes)
    if order.needs_type:
        notes.append(
            f"No one visit type has the code {str(order.code).upper()}. It waits for staff."
        )


def _lacks_type(referral: Referral) -> bool:
    return referral.visit_type_id is None and referral.appointment is not None


def _hold(tx: Transaction, referral: Referral, reason: str) -> None:
    if not referral.on_hold or referral.hold_reason in (HELD, UNCLEAR, REVOKED):
        referral_changes.change(tx, referral.id, ReferralChange(on_hold=True, hold_reason=reason))


def _revoke(tx: Transaction, referral: Referral, notes: list[str]) -> None:
    _give_up_booking(tx, referral, "Its order has been cancelled.")
    waits.revoke(tx, referral, notes)


def _give_up_booking(tx: Transaction, referral: Referral, cause: str) -> None:
    """A booking of ours that the master has yet to accept is no longer wanted."""
    while referral.awaits_master and not awaiting.agreed(tx, referral) and referral.appointment:
        first = next(each for each in outbound.waiting_for(tx, referral.id) if each.before)
        write_back.fail(tx, first, OutboundStatus.GIVEN_UP, cause)
        if not first.taken_back:
            break


def _refer(tx: Transaction, order: Order, kind: VisitType, notes: list[str]) -> None:
    """It takes over a wait that a file or a clerk has entered for the same visit."""
    department, person = tx.get(Department, kind.department_id), order.patient
    ordered = tx.db.scalars(select(Order.referral_id).filter_by(patient_id=person.id)).all()
    own = waits.waiting_for(tx, person, department, order.procedure, kind.id, but=ordered)
    own = own if own and _is_about_then(order, own, department.today(tx.now)) else None
    terms = _terms(order, department, _ALL, kind, own, notes)
    terms = {name: value for name, value in terms.items() if value is not None}
    began = own.referred_on if own else department.today(tx.now)
    terms["referred_on"] = min(began, order.ordered_on or date.max, order.due_on or date.max)
    order.referral = waits.refer(tx, person, department, order.procedure, terms, own)


def _is_about_then(order: Order, own: Referral, today: date) -> bool:
    """A follow-up in six months must not put off a visit that is wanted now."""
    first = max(today, own.waits_from)
    latest_start = min(first + _ABOUT_THEN, own.due_on or date.max)
    return (order.not_before or date.min) <= latest_start and (own.not_before or date.min) <= (
        order.due_on or date.max
    )


def _update(
    tx: Transaction,
    order: Order,
    referral: Referral,
    changed: set[str],
    kind: VisitType | None,
    notes: list[str],
) -> None:
    referrals.locked(tx, referral.id)
    if "status" in changed:
        waits.take_back(tx, referral)
        if order.status is OrderStatus.HELD:
            _give_up_booking(tx, referral, "Its order has been put on hold.")
    if referral.status is ReferralStatus.WITHDRAWN:
        notes.append("It has been withdrawn here, and only staff can reinstate it.")
    terms = _terms(order, referral.department, changed, kind, referral, notes)
    if terms.get("due_on"):
        terms["referred_on"] = min(referral.referred_on, terms["due_on"])
    # A new length or preparation for a booked visit is our news, for the patient and the master.
    ours = replace(tx, mirroring=False, silent=False)
    type_id = terms.get("visit_type_id")
    try:
        with tx.db.begin_nested():
            referral_changes.change(ours, referral.id, validated(ReferralChange, **terms))
    except Refusal as refusal:
        if not terms.pop("visit_type_id", None):
            raise
        referral_changes.change(ours, referral.id, validated(ReferralChange, **terms))
        notes.append(f"The visit keeps its type, and is shown to staff. {refusal}")
    if type_id:
        referral.ordered_type_id = type_id
        if booked := referral.appointment:
            conflicts.take_back(booked, [Rule.NOT_AS_ORDERED])
            conflicts.review(tx, Appointment.id == booked.id)


def _terms(
    order: Order,
    department: Department,
    changed: set[str],
    kind: VisitType | None,
    own: Referral | None,
    notes: list[str],
) -> Json:
    terms = {name: getattr(order, name) for name in changed & {"not_before", "due_on"}}
    if kind and "code" in changed:
        terms["visit_type_id"] = kind.id
        if own and own.visit_type and own.visit_type is not kind:
            terms["note"] = order.procedure
        elif own and _lacks_type(own):
            terms["minutes"] = own.minutes
    if order.urgency and "urgency" in changed:
        if priority := priorities.ordered(order.urgency, department):
            terms["priority"] = priority
        else:
            notes.append(f"{department.name} has no priority {order.urgency}, so it is left out.")
    reason = own.hold_reason if own and own.on_hold else HELD
    is_ours = "status" in changed and reason in (HELD, REVOKED)
    if is_ours or (reason == UNCLEAR and not order.needs_type):
        is_held = order.status is OrderStatus.HELD
        terms |= {"on_hold": is_held, "hold_reason": HELD if is_held else None}
    return terms
