"""A day's list of surgeries."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Select, exists, func, select
from sqlalchemy.orm import aliased, lazyload

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.departments.records import require_active
from slotcall.core.patients.records import living
from slotcall.core.store.service import Transaction
from slotcall.engines.theatre.problem import MOST_SURGERIES
from slotcall.features.theatre import advice, days, durations, letters
from slotcall.features.theatre.models import Surgery, SurgeryStatus, TheatreDay
from slotcall.features.theatre.schemas import SurgeryChange, SurgeryIn


class NoRoom(Invalid):
    pass


class WrongStage(Conflict):
    def __init__(self, surgery: Surgery, wanted: str) -> None:
        stage = "has a room" if surgery.status is SurgeryStatus.SENT else f"is {surgery.status}"
        super().__init__(f"{surgery.title} {stage}, so it cannot {wanted}.")


def add(tx: Transaction, day_id: int, details: SurgeryIn) -> Surgery:
    patient, surgeon = living(tx, details.patient_id), _working(tx, details.surgeon_id)
    day = tx.locked(TheatreDay, day_id)
    if len(day.surgeries) == MOST_SURGERIES:
        raise Invalid(f"A day has at most {MOST_SURGERIES} surgeries.")
    surgery = Surgery(
        patient=patient,
        surgeon=surgeon,
        procedure=details.procedure,
        room_ids=details.room_ids,
        emergency=details.emergency,
        added_at=tx.now,
    )
    listed = day.having("waiting", "sent", "running")
    if any((s.patient, s.procedure) == (surgery.patient, surgery.procedure) for s in listed):
        raise Conflict("The patient is already on this day's list for that.", field="procedure")
    durations.set_duration(tx, surgery, details.mean_minutes, details.sd_minutes)
    require_a_room(day, surgery, tx.now)
    day.surgeries.append(surgery)
    days.changed(tx, day)
    log.record(tx, "surgery.added", surgery.id, day_id=day.id, emergency=surgery.emergency)
    return surgery


def change(tx: Transaction, surgery_id: int, details: SurgeryChange) -> Surgery:
    tx.lock(Surgeon, filter(None, [details.surgeon_id]), shared=True)
    day, surgery = locked(tx, surgery_id)
    given = details.model_dump(exclude_unset=True)
    changed = {name: value for name, value in given.items() if value != getattr(surgery, name)}
    if not changed:
        return surgery
    if surgery.status not in ("waiting", "sent") or (surgery.room_id and "room_ids" in changed):
        raise WrongStage(surgery, "be changed")
    with letters.telling_surgeons(tx, day):
        if "surgeon_id" in changed:
            surgery.surgeon, surgery.surgeon_ready_at = _working(tx, details.surgeon_id), None
        for name in changed.keys() & {"procedure", "room_ids", "emergency", "surgeon_ready_at"}:
            setattr(surgery, name, changed[name])
    if "mean_minutes" in changed or "sd_minutes" in changed:
        mean = given.get("mean_minutes", surgery.mean_minutes)
        durations.set_duration(tx, surgery, mean, given.get("sd_minutes"))
    elif changed.keys() & {"procedure", "surgeon_id"}:
        durations.learn_again(tx, [surgery])
    days.require_near(day, surgery.surgeon_ready_at, "surgeon_ready_at")
    if "room_ids" in changed:
        require_a_room(day, surgery, tx.now)
    days.changed(tx, day)
    log.record(tx, "surgery.changed", surgery.id, fields=sorted(changed))
    return surgery


def cancel(tx: Transaction, surgery_id: int) -> Surgery:
    """Cancelling a displaced surgery says that it needs no new date."""
    day, surgery = locked(tx, surgery_id)
    if surgery.started_at:
        raise WrongStage(surgery, "be cancelled")
    if surgery.displaced or not surgery.cancelled:
        with letters.telling_surgeons(tx, day):
            call_off(tx, surgery)
        days.changed(tx, day)
    return surgery


def call_off(tx: Transaction, surgery: Surgery, *, displaced: bool = False) -> None:
    surgery.cancelled, surgery.room_id, surgery.displaced = True, None, displaced
    log.record(tx, "surgery.displaced" if displaced else "surgery.cancelled", surgery.id)


def to_come(tx: Transaction) -> Select[Surgery]:
    """Those that have not begun, on days that can still be run."""
    coming = select(Surgery).join(TheatreDay).where(TheatreDay.end > tx.now - advice.LATEST)
    coming = coming.where(~Surgery.cancelled, Surgery.started_at.is_(None))
    return coming.order_by(TheatreDay.start, Surgery.id)


def with_days(tx: Transaction, surgeries: Sequence[Surgery]) -> list[tuple[Surgery, TheatreDay]]:
    theirs = select(TheatreDay).where(TheatreDay.id.in_({each.day_id for each in surgeries}))
    by_id = {day.id: day for day in tx.db.scalars(theirs.options(lazyload("*")))}
    return [(each, by_id[each.day_id]) for each in surgeries]


def displaced() -> Select[Surgery]:
    """Those whose patients have not been listed for the same procedure since."""
    again = aliased(Surgery)
    listed_again = exists().where(
        again.patient_id == Surgery.patient_id,
        func.lower(again.procedure) == func.lower(Surgery.procedure),
        again.id > Surgery.id,
        again.displaced | ~again.cancelled,
    )
    return select(Surgery).where(Surgery.displaced, ~listed_again).order_by(Surgery.id)


def locked(tx: Transaction, surgery_id: int) -> tuple[TheatreDay, Surgery]:
    day = tx.locked(TheatreDay, tx.get(Surgery, surgery_id).day_id)
    return day, tx.get(Surgery, surgery_id)


def require_a_room(day: TheatreDay, surgery: Surgery, now: datetime) -> None:
    rooms = [days.room_of(day, number, "room_ids") for number in surgery.room_ids] or day.rooms
    own = (
        s for s in [surgery, *day.surgeries] if s.surgeon is surgery.surgeon and not s.started_at
    )
    earliest = max(now, day.start, *(each.surgeon_ready_at or now for each in own))
    if not any(room.is_open(earliest) for room in rooms):
        closed = ", ".join(room.name for room in rooms)
        raise NoRoom(
            f"No room can take {surgery.title}: {closed} will have closed before it could start.",
            field="room_ids",
        )


def _working(tx: Transaction, surgeon_id: int) -> Surgeon:
    """The shared lock keeps them from retiring meanwhile."""
    tx.lock(Surgeon, [surgeon_id], shared=True)
    surgeon = tx.get(Surgeon, surgeon_id, fresh=True)
    require_active(surgeon, "surgeon_id")
    return surgeon
