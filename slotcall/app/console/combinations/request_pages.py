"""Staff ask for options, and book one."""

from datetime import date
from itertools import permutations
from typing import NamedTuple

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.console.combinations.day_scale import DayScale
from slotcall.app.web.callers import PathId
from slotcall.app.web.forms import Form
from slotcall.app.web.page import ReaderPage, SchedulerPage, StaffPage, on_refusal_show
from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import Day, Id
from slotcall.core.departments.models import Resource
from slotcall.core.jobs.waiting import wait_briefly
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import availability
from slotcall.core.store.service import Transaction
from slotcall.engines.combinations import Gaps
from slotcall.features.combinations import choosing, requests
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.combinations.schemas import (
    RequestIn,
    RequestOut,
    StaffOptionIn,
    When,
)

router = APIRouter()


class _Start(NamedTuple):
    """What the form shows at first."""

    ticked: list[int]
    gaps: Gaps
    places: dict[int, int]
    when: When | None
    ignores_kept: bool = False


@router.get("/patients/{patient_id}/combine")
def asking_form(
    page: SchedulerPage, patient_id: PathId, like: Id | None = None, day: Day | None = None
) -> Response:
    """It starts from the terms of the request that it is `like`, and perhaps one `day`."""
    with page.reading() as tx:
        referrals = requests.to_combine(tx, patient_id)
        waiting = [each.id for each in referrals if each.appointment is None]
        start = _Start(waiting, Gaps(), {}, None)
        return page.render(
            "combinations/ask.html",
            patient=tx.get(Patient, patient_id),
            referrals=referrals,
            start=_start_like(tx, tx.get(BookingRequest, like), day) if like else start,
        )


@router.post("/patients/{patient_id}/combine")
@on_refusal_show(asking_form)
def ask(
    page: SchedulerPage, patient_id: PathId, like: Id | None = None, day: Day | None = None
) -> Response:
    with page.writing() as tx:
        request = requests.ask(tx, _terms(page.form))
    return _show(page, request)


@router.post("/referrals/{referral_id}/suggest")
def suggest(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        request = requests.ask(tx, RequestIn(referral_ids=[referral_id]))
    return _show(page, request)


@router.get("/booking-requests/{request_id}")
def options(page: ReaderPage, request_id: PathId, gone: bool = False) -> Response:
    with page.reading() as tx:
        request = tx.get(BookingRequest, request_id)
        found = RequestOut.model_validate(request)
        used = {visit.resource_id for option in found.options for visit in option.visits}
        rooms = select(Resource.id, Resource.name).where(Resource.id.in_(used))
        return page.render(
            "combinations/options.html",
            found=found,
            job=request.job,
            is_open=requests.is_open(request),
            referrals={each.id: each for each in request.referrals},
            rooms=dict(tx.db.execute(rooms).all()),
            scale=DayScale(found.options, request.referrals[0].department.zone),
            gone=gone,
            present=[each.referral.appointment for each in request.visits if each.booked_for],
        )


@router.post("/booking-requests/{request_id}/book")
@on_refusal_show(options)
def book(page: SchedulerPage, request_id: PathId) -> Response:
    chosen = page.form.parse(StaffOptionIn)
    try:
        request = choosing.choose(
            page.service, page.actor, request_id, chosen.option, chosen.override_reason
        )
    except choosing.OptionGone as gone:
        return page.redirect(f"/booking-requests/{gone.fresh_id}?gone=yes")
    several, patient = len(request.referrals) > 1, request.referrals[0].patient
    untold = page.untold([patient])
    done = "moved" if all(each.booked_for for each in request.visits) else "booked"
    notice = f"The {'visits are' if several else 'visit is'} {done}.{untold}"
    return page.redirect(f"/patients/{patient.id}", notice)


@router.post("/booking-requests/{request_id}/again")
@on_refusal_show(options)
def ask_again(page: SchedulerPage, request_id: PathId) -> Response:
    with page.writing() as tx:
        request = requests.ask_again(tx, request_id)
    return _show(page, request)


@router.post("/booking-requests/{request_id}/share")
@on_refusal_show(options)
def share(page: SchedulerPage, request_id: PathId) -> Response:
    with page.writing() as tx:
        return page.redirect(f"/booking-requests/{requests.share(tx, request_id).id}")


@router.post("/booking-requests/{request_id}/release")
@on_refusal_show(options)
def release(page: SchedulerPage, request_id: PathId) -> Response:
    with page.writing() as tx:
        request = requests.release(tx, request_id)
    is_move = any(each.booked_for for each in request.visits)
    notice = "The visits stay as they were." if is_move else "Nothing is booked or held."
    return page.redirect(f"/patients/{request.patient_id}", notice)


def _show(page: StaffPage, request: BookingRequest) -> Response:
    wait_briefly(page.service, request.search.id)
    return page.redirect(f"/booking-requests/{request.id}")


def _start_like(tx: Transaction, request: BookingRequest, day: date | None) -> _Start:
    terms, places = RequestIn.model_validate(request.terms), dict[int, int]()
    for number in terms.in_order():
        if any(number in pair for pair in terms.order):
            places[number] = 1 + max((places[a] for a, b in terms.order if b == number), default=0)
    if request.booked_option is None:
        return _Start(terms.referral_ids, terms.gaps, places, terms.when, terms.when == When())
    stated = next(filter(None, (availability.of(tx, each) for each in request.referrals)), None)
    usual = {"weekdays": stated.weekdays, "times_of_day": stated.times_of_day} if stated else {}
    # The days of the week that the patient ruled out still hold, but not the dates.
    undated = terms.when and terms.when.model_copy(update={"first_day": None, "last_day": None})
    when = validated(When, **usual, first_day=day, last_day=day) if day else undated
    return _Start([each.referral_id for each in request.parts], terms.gaps, places, when)


def _terms(form: Form) -> RequestIn:
    if not (chosen := form.texts("referral_ids")):
        raise Invalid("Tick the visits to book.", field="referral_ids")
    places = {each: place for each in chosen if (place := form.text(f"place.{each}"))}
    order = [(a, b) for a, b in permutations(places, 2) if places[a] < places[b]]
    when = form.parse(When)
    return validated(
        RequestIn,
        referral_ids=chosen,
        replace=not set(chosen).isdisjoint(form.texts("booked_ids")),
        gaps=form.parse(Gaps),
        order=order,
        when=when if when != When() or form.text("ignore_kept") else None,
        method=form.text("method") or "coor-lc",
    )
