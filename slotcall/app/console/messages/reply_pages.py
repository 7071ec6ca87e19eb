"""Texts that patients have sent."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.features.sending import replies
from slotcall.features.sending.models import Meaning, TextReply

router = APIRouter(prefix="/replies")


@router.get("")
def text_replies(page: ReaderPage, every: bool = False, number: PageNumber = 1) -> Response:
    found = select(TextReply).order_by(TextReply.id.desc()) if every else replies.waiting()
    with page.reading() as tx:
        shown = sheet(tx, found, number)
        in_doubt = {
            each.number
            for each in shown.rows
            if not each.done_at and (each.is_shared or each.meaning is Meaning.CANNOT_COME)
        }
        visits = {each: replies.next_visits(tx, each) for each in in_doubt}
        return page.render("messages/replies.html", replies=shown, visits=visits, every=every)


@router.post("/{reply_id}/done")
def note_done(page: SchedulerPage, reply_id: PathId) -> Response:
    with page.writing() as tx:
        patient_id = replies.note_done(tx, reply_id).patient_id
    return page.redirect("/replies", "Noted that it has been dealt with.", about=patient_id)
