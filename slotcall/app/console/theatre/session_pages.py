"""Give a surgeon a session in a room, and take it back."""

from fastapi import APIRouter, Response

from slotcall.app.console.theatre.theatre_pages import one_theatre_day
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import OperatorPage, on_refusal_show
from slotcall.app.web.templating import counted
from slotcall.features.theatre import sessions
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.schemas import SessionIn, TypedSession

router = APIRouter(prefix="/theatre")


@router.post("/days/{day_id}/sessions")
@on_refusal_show(one_theatre_day)
def give_session(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        day, typed = tx.get(TheatreDay, day_id), page.form.parse(TypedSession)
        times = {name: day.nearest(at, day.middle, name) for name, at in typed}
        sessions.give(tx, day_id, page.form.parse(SessionIn, **times))
    return page.redirect(f"/theatre/days/{day_id}", "The session is saved.")


@router.post("/days/{day_id}/sessions/copy")
@on_refusal_show(one_theatre_day)
def copy_sessions(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        left_out = sessions.copy_earlier(tx, day_id)
    but = f" Left out, as their room, time or surgeon has gone: {counted(left_out, 'session')}."
    return page.redirect(
        f"/theatre/days/{day_id}", "The sessions are copied." + but * bool(left_out)
    )


@router.post("/sessions/{session_id}/remove")
def remove_session(page: OperatorPage, session_id: PathId) -> Response:
    with page.writing() as tx:
        day = sessions.remove(tx, session_id)
    return page.redirect(f"/theatre/days/{day.id}", "The session is removed.")
