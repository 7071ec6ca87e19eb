from typing import Annotated

from fastapi import APIRouter, Body, Response

from slotcall.app.api.jobs import Prefer, accepted
from slotcall.app.web.callers import Operator, PathId, Reader
from slotcall.common.errors import Conflict
from slotcall.core.jobs.schemas import JobOut
from slotcall.features.theatre import advice, desk
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.outlooks import Advice
from slotcall.features.theatre.schemas import Correction, SendIn, SurgeryOut, TapIn, UndoIn

router = APIRouter(tags=["Theatre desk"])

Tap = Annotated[TapIn | None, Body()]


class NoAdviceYet(Conflict):
    pass


@router.get("/theatre-days/{day_id}/advice")
def get_advice(caller: Reader, day_id: PathId) -> Advice:
    """The forecast, and what each free room should take. Every change renews it."""
    with caller.reading() as tx:
        found = advice.current(tx.get(TheatreDay, day_id), tx.now)
    if found is None:
        raise NoAdviceYet(
            "There is no advice for the day as it stands. POST here to wait for some."
        )
    return found


@router.post("/theatre-days/{day_id}/advice", status_code=202)
async def ask_for_advice(
    caller: Operator, day_id: PathId, response: Response, prefer: Prefer = ""
) -> JobOut:
    return await accepted(
        caller, lambda tx: advice.ask(tx, tx.locked(TheatreDay, day_id)), prefer, response
    )


@router.post("/recommendations/{recommendation_id}/accept")
def accept_recommendation(caller: Operator, recommendation_id: PathId) -> SurgeryOut:
    with caller.writing() as tx:
        return SurgeryOut.model_validate(desk.accept(tx, recommendation_id))


@router.post("/surgeries/{surgery_id}/send")
def send_surgery(caller: Operator, surgery_id: PathId, body: SendIn) -> SurgeryOut:
    """Give it a room, whatever is recommended."""
    with caller.writing() as tx:
        return SurgeryOut.model_validate(desk.send(tx, surgery_id, body.room_id))


@router.post("/surgeries/{surgery_id}/start")
def start_surgery(caller: Operator, surgery_id: PathId, body: Tap = None) -> SurgeryOut:
    with caller.writing() as tx:
        return SurgeryOut.model_validate(desk.start(tx, surgery_id, body.at if body else None))


@router.post("/surgeries/{surgery_id}/end")
def end_surgery(caller: Operator, surgery_id: PathId, body: Tap = None) -> SurgeryOut:
    with caller.writing() as tx:
        return SurgeryOut.model_validate(desk.end(tx, surgery_id, body.at if body else None))


@router.post("/surgeries/{surgery_id}/undo")
def undo_surgery_step(caller: Operator, surgery_id: PathId, body: UndoIn) -> SurgeryOut:
    with caller.writing() as tx:
        return SurgeryOut.model_validate(desk.undo(tx, surgery_id, body.status))


@router.post("/surgeries/{surgery_id}/correct")
def correct_surgery(caller: Operator, surgery_id: PathId, body: Correction) -> SurgeryOut:
    with caller.writing() as tx:
        return SurgeryOut.model_validate(desk.correct(tx, surgery_id, body))
