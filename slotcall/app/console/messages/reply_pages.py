"""Texts that patients have sent."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.features.sending import replies
from slotcall.features.sending.models import TextReply

router = APIRouter(prefix="/replies")


@router.get("")
def text_replies(page: ReaderPage, every: bool = False, number: PageNumber = 1) -> Response:
    found = select(TextReply).order_by(TextReply.id.desc()) if every else replies.waiting()
    with page.reading() as tx:
        return page.render("messages/replies.html", replies=sheet(tx, found, number), every=every)


@router.post("/{reply_id}/done")
def note_done(page: SchedulerPage, reply_id: PathId) -> Response:
    with page.writing() as tx:
        replies.note_done(tx, reply_id)
    return page.redirect("/replies", "Noted that it has been dealt with.")
