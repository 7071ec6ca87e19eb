from fastapi import APIRouter
from sqlalchemy import select

from slotcall.app.web.callers import (
    PathId,
    Reader,
    Scheduler,
    TellingAdmin,
    TellingScheduler,
)
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.fields import Id
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.departments.models import Closure
from slotcall.core.hours import closures, reopening, reserving, weekly
from slotcall.core.hours.schemas import (
    ClosureIn,
    ClosureMade,
    ClosureOut,
    Displaced,
    HolidaysIn,
    ReservationIn,
    SlotCount,
    WeeklyHoursIn,
    WeeklyHoursSet,
)
from slotcall.core.store.service import Transaction

router = APIRouter(tags=["Opening hours"])


@router.get("/resources/{resource_id}/hours")
def get_weekly_hours(caller: Reader, resource_id: PathId) -> WeeklyHoursIn:
    with caller.reading() as tx:
        return weekly.of(tx, resource_id)


@router.put("/resources/{resource_id}/hours")
def put_weekly_hours(caller: Scheduler, resource_id: PathId, body: WeeklyHoursIn) -> WeeklyHoursSet:
    """Visits that are booked outside the new hours stay, and are named under `conflicts`."""
    with caller.writing() as tx:
        conflicts = weekly.put(tx, resource_id, body)
        return WeeklyHoursSet.model_validate(dict(body, conflicts=conflicts))


@router.post("/slots/reserve")
def reserve_slots(caller: Scheduler, body: ReservationIn) -> SlotCount:
    """Keep a span's free slots for inpatients."""
    with caller.writing() as tx:
        return SlotCount(slots=reserving.reserve(tx, [body], body.release_days))


@router.post("/slots/release")
def release_slots(caller: Scheduler, body: SpanIn) -> SlotCount:
    with caller.writing() as tx:
        return SlotCount(slots=reserving.release(tx, [body]))


@router.post("/closures", status_code=201)
def add_closure(caller: TellingScheduler, body: ClosureIn) -> ClosureMade:
    def close(tx: Transaction) -> ClosureMade:
        closure, cleared = closures.add(tx, body)
        own = dict(ClosureOut.model_validate(closure))
        return ClosureMade.model_validate(own | cleared._asdict())

    return caller.create(close)


@router.get("/closures")
def list_closures(
    caller: Reader, part: Part, department_id: Id | None = None
) -> Listing[ClosureOut]:
    with caller.reading() as tx:
        return part.of(
            tx, where_given(select(Closure), (Closure.department_id, department_id)), ClosureOut
        )


@router.delete("/closures/{closure_id}", status_code=204)
def remove_closure(caller: Scheduler, closure_id: PathId) -> None:
    with caller.writing() as tx:
        reopening.reopen(tx, closure_id)


@router.post("/departments/{department_id}/holidays")
def set_holidays(caller: TellingAdmin, department_id: PathId, body: HolidaysIn) -> Displaced:
    with caller.writing() as tx:
        return Displaced.model_validate(closures.set_holidays(tx, department_id, body))
