"""Keep the waiting list in line with the ordering system's orders."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from sqlalchemy import Select, bindparam, delete, func, select

from slotcall.common.errors import Invalid, Refusal, validated
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.booking import awaiting, referral_changes
from slotcall.core.changes import outbound
from slotcall.core.changes.models import OutboundStatus
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import priorities, waits, write_back
from slotcall.features.exchange.models import Order, OrderCode, OrderStatus

HELD, UNCLEAR = "Its order is on hold", "Its order has changed to a code that is not known"
_ALL = {"status", "code", "not_before", "due_on", "urgency"}

UNTYPED = select(Order).join(Patient).where(Order.needs_type, ~Patient.deceased).order_by(Order.id)
_WITH_ITS_CODE = select(func.count()).where(
    func.lower(VisitType.code) == Order.code, VisitType.active
)
NOW_TYPED = UNTYPED.with_only_columns(Order.id).order_by(None)
NOW_TYPED = NOW_TYPED.where(_WITH_ITS_CODE.scalar_subquery() == 1)
"""A visit type has since been given their code."""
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
_MAPPING = select(OrderCode).filter_by(code=bindparam("code"))
_SPELLINGS = select(VisitType.id, VisitType.department_id, VisitType.code, VisitType.name).where(
    VisitType.active
)


class UnknownCode(NamedTuple):
    code: str
    procedure: str | None
    orders: int
    first_due: date | None


def unknown_codes(tx: Transaction) -> list[UnknownCode]:
    """Those that orders wait on, the oldest first."""
    facts = Order.code, func.max(Order.procedure), func.count(), func.min(Order.due_on)
    found = UNTYPED.with_only_columns(*facts).group_by(Order.code)
    return list(
        map(UnknownCode._make, tx.db.execute(found.order_by(None).order_by(func.min(Order.id))))
    )


def type_for(
    tx: Transaction, code: str, others: Iterable[str] = (), department_id: int | None = None
) -> VisitType | None:
    """As staff have mapped it, or else the only type with that code or one of these others."""
    if (mapped := _mapping(tx, code)) and (not mapped.visit_type or mapped.visit_type.active):
        return mapped.visit_type
    kinds = [
        each for each in tx.db.execute(_SPELLINGS) if department_id in (None, each.department_id)
    ]
    for spelling in map(folded, filter(None, (code, *others))):
        found = [each for each in kinds if folded(each.code or "") == spelling]
        if found := found or [each for each in kinds if folded(each.name) == spelling]:
            return tx.get(VisitType, found[0].id) if len(found) == 1 else None
    return None


def is_not_ours(tx: Transaction, code: str) -> bool:
    return (mapped := _mapping(tx, code)) is not None and mapped.visit_type is None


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
            order.referral, order.seen_with_id = booked.referral, None
        elif order.referral is not booked.referral:
            order.seen_with_id = booked.id
        order.needs_type &= order.referral is not None and order.referral.hold_reason == UNCLEAR


def wait_again(tx: Transaction, order_id: int) -> None:
    if referral_id := tx.get(Order, order_id).referral_id:
        referrals.locked(tx, referral_id)
    if (order := tx.locked(Order, order_id)).seen_with_id:
        order.seen_with_id = None
        follow(tx, order, {"status"}, type_for(tx, order.code) if order.code else None, [])


def follow(
    tx: Transaction, order: Order, changed: set[str], kind: VisitType | None, notes: list[str]
) -> None:
    """Only what the order has changed reaches its referral, so that staff's edits last."""
    referral = order.referral
    is_unknown = bool(order.code) and kind is None and not is_not_ours(tx, order.code or "")
    if (
        referral
        and "code" in changed
        and not (kind and kind.department_id == referral.department_id)
    ):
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


def apply_if_typed(tx: Transaction, order_id: int) -> None:
    code = tx.get(Order, order_id).code or ""
    if kind := type_for(tx, code):
        _apply_waiting(tx, UNTYPED.where(Order.id == order_id), kind)


def map_code(tx: Transaction, written: str, visit_type_id: int | None) -> OrderCode:
    """The orders that wait are applied. With no visit type, they and later ones are passed over."""
    code = folded(written)
    tx.lock_names([lock_name(code)])
    kind = tx.get(VisitType, visit_type_id) if visit_type_id else None
    if kind and not kind.active:
        raise Invalid(f"{kind.name} is no longer in use.", field="visit_type_id")
    mapped = _mapping(tx, code) or OrderCode(code=code)
    mapped.visit_type = kind
    tx.db.add(mapped)
    if kind:
        _apply_waiting(tx, UNTYPED.where(Order.code == code), kind)
    else:
        _apply_waiting(tx, UNTYPED.where(Order.code == code, Order.referral_id.is_not(None)), None)
        tx.db.execute(delete(Order).where(Order.needs_type, Order.code == code))
    tx.db.flush()
    log.record(tx, "order_code.mapped", mapped.id, code=code, visit_type_id=visit_type_id)
    return mapped


def forget_code(tx: Transaction, code_id: int) -> None:
    tx.db.delete(tx.get(OrderCode, code_id))
    log.record(tx, "order_code.removed", code_id)


def lock_name(code: str) -> str:
    """So that no order starts to wait just as its code is mapped."""
    return f"code {code}"


def _mapping(tx: Transaction, code: str) -> OrderCode | None:
    return tx.db.scalar(_MAPPING, {"code": code})


def _apply_waiting(tx: Transaction, waiting: Select[Order], kind: VisitType | None) -> None:
    theirs = waiting.join(Referral, Referral.id == Order.referral_id).with_only_columns(
        Referral.department_id
    )
    tx.lock(Department, [*tx.db.scalars(theirs), *([kind.department_id] if kind else [])])
    tx.lock(Patient, tx.db.scalars(waiting.with_only_columns(Order.patient_id)).all())
    for order in tx.db.scalars(waiting.execution_options(populate_existing=True)).all():
        try:
            with tx.db.begin_nested():
                follow(tx, order, {"code"}, kind, [])
        except Refusal:
            if not (order.referral and kind):
                raise
            _hold(
                tx,
                order.referral,
                f"Its order is now for {kind.name}"[:150] + ", which does not fit",
            )
            order.needs_type = False


def _hold(tx: Transaction, referral: Referral, reason: str) -> None:
    if not referral.on_hold or referral.hold_reason in (HELD, UNCLEAR):
        referral_changes.change(tx, referral.id, ReferralChange(on_hold=True, hold_reason=reason))


def _revoke(tx: Transaction, referral: Referral, notes: list[str]) -> None:
    """A booking of ours that the master has yet to accept is no longer wanted."""
    while referral.awaits_master and not awaiting.agreed(tx, referral) and referral.appointment:
        first = next(each for each in outbound.waiting_for(tx, referral.id) if each.before)
        write_back.fail(tx, first, OutboundStatus.GIVEN_UP, "Its order has been cancelled.")
        if not first.taken_back:
            break
    waits.revoke(tx, referral, notes)


def _refer(tx: Transaction, order: Order, kind: VisitType, notes: list[str]) -> None:
    """It takes over a wait that a file or a clerk has entered for the same visit."""
    department, person = tx.get(Department, kind.department_id), order.patient
    ordered = tx.db.scalars(select(Order.referral_id).filter_by(patient_id=person.id)).all()
    own = waits.waiting_for(tx, person, department, order.procedure, kind.id, but=ordered)
    terms = _terms(order, department, _ALL, kind, own, notes)
    terms = {name: value for name, value in terms.items() if value is not None}
    began = own.referred_on if own else department.today(tx.now)
    terms["referred_on"] = min(began, order.ordered_on or date.max, order.due_on or date.max)
    order.referral = waits.refer(tx, person, department, order.procedure, terms, own)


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
    if referral.status is ReferralStatus.WITHDRAWN:
        notes.append("It has been withdrawn here, and only staff can reinstate it.")
    terms = _terms(order, referral.department, changed, kind, referral, notes)
    if terms.get("due_on"):
        terms["referred_on"] = min(referral.referred_on, terms["due_on"])
    # A new length or preparation for a booked visit is our news, for the patient and the master.
    ours = replace(tx, mirroring=False, silent=False)
    referral_changes.change(ours, referral.id, validated(ReferralChange, **terms))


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
    if order.urgency and "urgency" in changed:
        if priority := priorities.ordered(order.urgency, department):
            terms["priority"] = priority
        else:
            notes.append(f"{department.name} has no priority {order.urgency}, so it is left out.")
    reason = own.hold_reason if own and own.on_hold else HELD
    is_ours = "status" in changed and reason in (HELD, waits.REVOKED)
    if is_ours or (reason == UNCLEAR and not order.needs_type):
        is_held = order.status is OrderStatus.HELD
        terms |= {"on_hold": is_held, "hold_reason": HELD if is_held else None}
    return terms
