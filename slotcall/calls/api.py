from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select

from slotcall.calls import closing, offers, opening, queries
from slotcall.calls.models import Answer, Call, CallStatus, Invitation
from slotcall.calls.schemas import CallIn, CallOut, CallSummary, InvitationOut, OutcomeOut
from slotcall.fields import Id
from slotcall.jobs.api import Prefer, accepted
from slotcall.jobs.schemas import JobOut
from slotcall.service import Transaction
from slotcall.web.callers import PathId, Reader, Scheduler
from slotcall.web.paging import Listing, Part, where_given

router = APIRouter(tags=["Calls"])


@router.post("/calls", status_code=201)
def open_call(caller: Scheduler, body: CallIn) -> CallOut:
    """Invite each waiting or later-booked referral that the free time could serve."""
    with caller.writing() as tx:
        return _in_full(tx, opening.open_call(tx, body))


@router.get("/calls")
def list_calls(
    caller: Reader, part: Part, department_id: Id | None = None, status: CallStatus | None = None
) -> Listing[CallSummary]:
    query = where_given(select(Call), (Call.department_id, department_id), (Call.status, status))
    with caller.reading() as tx:
        return part.of(tx, query, CallSummary)


@router.get("/calls/{call_id}")
def get_call(caller: Reader, call_id: PathId) -> CallOut:
    with caller.reading() as tx:
        return _in_full(tx, tx.get(Call, call_id))


@router.get("/calls/{call_id}/invitations")
def list_invitations(
    caller: Reader, call_id: PathId, part: Part, answer: Answer | None = None
) -> Listing[InvitationOut]:
    with caller.reading() as tx:
        query = queries.invitations(tx.get(Call, call_id).id)
        return part.of(tx, where_given(query, (Invitation.answer, answer)), InvitationOut)


@router.get("/calls/{call_id}/outcomes")
def list_outcomes(caller: Reader, call_id: PathId, part: Part) -> Listing[OutcomeOut]:
    """What the round did for each bidder: who moved from where to where."""
    with caller.reading() as tx:
        return part.of(tx, queries.outcomes(tx.get(Call, call_id).id), OutcomeOut)


@router.post("/calls/{call_id}/close", status_code=202)
async def close_call(
    caller: Scheduler, call_id: PathId, response: Response, prefer: Prefer = ""
) -> JobOut:
    """Stop taking answers and start the round. If the round failed, start it again."""

    def close() -> int:
        with caller.writing() as tx:
            return closing.close(tx, call_id).id

    return await accepted(caller, await run_in_threadpool(close), prefer, response)


@router.post("/calls/{call_id}/cancel")
def cancel_call(caller: Scheduler, call_id: PathId) -> CallOut:
    """End the call without moving anyone, and tell its bidders."""
    with caller.writing() as tx:
        return _in_full(tx, closing.cancel(tx, call_id))


@router.post("/calls/{call_id}/next", status_code=201)
def open_next_call(caller: Scheduler, call_id: PathId) -> CallOut:
    """Open a call on the time that this one's round vacated."""
    with caller.writing() as tx:
        return _in_full(tx, opening.open_next(tx, call_id))


def _in_full(tx: Transaction, call: Call) -> CallOut:
    answers = queries.answer_counts(tx, call)
    details = {
        "blocks": offers.as_opened(tx, call),
        "invited": sum(answers.values()),
        "answers": answers,
        "round": queries.round_of(tx, call),
    }
    return CallOut.model_validate(dict(CallSummary.model_validate(call)) | details)
