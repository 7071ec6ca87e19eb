"""What the desk records: send, start, end, undo and correct. A repeated tap changes nothing."""

from datetime import datetime

from sqlalchemy import select

from slotcall.common.clock import long_date, wall_time
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.departments.records import require_active
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import require_living
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.theatre import advice, days, diary, durations, letters, surgeries
from slotcall.features.theatre.models import Recommendation, Surgery, SurgeryStatus, TheatreDay
from slotcall.features.theatre.schemas import Correction
from slotcall.features.theatre.surgeries import WrongStage


class RecommendationOutdated(Conflict):
    def __init__(self) -> None:
        super().__init__("The day has moved on since that recommendation. Check the new one.")


class RoomInUse(Conflict):
    pass


class AlreadyInSurgery(Conflict):
    pass


class ImpossibleTime(Invalid):
    pass


def accept(tx: Transaction, recommendation_id: int) -> Surgery:
    made = tx.db.get(Recommendation, recommendation_id)
    if made is None:
        raise RecommendationOutdated
    day = tx.locked(TheatreDay, made.day_id)
    made = tx.db.get(Recommendation, recommendation_id, populate_existing=True)
    if made and made.chosen_id == made.surgery_id:
        return tx.get(Surgery, made.surgery_id)
    if made is None or not advice.holds(day, made.version, made.made_at, tx.now):
        raise RecommendationOutdated
    return _send(tx, day, tx.get(Surgery, made.surgery_id), made.room_id, made)


def send(tx: Transaction, surgery_id: int, room_id: int) -> Surgery:
    """Give a surgery a room by hand. If another was recommended for it, that is overridden."""
    day, surgery = surgeries.locked(tx, surgery_id)
    if surgery.room_id == room_id:
        return surgery
    standing = select(Recommendation).where(
        Recommendation.day_id == day.id,
        Recommendation.room_id == room_id,
        Recommendation.version == day.version,
    )
    made = tx.db.scalar(standing.order_by(Recommendation.id.desc()).limit(1))
    return _send(tx, day, surgery, room_id, made)


def start(tx: Transaction, surgery_id: int, at: datetime | None) -> Surgery:
    day, surgery = _locked_with_its_people(tx, surgery_id)
    if surgery.started_at is None:
        if surgery.status is not SurgeryStatus.SENT:
            raise WrongStage(surgery, "start. Send it to a room first")
        surgery.started_at = at or tx.now
        _record(tx, day, surgery, "surgery.started")
    return surgery


def end(tx: Transaction, surgery_id: int, at: datetime | None) -> Surgery:
    day, surgery = surgeries.locked(tx, surgery_id)
    if surgery.ended_at is None:
        if surgery.status is not SurgeryStatus.RUNNING:
            raise WrongStage(surgery, "end")
        surgery.ended_at = at or tx.now
        _record(tx, day, surgery, "surgery.ended")
    return surgery


def undo(tx: Transaction, surgery_id: int, status: SurgeryStatus) -> Surgery:
    """Take back the step that led to `status`, if the surgery is still there."""
    day, surgery = _locked_with_its_people(tx, surgery_id)
    if surgery.status is not status or status is SurgeryStatus.WAITING:
        return surgery
    with letters.telling(tx, day):
        if status is SurgeryStatus.FINISHED:
            surgery.ended_at = None
        elif status is SurgeryStatus.RUNNING:
            surgery.started_at = None
        else:
            if surgery.moved_to:
                raise Conflict(
                    f"It was moved to {long_date(surgery.moved_to)}. Move it back from there."
                )
            require_living(surgery.patient)
            require_active(surgery.surgeon, "surgeon_id")
            surgery.room_id, surgery.cancelled, surgery.displaced = None, False, False
            days.require_equipment(day, surgery)
    _record(tx, day, surgery, "surgery.undone")
    return surgery


def correct(tx: Transaction, surgery_id: int, details: Correction) -> Surgery:
    day, surgery = _locked_with_its_people(tx, surgery_id)
    if any(getattr(surgery, name) is None for name in details.model_fields_set):
        raise WrongStage(surgery, "have that corrected")
    if apply_change(surgery, details):
        _record(tx, day, surgery, "surgery.corrected")
    return surgery


def decisions(tx: Transaction, day_id: int) -> list[Recommendation]:
    decided = select(Recommendation).where(
        Recommendation.day_id == day_id, Recommendation.decided_at.is_not(None)
    )
    return list(tx.db.scalars(decided.order_by(Recommendation.id.desc())))


def _locked_with_its_people(tx: Transaction, surgery_id: int) -> tuple[TheatreDay, Surgery]:
    """So that two suites cannot start them at once."""
    surgery = tx.get(Surgery, surgery_id)
    tx.lock(Patient, [surgery.patient_id])
    tx.lock(Surgeon, [surgery.surgeon_id])
    return surgeries.locked(tx, surgery_id)


def _send(
    tx: Transaction, day: TheatreDay, surgery: Surgery, room_id: int, made: Recommendation | None
) -> Surgery:
    room = days.room_of(day, room_id)
    if surgery.status is not SurgeryStatus.WAITING:
        raise WrongStage(surgery, f"go to {room.name}")
    if not surgery.suits(room):
        needed = " or ".join(day.room_names[number] for number in surgery.room_ids)
        raise surgeries.NoRoom(f"{room.name} cannot take {surgery.title}: it needs {needed}.")
    if not room.is_open(tx.now):
        raise surgeries.NoRoom(f"{room.name} is closed. Open it again first.")
    days.require_near(day, tx.now, "room_id")
    surgery.room_id = room.id
    _record(tx, day, surgery, "surgery.sent")
    if made:
        made.chosen_id, made.decided_at, made.decided_by = surgery.id, tx.now, tx.actor.name
        verdict = "accepted" if made.surgery_id == surgery.id else "overridden"
        ids = {"recommended_id": made.surgery_id, "chosen_id": surgery.id}
        log.record(tx, f"recommendation.{verdict}", made.id, room_id=room.id, **ids)
    return surgery


def _record(tx: Transaction, day: TheatreDay, surgery: Surgery, action: str) -> None:
    _require_possible_times(tx, day, surgery)
    for other in day.surgeries:
        if other is not surgery and other.room_id and surgery.room_id:
            _require_apart(day, surgery, other)
    if action != "surgery.ended" and (elsewhere := diary.at_once_elsewhere(tx, day, surgery)):
        raise AlreadyInSurgery(elsewhere)
    if action not in ("surgery.sent", "surgery.started"):
        durations.note_outcome(tx, surgery, day.having("waiting", "sent"))
    days.changed(tx, day)
    state = {
        name: getattr(surgery, name) for name in ("status", "room_id", "started_at", "ended_at")
    }
    log.record(tx, action, surgery.id, **state)


def _require_possible_times(tx: Transaction, day: TheatreDay, surgery: Surgery) -> None:
    if surgery.room_id:
        days.room_of(day, surgery.room_id)
    for field, at in (("started_at", surgery.started_at), ("ended_at", surgery.ended_at)):
        days.require_near(day, at, field)
        if at and at > tx.now:
            raise ImpossibleTime(f"{wall_time(at, day.zone)} is still to come.", field=field)
    if surgery.started_at and surgery.ended_at and surgery.ended_at < surgery.started_at:
        ended, started = (wall_time(at, day.zone) for at in (surgery.ended_at, surgery.started_at))
        raise ImpossibleTime(f"The end, {ended}, is before the start, {started}.", field="ended_at")


def _require_apart(day: TheatreDay, surgery: Surgery, other: Surgery) -> None:
    overlap, ends = surgery.ran_during(other), (surgery.ended_at, other.ended_at)
    if other.room_id and surgery.room_id == other.room_id and (overlap or not any(ends)):
        room = day.room_names[other.room_id]
        raise RoomInUse(f"That would put two surgeries in {room} at once: it has {other.title}.")
    if overlap and other.surgeon_id == surgery.surgeon_id:
        raise AlreadyInSurgery(
            f"{surgery.surgeon.name} cannot be in two surgeries. The other is {other.procedure}."
        )
    if overlap and other.patient_id == surgery.patient_id:
        raise AlreadyInSurgery(f"The patient is in another room then, for {other.title}.")
