from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Body, Query
from sqlalchemy import select

from slotcall.app.web.callers import PathId, Reader, Scheduler, TellingScheduler
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.fields import Id, Instant
from slotcall.core.booking import appointments, conflicts, slots, spans
from slotcall.core.booking.blocks import first_blocks
from slotcall.core.booking.models import Slot
from slotcall.core.booking.schemas import (
    AppointmentIn,
    AttendanceIn,
    KeepingIn,
    Moved,
    PlaceIn,
    SlotOut,
    SpanIn,
    StaffCancellation,
)
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.schemas import BlockOut
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.referrals.schemas import AppointmentOut

router = APIRouter(tags=["Calendar"])

_LAST_SECOND = int(datetime(9000, 1, 1, tzinfo=UTC).timestamp())


@router.post("/slots", status_code=201)
def add_slots(caller: Scheduler, body: SpanIn) -> Listing[SlotOut]:
    """Cut a span into free slots, and return them all."""
    return caller.create(
        lambda tx: Listing(
            items=[SlotOut.model_validate(slot) for slot in spans.add_span(tx, body)]
        )
    )


@router.get("/slots")
def list_slots(
    caller: Reader,
    part: Part,
    department_id: Id | None = None,
    resource_id: Id | None = None,
    since: Instant | None = None,
    until: Instant | None = None,
) -> Listing[SlotOut]:
    """`since` and `until` limit when a slot starts."""
    query = where_given(
        select(Slot).join(Resource).where(*slots.between(Slot.start, since, until)),
        (Resource.department_id, department_id),
        (Slot.resource_id, resource_id),
    )
    with caller.reading() as tx:
        return part.of(tx, query, SlotOut)


@router.delete("/slots", status_code=204)
def remove_slots(caller: Scheduler, span: Annotated[SpanIn, Query()]) -> None:
    """Remove every slot that the span touches. If one is booked, none is removed."""
    with caller.writing() as tx:
        slots.remove(tx, span)


@router.get("/blocks")
def list_blocks(caller: Reader, part: Part, department_id: Id) -> Listing[BlockOut]:
    """Future free blocks, earliest first."""
    seconds, resource_id = part.position(2)
    after = datetime.fromtimestamp(min(seconds, _LAST_SECOND), UTC), resource_id
    with caller.reading() as tx:
        blocks = first_blocks(tx, tx.get(Department, department_id), after, part.limit + 1)
    keyed = [((int(each.start.timestamp()), each.resource_id), each) for each in blocks]
    return part.cut(keyed, BlockOut)


@router.post("/appointments", status_code=201)
def book_appointment(caller: TellingScheduler, body: AppointmentIn) -> AppointmentOut:
    return caller.create(lambda tx: AppointmentOut.model_validate(appointments.book(tx, body)))


@router.get("/appointments")
def list_appointments(
    caller: Reader,
    part: Part,
    department_id: Id | None = None,
    resource_id: Id | None = None,
    referral_id: Id | None = None,
    status: AppointmentStatus | None = None,
    since: Instant | None = None,
    until: Instant | None = None,
    in_conflict: bool = False,
) -> Listing[AppointmentOut]:
    """`since` and `until` limit when one starts. `in_conflict` keeps those for staff to check."""
    query = where_given(
        select(Appointment).join(Resource).where(*slots.between(Appointment.start, since, until)),
        (Resource.department_id, department_id),
        (Appointment.resource_id, resource_id),
        (Appointment.referral_id, referral_id),
        (Appointment.status, status),
    )
    with caller.reading() as tx:
        query = query.where(conflicts.is_listed(tx.now)) if in_conflict else query
        return part.of(tx, query, AppointmentOut)


@router.get("/appointments/{appointment_id}")
def get_appointment(caller: Reader, appointment_id: PathId) -> AppointmentOut:
    with caller.reading() as tx:
        return AppointmentOut.model_validate(tx.get(Appointment, appointment_id))


@router.post("/appointments/{appointment_id}/move")
def move_appointment(caller: TellingScheduler, appointment_id: PathId, body: PlaceIn) -> Moved:
    """The appointment keeps its id. If the new time is refused, it keeps its old one too."""
    with caller.writing() as tx:
        warnings = appointments.warnings_of_move(tx, appointment_id, body.start)
        moved = Moved.model_validate(appointments.move(tx, appointment_id, body))
        return moved.model_copy(update={"warnings": warnings})


@router.post("/appointments/{appointment_id}/cancel")
def cancel_appointment(
    caller: TellingScheduler,
    appointment_id: PathId,
    body: Annotated[StaffCancellation | None, Body()] = None,
) -> AppointmentOut:
    with caller.writing() as tx:
        cancelled = appointments.cancel(tx, appointment_id, body or StaffCancellation())
        return AppointmentOut.model_validate(cancelled)


@router.post("/appointments/{appointment_id}/keep")
def keep_appointment(caller: Scheduler, appointment_id: PathId, body: KeepingIn) -> AppointmentOut:
    """Let it go ahead despite its `conflicts`."""
    with caller.writing() as tx:
        return AppointmentOut.model_validate(
            conflicts.keep(tx, appointment_id, body.override_reason)
        )


@router.put("/appointments/{appointment_id}/attendance")
def mark_attendance(
    caller: Scheduler, appointment_id: PathId, body: AttendanceIn
) -> AppointmentOut:
    with caller.writing() as tx:
        marked = appointments.mark(tx, appointment_id, AppointmentStatus(body.status))
        return AppointmentOut.model_validate(marked)
