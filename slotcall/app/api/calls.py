from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.api.jobs import Prefer, accepted
from slotcall.app.web.callers import Admin, PathId, Reader, Scheduler
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.errors import NotFound
from slotcall.common.fields import Id
from slotcall.core.departments.models import Department
from slotcall.core.jobs.schemas import JobOut
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.calls import (
    answers,
    closing,
    offers,
    opening,
    previews,
    queries,
    rounds,
    rule_changes,
    rules,
)
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation
from slotcall.features.calls.rule_schemas import RulesChange, RulesOut
from slotcall.features.calls.schemas import (
    ApprovalIn,
    BidIn,
    CallIn,
    CallOut,
    CallSummary,
    InvitationOut,
    OutcomeOut,
    PreviewOut,
)

router = APIRouter(tags=["Calls"])


@router.post("/calls", status_code=201)
def open_call(caller: Scheduler, body: CallIn) -> CallOut:
    """Invite each waiting or later-booked referral that the free time could serve."""
    return caller.create(lambda tx: _in_full(tx, opening.open_call(tx, body)))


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
    caller: Reader,
    call_id: PathId,
    part: Part,
    answer: Answer | None = None,
    unreached: bool = False,
) -> Listing[InvitationOut]:
    """`unreached` keeps those whom no message could reach, and who need a phone call."""
    with caller.reading() as tx:
        query = (queries.unreached if unreached else queries.invitations)(tx.get(Call, call_id).id)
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
    """Stop taking answers and start the round. If it failed or awaits approval, run it again."""
    return await accepted(caller, lambda tx: closing.close(tx, call_id), prefer, response)


@router.post("/calls/{call_id}/preview", status_code=202)
async def preview_call(
    caller: Scheduler, call_id: PathId, response: Response, prefer: Prefer = ""
) -> JobOut:
    """Work out the round on the answers so far, by each method. Nothing is applied."""
    return await accepted(caller, lambda tx: previews.request(tx, call_id), prefer, response)


@router.get("/calls/{call_id}/preview")
def get_preview(caller: Reader, call_id: PathId) -> PreviewOut:
    """The latest preview, or the result that awaits approval."""
    with caller.reading() as tx:
        if preview := previews.latest(tx, tx.get(Call, call_id)):
            return PreviewOut.model_validate(preview)
    raise NotFound(f"Call {call_id} has not been previewed.")


@router.post("/calls/{call_id}/approve")
def approve_call(caller: Scheduler, call_id: PathId, body: ApprovalIn) -> CallOut:
    """Apply the result that awaits approval, if it still holds."""
    with caller.writing() as tx:
        previews.approve(tx, call_id, body.preview_id)
        return _in_full(tx, tx.get(Call, call_id))


@router.get("/calls/{call_id}/input")
def get_round_input(caller: Reader, call_id: PathId) -> Json:
    """The applied round's input, as a file for `slotcall solve call`."""
    with caller.reading() as tx:
        return rounds.input_of(tx, call_id)


@router.post("/calls/{call_id}/cancel")
def cancel_call(caller: Scheduler, call_id: PathId) -> CallOut:
    """End the call without moving anyone, and tell its bidders."""
    with caller.writing() as tx:
        return _in_full(tx, closing.cancel(tx, call_id))


@router.post("/calls/{call_id}/next", status_code=201)
def open_next_call(caller: Scheduler, call_id: PathId) -> CallOut:
    """Open a call on the time that this one's round vacated."""
    return caller.create(lambda tx: _in_full(tx, opening.open_next(tx, call_id)))


@router.put("/referrals/{referral_id}/bid")
def enter_bid(caller: Scheduler, referral_id: PathId, body: BidIn) -> InvitationOut:
    """Answer the open call for a patient who phones."""
    with caller.writing() as tx:
        answers.admit(tx, referral_id)
        return InvitationOut.model_validate(answers.bid(tx, referral_id, body))


@router.post("/referrals/{referral_id}/decline")
def enter_decline(caller: Scheduler, referral_id: PathId) -> InvitationOut:
    """Say for a patient that none of the open call's times suits."""
    with caller.writing() as tx:
        answers.admit(tx, referral_id)
        return InvitationOut.model_validate(answers.decline(tx, referral_id))


@router.get("/departments/{department_id}/call-rules")
def get_call_rules(caller: Reader, department_id: PathId) -> RulesOut:
    with caller.reading() as tx:
        return RulesOut.model_validate(rules.of(tx, tx.get(Department, department_id).id))


@router.patch("/departments/{department_id}/call-rules")
def change_call_rules(caller: Admin, department_id: PathId, body: RulesChange) -> RulesOut:
    with caller.writing() as tx:
        return RulesOut.model_validate(rule_changes.change(tx, department_id, body))


def _in_full(tx: Transaction, call: Call) -> CallOut:
    counts = queries.answer_counts(tx, call)
    details = {
        "blocks": offers.as_opened(tx, call),
        "invited": sum(counts.values()),
        "answers": counts,
        "round": queries.round_of(tx, call),
    }
    return CallOut.model_validate(dict(CallSummary.model_validate(call)) | details)
