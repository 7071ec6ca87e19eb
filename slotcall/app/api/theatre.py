from typing import Annotated

from fastapi import APIRouter, Body, Response
from sqlalchemy import select

from slotcall.app.api.jobs import Prefer, accepted
from slotcall.app.web.callers import Operator, PathId, Reader
from slotcall.app.web.paging import Listing, Part
from slotcall.common.fields import Instant, Line
from slotcall.core.booking.slots import between
from slotcall.core.departments import surgeons
from slotcall.core.departments.models import Surgeon
from slotcall.core.departments.schemas import SurgeonChange, SurgeonIn, SurgeonOut
from slotcall.core.jobs.schemas import JobOut
from slotcall.engines.theatre import Estimate
from slotcall.features.theatre import (
    days,
    durations,
    planning,
    sessions,
    surgeon_changes,
    surgeries,
)
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.outlooks import Plan
from slotcall.features.theatre.schemas import (
    CasesAdded,
    CasesIn,
    DayChange,
    DayIn,
    DayOut,
    MoveIn,
    PlanIn,
    RoomChange,
    RoomIn,
    RoomOut,
    SessionIn,
    SessionOut,
    SurgeonChanged,
    SurgeryChange,
    SurgeryIn,
    SurgeryOut,
)

router = APIRouter(tags=["Theatre lists"])


@router.post("/surgeons", status_code=201)
def add_surgeon(caller: Operator, body: SurgeonIn) -> SurgeonOut:
    return caller.create(lambda tx: SurgeonOut.model_validate(surgeons.add(tx, body)))


@router.get("/surgeons")
def list_surgeons(caller: Reader, part: Part) -> Listing[SurgeonOut]:
    with caller.reading() as tx:
        return part.of(tx, select(Surgeon), SurgeonOut)


@router.patch("/surgeons/{surgeon_id}")
def change_surgeon(caller: Operator, surgeon_id: PathId, body: SurgeonChange) -> SurgeonChanged:
    """With `active` false, they are retired: they get no new surgeries, and their history stays."""
    with caller.writing() as tx:
        changed = surgeon_changes.change(tx, surgeon_id, body)
        own = dict(SurgeonOut.model_validate(changed.surgeon))
        return SurgeonChanged.model_validate(own | changed._asdict())


@router.post("/case-history")
def add_past_cases(caller: Operator, body: CasesIn) -> CasesAdded:
    return caller.create(lambda tx: CasesAdded(added=durations.add_cases(tx, body.cases)))


@router.get("/case-history/estimate")
def estimate_duration(
    caller: Reader,
    specialty: Line,
    procedure: Line,
    surgeon: Line | None = None,
    approach: Line | None = None,
    anaesthetic: Line | None = None,
) -> Estimate:
    """`surgeon` is their name."""
    with caller.reading() as tx:
        surgeon = durations.naming(tx)(surgeon)
        return durations.estimate(
            durations.history(tx), specialty, procedure, surgeon, approach, anaesthetic
        )


@router.post("/theatre-days", status_code=201)
def add_theatre_day(caller: Operator, body: DayIn) -> DayOut:
    return caller.create(lambda tx: DayOut.model_validate(days.add(tx, body)))


@router.get("/theatre-days")
def list_theatre_days(
    caller: Reader, part: Part, since: Instant | None = None, until: Instant | None = None
) -> Listing[DayOut]:
    with caller.reading() as tx:
        return part.of(
            tx, select(TheatreDay).where(*between(TheatreDay.start, since, until)), DayOut
        )


@router.get("/theatre-days/{day_id}")
def get_theatre_day(caller: Reader, day_id: PathId) -> DayOut:
    with caller.reading() as tx:
        return DayOut.model_validate(tx.get(TheatreDay, day_id))


@router.patch("/theatre-days/{day_id}")
def change_theatre_day(caller: Operator, day_id: PathId, body: DayChange) -> DayOut:
    with caller.writing() as tx:
        return DayOut.model_validate(days.change(tx, day_id, body))


@router.delete("/theatre-days/{day_id}", status_code=204)
def remove_theatre_day(caller: Operator, day_id: PathId) -> None:
    with caller.writing() as tx:
        days.remove(tx, day_id)


@router.post("/theatre-days/{day_id}/rooms", status_code=201)
def add_theatre_room(caller: Operator, day_id: PathId, body: RoomIn) -> RoomOut:
    return caller.create(lambda tx: RoomOut.model_validate(days.add_room(tx, day_id, body.name)))


@router.patch("/theatre-rooms/{room_id}")
def change_theatre_room(caller: Operator, room_id: PathId, body: RoomChange) -> RoomOut:
    with caller.writing() as tx:
        return RoomOut.model_validate(days.change_room(tx, room_id, body))


@router.post("/theatre-days/{day_id}/sessions", status_code=201)
def give_theatre_session(caller: Operator, day_id: PathId, body: SessionIn) -> SessionOut:
    return caller.create(lambda tx: SessionOut.model_validate(sessions.give(tx, day_id, body)))


@router.delete("/theatre-sessions/{session_id}", status_code=204)
def remove_theatre_session(caller: Operator, session_id: PathId) -> None:
    with caller.writing() as tx:
        sessions.remove(tx, session_id)


@router.post("/theatre-days/{day_id}/surgeries", status_code=201)
def add_surgery(caller: Operator, day_id: PathId, body: SurgeryIn) -> SurgeryOut:
    return caller.create(lambda tx: SurgeryOut.model_validate(surgeries.add(tx, day_id, body)))


@router.patch("/surgeries/{surgery_id}")
def change_surgery(caller: Operator, surgery_id: PathId, body: SurgeryChange) -> SurgeryOut:
    """`surgeon_ready_at` marks its surgeon late, for all their surgeries of the day."""
    with caller.writing() as tx:
        return SurgeryOut.model_validate(surgeries.change(tx, surgery_id, body))


@router.post("/surgeries/{surgery_id}/move")
def move_surgery(caller: Operator, surgery_id: PathId, body: MoveIn) -> SurgeryOut:
    """It is cancelled here. The reply is the new surgery on the other day, if there is one."""
    with caller.writing() as tx:
        return SurgeryOut.model_validate(surgeries.move(tx, surgery_id, body.day_id))


@router.post("/surgeries/{surgery_id}/cancel")
def cancel_surgery(caller: Operator, surgery_id: PathId) -> SurgeryOut:
    with caller.writing() as tx:
        return SurgeryOut.model_validate(surgeries.cancel(tx, surgery_id))


@router.post("/theatre-days/{day_id}/plan", status_code=202)
async def plan_theatre_day(
    caller: Operator,
    day_id: PathId,
    response: Response,
    body: Annotated[PlanIn | None, Body()] = None,
    prefer: Prefer = "",
) -> JobOut:
    details = body or PlanIn()
    return await accepted(caller, lambda tx: planning.start(tx, day_id, details), prefer, response)


@router.get("/theatre-days/{day_id}/plan")
def get_theatre_plan(caller: Reader, day_id: PathId) -> Plan:
    with caller.reading() as tx:
        return planning.plan_of(tx.get(TheatreDay, day_id))


@router.post("/theatre-days/{day_id}/publish")
def publish_theatre_plan(caller: Operator, day_id: PathId) -> DayOut:
    """Promise the plan's times, and write to each surgeon and patient whose times change."""
    with caller.writing() as tx:
        return DayOut.model_validate(planning.publish(tx, day_id))
