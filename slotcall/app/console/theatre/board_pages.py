"""The desk's live board, and its taps."""

from collections.abc import Callable

from fastapi import APIRouter, Response

from slotcall.app.console.theatre import lanes
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import OperatorPage, ReaderPage, StaffPage, on_refusal_show
from slotcall.core.jobs.waiting import wait_briefly
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import advice, desk, diary, lost_visits, warnings
from slotcall.features.theatre.models import Surgery, TheatreDay
from slotcall.features.theatre.schemas import Choice, SendIn, UndoIn

router = APIRouter(prefix="/theatre/days/{day_id}/board")


@router.get("")
def board(page: ReaderPage, day_id: PathId) -> Response:
    with page.reading() as tx:
        day, decisions = tx.get(TheatreDay, day_id), desk.decisions(tx, day_id)
        return page.render(
            "theatre/board.html",
            **state_of(tx, day),
            clashes=diary.clashes(tx, day) + lost_visits.of(tx, day),
            decisions=decisions,
        )


@router.post("/accept/{recommendation_id}")
@on_refusal_show(board)
def accept(page: OperatorPage, day_id: PathId, recommendation_id: PathId) -> Response:
    return _tap(page, lambda tx: desk.accept(tx, recommendation_id))


@router.post("/send")
@on_refusal_show(board)
def send(page: OperatorPage, day_id: PathId) -> Response:
    chosen, room = page.form.parse(Choice), page.form.parse(SendIn)
    return _tap(page, lambda tx: desk.send(tx, chosen.surgery_id, room.room_id))


@router.post("/start/{surgery_id}")
@on_refusal_show(board)
def start(page: OperatorPage, day_id: PathId, surgery_id: PathId) -> Response:
    return _tap(page, lambda tx: desk.start(tx, surgery_id, None))


@router.post("/end/{surgery_id}")
@on_refusal_show(board)
def end(page: OperatorPage, day_id: PathId, surgery_id: PathId) -> Response:
    return _tap(page, lambda tx: desk.end(tx, surgery_id, None))


@router.post("/undo/{surgery_id}")
@on_refusal_show(board)
def undo(page: OperatorPage, day_id: PathId, surgery_id: PathId) -> Response:
    status = page.form.parse(UndoIn).status
    return _tap(page, lambda tx: desk.undo(tx, surgery_id, status))


def state_of(tx: Transaction, day: TheatreDay) -> Json:
    """The board goes by what was promised, so it shows no draft."""
    found, plan = advice.current(day, tx.now), lanes.plan_in_force(day)
    plan = plan if plan and plan.published else None
    return {
        "day": day,
        "is_live": advice.is_wanted(day, tx.now),
        "advice": found,
        "plan": plan,
        "cautions": {s.id: list(warnings.on_sending(day, s)) for s in day.having("sent")},
        "lanes": lanes.of(day, plan, found, tx.now),
    }


def home_of(day: TheatreDay) -> str:
    return f"/theatre/days/{day.id}{'/board' if day.has_begun else ''}"


def _tap(page: StaffPage, step: Callable[[Transaction], Surgery]) -> Response:
    with page.writing() as tx:
        day_id = step(tx).day_id
    for wakeup in tx.wakeups:
        wait_briefly(page.service, wakeup.job_id)
    return page.redirect(f"/theatre/days/{day_id}/board")
