from fastapi import APIRouter

from slotcall.app.web.callers import Reader
from slotcall.common.fields import Day, Id
from slotcall.core.departments.models import Department
from slotcall.features.reports import calls, period, service_levels
from slotcall.features.reports.counting import Counts
from slotcall.features.reports.schemas import CallReport, ServiceReport

router = APIRouter(prefix="/reports", tags=["Reports"])


@router.get("/calls")
def get_call_report(
    caller: Reader, department_id: Id, first_day: Day | None = None, last_day: Day | None = None
) -> CallReport:
    """The days are local, and by default the four weeks up to today."""
    with caller.reading() as tx:
        department = tx.get(Department, department_id)
        return calls.report(tx, period.days(tx, department, first_day, last_day), Counts())


@router.get("/service-levels")
def get_service_report(
    caller: Reader, department_id: Id, first_day: Day | None = None, last_day: Day | None = None
) -> ServiceReport:
    with caller.reading() as tx:
        department = tx.get(Department, department_id)
        return service_levels.report(tx, period.days(tx, department, first_day, last_day), Counts())
