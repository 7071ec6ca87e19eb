"""Referrals, and the waiting list that they form."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from sqlalchemy import ColumnElement, Integer, Select, case, literal, literal_column, select, tuple_

from slotcall.common.errors import Conflict, Invalid, InvalidInput
from slotcall.common.fields import MOST_URGENT
from slotcall.core.audit import log
from slotcall.core.departments import groups, visit_types
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.departments.records import require_own
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import living
from slotcall.core.patients.search import matching
from slotcall.core.referrals.models import Referral, ReferralStatus, Series
from slotcall.core.referrals.schemas import ReferralChange, ReferralIn
from slotcall.core.store.service import Row, Transaction, apply_change

# Free text can be clinical, and the audit log can never be erased.
CLINICAL = {"note", "group", "hold_reason"}


_ZERO, _ONE, _TOP = (literal_column(str(each), Integer) for each in (0, 1, MOST_URGENT))
QUEUE = (
    case((Referral.displaced_at.is_(None), _ONE), else_=_ZERO),
    _TOP - Referral.priority,
    Referral.referred_on,
    Referral.id,
)
"""The displaced; then the most urgent; then whoever was referred first.

It has no parameters, so that it matches the indexes of migration 0017.
"""


class NotWaiting(Conflict):
    pass


def add(tx: Transaction, details: ReferralIn) -> Referral:
    department = tx.locked(Department, details.department_id)
    referral = Referral(department=department, patient=living(tx, details.patient_id))
    given = details.model_dump(exclude_none=True, exclude={"department_id", "patient_id"})
    _fill_in(tx, referral, {"referred_on": department.today(tx.now)} | given)
    referral.appointments = []
    tx.db.add(referral)
    tx.db.flush()
    log.record(tx, "referral.added", referral.id, **details.model_dump(exclude=CLINICAL))
    return referral


def edit(tx: Transaction, referral: Referral, details: ReferralChange) -> dict[str, Any]:
    """Return what changed. The caller holds the locks, and sees to any appointment."""
    if changed := _fill_in(tx, referral, details.model_dump(exclude_unset=True)):
        values = {name: value for name, value in changed.items() if name not in CLINICAL}
        log.record(tx, "referral.changed", referral.id, fields=sorted(changed), **values)
    return changed


def withdraw(tx: Transaction, referral_id: int) -> Referral:
    """Take a referral off the waiting list."""
    return withdraw_locked(tx, locked(tx, referral_id))


def withdraw_locked(tx: Transaction, referral: Referral) -> Referral:
    require_waiting(referral)
    referral.status = ReferralStatus.WITHDRAWN
    log.record(tx, "referral.withdrawn", referral.id)
    return referral


def renumber_sessions(tx: Transaction, series_id: int | None) -> None:
    """Number a series' booked sessions in order of time, so that the rest are the later ones."""
    if series_id is not None:
        series = tx.get(Series, series_id)
        starts = {each: each.appointment.start for each in series.sessions if each.appointment}
        numbers = [each.session for each in starts]
        for referral, number in zip(sorted(starts, key=starts.__getitem__), numbers, strict=True):
            referral.session = number
        series.sessions.sort(key=lambda each: each.session or 0)


def require_no_twin(tx: Transaction, referral: Referral) -> None:
    """Refuse what is most likely the same form sent twice."""
    twins = waiting_list(referral.department_id).where(
        Referral.patient_id == referral.patient_id,
        Referral.minutes == referral.minutes,
        Referral.note == referral.note,
        Referral.visit_type_id == referral.visit_type_id,
        Referral.not_before == referral.not_before,
    )
    if tx.count(twins) > 1:
        raise Conflict(
            "The patient is already waiting for this visit. "
            "If they need a second, add a note that tells the two apart.",
            field="note",
        )


def require_waiting(referral: Referral) -> None:
    if referral.status is ReferralStatus.BOOKED:
        raise NotWaiting("This referral already has an appointment. Move or cancel that instead.")
    if referral.status is ReferralStatus.WITHDRAWN:
        raise NotWaiting("This referral has been withdrawn. Reinstate it if a visit is needed.")


def locked(tx: Transaction, referral_id: int) -> Referral:
    """Load a referral under the locks on its department's calendar and its patient's time."""
    referral = tx.get(Referral, referral_id)
    tx.lock(Department, [referral.department_id])
    tx.lock(Patient, [patient_id := referral.patient_id])
    referral = tx.get(Referral, referral_id, fresh=True)
    # A merge may have given it another patient while this waited.
    return referral if referral.patient_id == patient_id else locked(tx, referral_id)


def waiting_list(department_id: int) -> Select[Referral]:
    waiting = select(Referral).filter_by(department_id=department_id, status=ReferralStatus.WAITING)
    return waiting.order_by(*QUEUE)


def place_in_queue(referral: Referral) -> tuple[int, ...]:
    """Its values of `QUEUE`, as whole numbers for a cursor."""
    rank = int(referral.displaced_at is None), MOST_URGENT - referral.priority
    return *rank, referral.referred_on.toordinal(), referral.id


def behind(place: Sequence[int]) -> ColumnElement[bool]:
    *rank, day, referral_id = place
    referred_on = date.fromordinal(min(max(day, 1), date.max.toordinal()))
    values = (*rank, referred_on, referral_id)
    return tuple_(*QUEUE) > tuple_(*map(literal, values))


def _fill_in(tx: Transaction, referral: Referral, given: dict[str, Any]) -> dict[str, Any]:
    department = referral.department
    if (type_id := given.get("visit_type_id", referral.visit_type_id)) != referral.visit_type_id:
        referral.visit_type = type_id and visit_types.own(tx, department, type_id, "visit_type_id")
        if type_id != referral.ordered_type_id:  # Whoever chooses another knows better.
            referral.ordered_type_id = None
        if referral.visit_type:
            given = {"minutes": referral.visit_type.minutes} | given
    if not given.get("on_hold", referral.on_hold):
        if given.get("hold_reason"):
            raise Invalid("There is a reason for a hold, but no hold.", field="on_hold")
        given = given | {"hold_reason": None}
    changed = apply_change(referral, given)
    if referral.minutes is None:
        raise InvalidInput([{"loc": ["minutes"], "type": "missing", "input": None}])
    if changed:
        today = department.today(tx.now)
        require_sound_dates(today, referral.referred_on, referral.not_before, referral.due_on)
    if "group" in changed:
        groups.require_known(tx, department, referral.group)
    if changed.keys() & {"resource_ids", "visit_type_id"}:
        require_own(tx, department, referral.resource_ids, "resource_ids")
        require_a_resource(referral.visit_type, referral.resource_ids)
    return changed


def require_sound_dates(
    today: date, referred_on: date, not_before: date | None, due_on: date | None
) -> None:
    if referred_on > today:
        raise Invalid("The date of the referral is in the future.", field="referred_on")
    if due_on and due_on < referred_on:
        raise Invalid("The due date is before the date of the referral.", field="due_on")
    if due_on and not_before and due_on < not_before:
        raise Invalid("The due date is before the first day.", field="due_on")


def require_a_resource(visit_type: VisitType | None, resource_ids: list[int]) -> None:
    able = set(visit_type.resource_ids) if visit_type else set()
    if visit_type and able and resource_ids and able.isdisjoint(resource_ids):
        raise Invalid(f"None of these resources can do {visit_type.name}.", field="resource_ids")


def narrowed(tx: Transaction, query: Select[Row], search: str) -> Select[Row]:
    """For a query that has referrals in it. Without a search, it is spared the join."""
    if not search:
        return query
    return query.join(Patient, Patient.id == Referral.patient_id).where(matching(tx, search))
