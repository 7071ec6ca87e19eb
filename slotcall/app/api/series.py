from typing import Annotated

from fastapi import APIRouter, Body

from slotcall.app.web.callers import PathId, Reader, TellingScheduler
from slotcall.core.booking import referral_changes, series
from slotcall.core.booking.schemas import SeriesCancellation, SeriesIn, SeriesMove, SeriesOut
from slotcall.core.referrals.models import Series

router = APIRouter(prefix="/series", tags=["Calendar"])


@router.post("", status_code=201)
def book_series(caller: TellingScheduler, body: SeriesIn) -> SeriesOut:
    """Book every session, or none.

    The refusal `series_does_not_fit` lists the `misfits`, each with its `nearest` free times.
    Send the request again with those that you choose under `instead`.
    """
    return caller.create(lambda tx: SeriesOut.model_validate(series.book(tx, body)))


@router.get("/{series_id}")
def get_series(caller: Reader, series_id: PathId) -> SeriesOut:
    with caller.reading() as tx:
        return SeriesOut.model_validate(tx.get(Series, series_id))


@router.post("/{series_id}/move")
def move_series(caller: TellingScheduler, series_id: PathId, body: SeriesMove) -> SeriesOut:
    """Move a session and all those after it, or none. One alone moves as any appointment does."""
    with caller.writing() as tx:
        return SeriesOut.model_validate(series.move(tx, series_id, body))


@router.post("/{series_id}/cancel")
def cancel_series(
    caller: TellingScheduler,
    series_id: PathId,
    body: Annotated[SeriesCancellation | None, Body()] = None,
) -> SeriesOut:
    with caller.writing() as tx:
        return SeriesOut.model_validate(series.cancel(tx, series_id, body or SeriesCancellation()))


@router.post("/{series_id}/reinstate")
def reinstate_series(caller: TellingScheduler, series_id: PathId) -> SeriesOut:
    """The withdrawn sessions at its end go back on the waiting list. `move` then books them."""
    with caller.writing() as tx:
        return SeriesOut.model_validate(referral_changes.reinstate_sessions(tx, series_id))
