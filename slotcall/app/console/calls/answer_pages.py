"""Staff take a patient's answer over the phone."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, on_refusal_show
from slotcall.common.errors import validated
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import answers, offers, picks, queries, reach, rules
from slotcall.features.calls.schemas import BidIn

router = APIRouter(prefix="/referrals/{referral_id}")


@router.get("/answer")
def answer_form(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.reading() as tx:
        referral = tx.get(Referral, referral_id)
        call = queries.under_way(tx, referral.department_id)
        if call is None or not call.takes_answers(tx.now):
            return page.render("calls/answer.html", referral=referral, call=None)
        own = reach.of(tx, rules.of(tx, call.department_id), referral)
        invitation = queries.latest_invitation(tx, referral_id)
        saved = answers.choices_of(invitation) if invitation and invitation.call is call else []
        ranks = {picks.encode(choice): str(rank) for rank, choice in enumerate(saved, 1)}
        if page.form.faults:
            ranks = dict(zip(page.form.texts("time"), page.form.texts("rank"), strict=False))
        free, others = picks.to_show(
            offers.times_for(offers.free_now(tx, call), own),
            offers.other_times_for(offers.suited(tx, offers.half_days_of(call), own), own),
            saved,
        )
        return page.render(
            "calls/answer.html",
            referral=referral,
            call=call,
            free=free,
            others=others,
            ranks=ranks,
            hopes=any(ranks.get(picks.encode(time)) for time in others),
            encode=picks.encode,
        )


@router.post("/answer")
@on_refusal_show(answer_form)
def enter_bid(page: SchedulerPage, referral_id: PathId) -> Response:
    choices = picks.numbered(page.form.texts("time"), page.form.texts("rank"))
    with _answering(page, referral_id) as tx:
        answers.bid(tx, referral_id, validated(BidIn, choices=choices))
    return page.redirect(f"/referrals/{referral_id}", "The answer is saved.")


@router.post("/decline")
@on_refusal_show(answer_form)
def enter_decline(page: SchedulerPage, referral_id: PathId) -> Response:
    with _answering(page, referral_id) as tx:
        answers.decline(tx, referral_id)
    return page.redirect(f"/referrals/{referral_id}", "The answer is saved.")


@contextmanager
def _answering(page: SchedulerPage, referral_id: int) -> Iterator[Transaction]:
    with page.writing() as tx:
        if str(answers.admit(tx, referral_id).id) != page.form.text("call"):
            raise answers.NoOpenCall("That call has ended, and another is open. Check its times.")
        yield tx
