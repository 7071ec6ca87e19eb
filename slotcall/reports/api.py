from fastapi import APIRouter

from slotcall.departments.models import Department
from slotcall.fields import Day, Id
from slotcall.reports import calls, period, service_levels
from slotcall.reports.schemas import CallReport, ServiceReport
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


@router.get("/service-levels")
def get_service_report(
    caller: Reader, department_id: Id, first_day: Day | None = None, last_day: Day | None = None
) -> ServiceReport:
    with caller.reading() as tx:
        department = tx.get(Department, department_id)
        return service_levels.report(tx, period.days(tx, department, first_day, last_day))
