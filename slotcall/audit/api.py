from fastapi import APIRouter

from slotcall.audit import log
from slotcall.audit.schemas import AuditEntryOut
from slotcall.fields import Id, Line, Search
from slotcall.web.callers import Admin
from slotcall.web.paging import Listing, Part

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
        return part.of(tx, log.find(search, subject, subject_id), AuditEntryOut)
