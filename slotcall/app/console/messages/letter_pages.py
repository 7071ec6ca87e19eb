"""Letters for the post, printed in batches."""

from fastapi import APIRouter, Response
from sqlalchemy.orm import joinedload

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.clock import long_date
from slotcall.common.language import speaking
from slotcall.core.messages.models import Message
from slotcall.features.sending import deciding, post

router = APIRouter(prefix="/letters")


@router.get("")
def letters(page: ReaderPage, number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        return page.render(
            "messages/letters.html",
            letters=sheet(tx, post.WAITING.options(joinedload(Message.patient)), number),
            most=post.MOST_IN_A_BATCH,
            batches=post.latest_batches(tx),
        )


@router.post("")
@on_refusal_show(letters)
def print_letters(page: SchedulerPage) -> Response:
    with page.writing() as tx:
        batch = post.print_batch(tx)
    if batch is None:
        return page.redirect(
            "/letters", "Those letters were out of date, so there is nothing to print."
        )
    return page.redirect(f"/letters/{batch}")


@router.get("/{batch}")
def one_batch(page: ReaderPage, batch: PathId) -> Response:
    with page.reading() as tx:
        printed, outdated = post.in_batch(tx, batch)
        return page.render(
            "messages/batch.html",
            letters={each: _dated(each) for each in printed},
            outdated=outdated,
            batch=batch,
        )


def _dated(letter: Message) -> str:
    with speaking(deciding.language_of(letter)):
        return long_date((letter.sent_at or letter.created_at).astimezone(letter.zone))
