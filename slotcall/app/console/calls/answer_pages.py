"""Staff take a patient's answer over the phone."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter, Response

from slotcall.app.console.calls import live_pages
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, on_refusal_show
from slotcall.common.errors import Invalid
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import answers, invitees, offers, picks, queries

router = APIRouter(prefix="/referrals/{referral_id}")


@router.get("/answer")
def answer_form(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.reading() as tx:
        invitee = invitees.load(tx, referral_id)
        referral, invitation = invitee.referral, invitee.invitation
        if (call := answers.for_staff(tx, invitee)) is None:
            return page.render("calls/answer.html", referral=referral, call=None)
        own, kept = invitees.reach_of(tx, invitee, call), availability.kept_bid_of(tx, referral)
        latest = (
            invitation if invitation and invitation.call is call and invitation.choices else kept
        )
        saved = queries.choices_of(latest) if latest else []
        ranks = {picks.encode(choice): str(rank) for rank, choice in enumerate(saved, 1)}
        if page.form.faults:
            ranks = dict(zip(page.form.texts("time"), _ranks(page), strict=False))
        free, others = picks.to_show(
            offers.times_for(offers.free_now(tx, call), own),
            offers.other_times_for(offers.suited(tx, offers.half_days_of(tx, call), own), own),
            saved,
        )
        return page.render(
            "calls/answer.html",
            referral=referral,
            call=call,
            kept=kept,
            free=free,
            weeks=picks.by_week(others, referral.department.zone),
            ranks=ranks,
            encode=picks.encode,
        )


@router.post("/answer")
@on_refusal_show(answer_form)
def enter_bid(page: SchedulerPage, referral_id: PathId) -> Response:
    if "ticks" in page.form.values and "time" not in page.form.values:
        raise Invalid("Tick the times that the patient could come.", field="rank")
    choices = picks.numbered(page.form.texts("time"), _ranks(page))
    with _answering(page, referral_id) as tx:
        answers.bid(tx, referral_id, picks.as_bid(choices, page.form.texts("keep")))
        return _saved(page, tx, referral_id)


@router.post("/decline")
@on_refusal_show(answer_form)
def enter_decline(page: SchedulerPage, referral_id: PathId) -> Response:
    with _answering(page, referral_id) as tx:
        answers.decline(tx, referral_id)
        return _saved(page, tx, referral_id)


def _ranks(page: SchedulerPage) -> list[str]:
    """A rolling round gives the soonest time whatever the order, so its times are only ticked."""
    if "ticks" in page.form.values:
        return ["1"] * len(page.form.texts("time"))
    return page.form.texts("rank")


def _saved(page: SchedulerPage, tx: Transaction, referral_id: int) -> Response:
    referral = tx.get(Referral, referral_id)
    if "ticks" in page.form.values:
        return page.redirect(live_pages.url(referral.department_id), "The answer is saved.")
    return page.redirect(f"/referrals/{referral_id}", "The answer is saved.")


@contextmanager
def _answering(page: SchedulerPage, referral_id: int) -> Iterator[Transaction]:
    with page.writing() as tx:
        call = answers.admit(tx, referral_id)
        if not call.is_rolling and str(call.id) != page.form.text("call"):
            raise answers.NoOpenCall("That offer has ended, and another is open. Check its times.")
        yield tx
