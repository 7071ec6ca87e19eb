"""Referrals, and the waiting list that they form."""

from sqlalchemy import Select, select

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.departments import groups
from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import matching
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.referrals.schemas import ReferralChange, ReferralIn
from slotcall.core.store.service import Row, Transaction, apply_change

# Free text can be clinical, and the audit log can never be erased.
CLINICAL = {"note", "group"}


class NotWaiting(Conflict):
    pass


def add(tx: Transaction, details: ReferralIn) -> Referral:
    department = tx.locked(Department, details.department_id)
    referral = Referral(
        department=department,
        patient=tx.locked(Patient, details.patient_id),
        priority=details.priority,
        minutes=details.minutes,
        note=details.note,
        referred_on=details.referred_on or department.today(tx.now),
        group=details.group,
        due_on=details.due_on,
        inpatient=details.inpatient,
        appointments=[],
    )
    _require_sound_dates(tx, referral)
    groups.require_known(tx, referral.department, referral.group)
    tx.db.add(referral)
    tx.db.flush()
    log.record(tx, "referral.added", referral.id, **details.model_dump(exclude=CLINICAL))
    return referral


def change(tx: Transaction, referral_id: int, details: ReferralChange) -> Referral:
    referral = locked(tx, referral_id)
    size = referral.size
    if changed := apply_change(referral, details):
        _require_sound_dates(tx, referral)
        if "group" in changed:
            groups.require_known(tx, referral.department, referral.group)
        if referral.appointment and referral.size != size:
            raise NotWaiting(
                "The new length needs a different number of slots. Cancel the appointment first.",
                field="minutes",
            )
        values = {name: value for name, value in changed.items() if name not in CLINICAL}
        log.record(tx, "referral.changed", referral.id, fields=sorted(changed), **values)
    return referral


def withdraw(tx: Transaction, referral_id: int) -> Referral:
    """Take a referral off the waiting list."""
    referral = locked(tx, referral_id)
    require_waiting(referral)
    referral.status = ReferralStatus.WITHDRAWN
    log.record(tx, "referral.withdrawn", referral.id)
    return referral


def require_no_twin(tx: Transaction, referral: Referral) -> None:
    """Refuse what is most likely the same form sent twice."""
    twins = waiting_list(referral.department_id).where(
        Referral.patient_id == referral.patient_id,
        Referral.minutes == referral.minutes,
        Referral.note == referral.note,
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
        raise NotWaiting("This referral has been withdrawn. Add a new one if a visit is needed.")


def locked(tx: Transaction, referral_id: int) -> Referral:
    """Load a referral under the locks on its department's calendar and its patient's time."""
    referral = tx.get(Referral, referral_id)
    tx.lock(Department, [referral.department_id])
    tx.lock(Patient, [referral.patient_id])
    return tx.get(Referral, referral_id, fresh=True)


def waiting_list(department_id: int) -> Select[Referral]:
    """Those whom a closure displaced; then the most urgent; then whoever has waited longest."""
    return (
        select(Referral)
        .where(Referral.department_id == department_id, Referral.status == ReferralStatus.WAITING)
        .order_by(Referral.displaced_at.is_(None))
        .order_by(Referral.priority.desc(), Referral.referred_on, Referral.id)
    )


def _require_sound_dates(tx: Transaction, referral: Referral) -> None:
    if referral.referred_on > referral.department.today(tx.now):
        raise Invalid("The date of the referral cannot be in the future.", field="referred_on")
    if referral.due_on and referral.due_on < referral.referred_on:
        raise Invalid("The due date is before the date of the referral.", field="due_on")


def narrowed(query: Select[Row], search: str) -> Select[Row]:
    """For a query that has referrals in it. Without a search, it is spared the join."""
    if not search:
        return query
    return query.join(Patient, Patient.id == Referral.patient_id).where(matching(search))
