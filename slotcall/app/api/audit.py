from fastapi import APIRouter

from slotcall.app.web.callers import Admin
from slotcall.app.web.paging import Listing, Part
from slotcall.common.fields import Id, Line, Search
from slotcall.core.audit import log
from slotcall.core.audit.schemas import AuditEntryOut

router = APIRouter(tags=["Audit"])


@router.get("/audit")
def list_audit_entries(
    caller: Admin,
    part: Part,
    search: Search = "",
    subject: Line | None = None,
    subject_id: Id | None = None,
) -> Listing[AuditEntryOut]:
    """Oldest first. `search` matches part of the action or of the actor's name."""
    with caller.reading() as tx:
        return part.of(tx, log.find(tx, search, subject, subject_id), AuditEntryOut)
