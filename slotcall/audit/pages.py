from fastapi import APIRouter, Response

from slotcall.audit import log
from slotcall.audit.models import AuditEntry
from slotcall.fields import Id, Line, Search
from slotcall.web.page import AdminPage
from slotcall.web.paging import PageNumber, sheet

router = APIRouter()


@router.get("/audit")
def audit_log(
    page: AdminPage,
    q: Search = "",
    subject: Line | None = None,
    subject_id: Id | None = None,
    number: PageNumber = 1,
) -> Response:
    newest_first = log.find(q, subject, subject_id).order_by(AuditEntry.id.desc())
    with page.reading() as tx:
        return page.render("audit/log.html", entries=sheet(tx, newest_first, number))
