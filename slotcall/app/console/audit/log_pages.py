import re

from fastapi import APIRouter, Response
from sqlalchemy import func, select

from slotcall.app.web.page import AdminPage
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.fields import Id, Line, Search
from slotcall.core.audit import log
from slotcall.core.audit.models import AuditEntry
from slotcall.core.store.db import Json

router = APIRouter()

# The log only grows, and on SQLite no index helps a search for part of a word.
SEARCHED_AT_ONCE = 200_000
FOR_EXPERTS = {
    *("method", "score", "bidders", "trigger", "rolling", "chains", "patient_ids"),
    *("mrc", "single_mrc", "p1", "p2", "groups"),
    *("policy", "overtime_cost", "patient_cost", "senior_cost", "middle_cost", "junior_cost"),
}


@router.get("/audit")
def audit_log(
    page: AdminPage,
    q: Search = "",
    subject: Line | None = None,
    subject_id: Id | None = None,
    until: Id | None = None,
    number: PageNumber = 1,
) -> Response:
    with page.reading() as tx:
        newest_first = log.find(tx, q, subject, subject_id).order_by(AuditEntry.id.desc())
        older = 0
        if q and not subject:
            until = until or tx.db.scalar(select(func.max(AuditEntry.id))) or 0
            older = max(0, until - SEARCHED_AT_ONCE)
            newest_first = newest_first.where(AuditEntry.id > older, AuditEntry.id <= until)
        entries = sheet(tx, newest_first, number)
        return page.render(
            "audit/log.html", entries=entries, older=older, part=SEARCHED_AT_ONCE, shown=_shown
        )


def _shown(details: Json) -> tuple[Json, Json]:
    """Those for anyone, and those for experts."""
    named = {"offer_id" if name == "call_id" else name: part for name, part in details.items()}
    if route := details.get("through"):
        # A reading is logged with its route, whose placeholders mean nothing to a reader.
        named["through"] = re.sub(r"{\w+}", "…", route)
    if details.get("answer") == "bid":
        named["answer"] = "chose times"
    folded = {name: named.pop(name) for name in details if name in FOR_EXPERTS}
    return named, folded
