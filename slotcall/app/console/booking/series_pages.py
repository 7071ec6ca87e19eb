"""Booking a series, and moving or cancelling the rest of one."""

from collections.abc import Callable
from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Response

from slotcall.app.console.booking import picker
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, StaffPage, on_refusal_show
from slotcall.common.fields import Day
from slotcall.core.booking import referral_changes, series
from slotcall.core.booking.schemas import MOST_SESSIONS, SeriesCancellation, SeriesIn, SeriesMove
from slotcall.core.departments.records import resource_names
from slotcall.core.referrals.models import Referral, Series
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction

router = APIRouter()

Session = Annotated[int, Query(ge=1, le=MOST_SESSIONS)]


@router.get("/referrals/{referral_id}/series/new")
def series_form(page: SchedulerPage, referral_id: PathId, day: Day | None = None) -> Response:
    with page.reading() as tx:
        return picker.show(page, tx, tx.get(Referral, referral_id), day, new_series=True)


@router.post("/referrals/{referral_id}/series/new")
@on_refusal_show(series_form)
def book_series(page: SchedulerPage, referral_id: PathId, day: Day | None = None) -> Response:
    def book(tx: Transaction, places: Json) -> Series:
        return series.book(tx, page.form.parse(SeriesIn, referral_id=referral_id, **places))

    return _place(page, referral_id, book, "The series is booked.")


@router.get("/series/{series_id}")
def one_series(page: ReaderPage, series_id: PathId) -> Response:
    with page.reading() as tx:
        found = tx.get(Series, series_id)
        return page.render(
            "booking/series.html",
            series=found,
            rest=series.rest_from(tx, found, 1),
            withdrawn=series.withdrawn_end(found),
        )


@router.get("/series/{series_id}/move")
def moving_form(
    page: SchedulerPage, series_id: PathId, session: Session = 1, day: Day | None = None
) -> Response:
    with page.reading() as tx:
        rest = series.rest_from(tx, found := tx.get(Series, series_id), session)
        if not rest:
            return page.redirect(f"/series/{series_id}")
        earlier = [
            each.appointment.end for each in found.sessions[: session - 1] if each.appointment
        ]
        if earlier and not day:  # Or the first time on offer would shuffle the course.
            day = rest[0].department.today(max(earlier)) + timedelta(days=1)
        return picker.show(page, tx, rest[0], day, along=rest)


@router.post("/series/{series_id}/move")
@on_refusal_show(moving_form)
def move_rest(
    page: SchedulerPage, series_id: PathId, session: Session = 1, day: Day | None = None
) -> Response:
    def move(tx: Transaction, places: Json) -> Series:
        return series.move(tx, series_id, page.form.parse(SeriesMove, **places))

    with page.reading() as tx:
        first = tx.get(Series, series_id).sessions[0]
    return _place(page, first.id, move, "The sessions have their new times.")


@router.get("/series/{series_id}/cancel")
def cancelling_form(page: SchedulerPage, series_id: PathId, session: Session = 1) -> Response:
    with page.reading() as tx:
        rest = series.rest_from(tx, tx.get(Series, series_id), session)
        if not rest:
            return page.redirect(f"/series/{series_id}")
        return page.render("booking/cancel_series.html", rest=rest)


@router.post("/series/{series_id}/cancel")
@on_refusal_show(cancelling_form)
def cancel_rest(page: SchedulerPage, series_id: PathId, session: Session = 1) -> Response:
    with page.writing() as tx:
        cancelled = series.cancel(tx, series_id, page.form.parse(SeriesCancellation))
        return _done(page, cancelled, "The sessions are cancelled.")


@router.post("/series/{series_id}/reinstate")
@on_refusal_show(one_series)
def reinstate_rest(page: SchedulerPage, series_id: PathId) -> Response:
    with page.writing() as tx:
        reinstated = referral_changes.reinstate_sessions(tx, series_id)
        return _done(page, reinstated, "The sessions are on the waiting list. Book them next.")


def _place(
    page: StaffPage, referral_id: int, place: Callable[[Transaction, Json], Series], notice: str
) -> Response:
    """If some sessions do not fit, show the nearest times. That page posts here again."""
    instead = [
        {"session": name.removeprefix("instead."), **picker.spot(page.form.text(name))}
        for name in page.form.values
        if name.startswith("instead.") and page.form.text(name)
    ]
    try:
        with page.writing() as tx:
            first = picker.picked(page, tx.get(Referral, referral_id).department)
            return _done(page, place(tx, dict(first, instead=instead)), notice)
    except series.SeriesDoesNotFit as refusal:
        with page.reading() as tx:
            referral = tx.get(Referral, referral_id)
            names = resource_names(tx, referral.department)
            return page.render(
                "booking/misfits.html", referral=referral, attempts=refusal.attempts, names=names
            )


def _done(page: StaffPage, changed: Series, notice: str) -> Response:
    return page.redirect(
        f"/series/{changed.id}", notice + page.untold([changed.sessions[0].patient])
    )
