from fastapi import APIRouter

from slotcall.departments.models import Department
from slotcall.fields import Day, Id
from slotcall.reports import calls, period
from slotcall.reports.schemas import CallReport
from slotcall.web.callers import Reader

router = APIRouter(prefix="/reports", tags=["Reports"])


@router.get("/calls")
def get_call_report(
    caller: Reader, department_id: Id, first_day: Day | None = None, last_day: Day | None = None
) -> CallReport:
    """The days are local, and by default the four weeks up to today."""
    with caller.reading() as tx:
        department = tx.get(Department, department_id)
        return calls.report(tx, period.days(tx, department, first_day, last_day))
