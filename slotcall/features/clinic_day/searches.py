"""Search for a day's trade-offs, and adopt one."""

from datetime import datetime

from pydantic import TypeAdapter
from sqlalchemy import Select, select, update

from slotcall.common.errors import Conflict, Invalid, NotFound
from slotcall.core.audit import log
from slotcall.core.departments.closed import require_open_for
from slotcall.core.jobs import leases
from slotcall.core.jobs.models import Job, JobStatus
from slotcall.core.jobs.queues import Queue
from slotcall.core.store.service import Transaction
from slotcall.engines import clinic_day as engine
from slotcall.features.clinic_day import days, placing, problems
from slotcall.features.clinic_day.models import ClinicDay, Search
from slotcall.features.clinic_day.schemas import SearchIn
from slotcall.features.clinic_day.seats import Seat, Seating

SEARCH_JOB = "clinic_day"
MOST_COMPARED = 2

_RESULT, _EXPLANATION = TypeAdapter(engine.ClinicResult), TypeAdapter(engine.Explanation)


class SearchOutdated(Conflict):
    pass


def start(tx: Transaction, day_id: int, details: SearchIn) -> Search:
    day = days.locked(tx, day_id)
    require_open_for(tx, day.clinic.department_id, day.start, day.end)
    extra = day.extra_servers if details.extra_servers is None else details.extra_servers
    options = details.model_dump(exclude={"extra_servers", "spare"})
    spare = {name: count for name, count in details.spare.items() if count}
    search = Search(
        day_id=day.id,
        problem=problems.of(day, Seating(tx, day), spare, extra).model_dump(mode="json"),
        spare=spare,
        extra_servers={name: more for name, more in extra.items() if more},
        job=leases.enqueue(tx, SEARCH_JOB, Queue.BATCH, options=options),
    )
    tx.db.add(search)
    tx.db.flush()
    return search


def stop(tx: Transaction, search_id: int) -> Search:
    """A search that is running ends with its best front so far. One that has not begun has none."""
    search = tx.get(Search, search_id)
    search.stop_asked = True
    tx.db.flush()
    if tx.locked(Job, search.job_id).status is JobStatus.QUEUED:
        leases.cancel(tx, search.job_id)
    return search


def of_day(day_id: int) -> Select[Search]:
    return select(Search).where(Search.day_id == day_id).order_by(Search.id.desc())


def result_of(search: Search) -> engine.ClinicResult:
    if search.job.result is None:
        raise NotFound("This search has no result.")
    return _RESULT.validate_python(search.job.result)


def explanation_of(search: Search, number: int) -> engine.Explanation:
    """Schedule 0 is the baseline."""
    if number > len(result_of(search).front):
        raise NotFound(f"There is no schedule {number}.")
    return _EXPLANATION.validate_python(search.explanations[number - 1])


def comparable(tx: Transaction, search: Search) -> list[Search]:
    """The latest fronts for the same patients with other staffing."""
    found: dict[object, Search] = {}
    own = problems.without_staffing(search.problem)
    for other in tx.db.scalars(of_day(search.day_id).limit(20)):
        alike = problems.without_staffing(other.problem) == own
        if alike and other.job.result and other.problem["resources"] != search.problem["resources"]:
            found.setdefault(frozenset(other.problem["resources"].items()), other)
    return list(found.values())[:MOST_COMPARED]


def is_current(day: ClinicDay, seating: Seating, search: Search) -> bool:
    try:
        now = problems.of(day, seating, search.spare, search.extra_servers)
    except Invalid:
        return False
    return problems.essence(now.model_dump(mode="json")) == problems.essence(search.problem)


def times_of(
    day: ClinicDay, seating: Seating, search: Search, number: int
) -> list[tuple[Seat, datetime]]:
    """When each patient would come, by one schedule of a search that still holds."""
    front = result_of(search).front
    if number > len(front):
        raise Invalid(f"The front has only {len(front)} schedules.", field="schedule")
    if not is_current(day, seating, search):
        raise SearchOutdated("The patients or the clinic have changed since. Search again.")
    return [
        (seat, seat.first if seat.stays else day.time_of(front[number - 1].arrivals[name]))
        for name, seat in seating.seats(search.spare).items()
    ]


def adopt(tx: Transaction, search_id: int, number: int) -> ClinicDay:
    """Give every patient their time or nobody, and hold the day's time in the calendar."""
    day = days.locked(tx, tx.get(Search, search_id).day_id, everyone=True)
    search, seating = tx.get(Search, search_id), Seating(tx, day)
    times = times_of(day, seating, search, number)
    if day.start <= tx.now:
        raise Conflict("The clinic has opened, so it is too late to give patients new times.")
    require_open_for(tx, day.clinic.department_id, day.start, day.end)
    placing.give_all(tx, day, seating, times)
    tx.db.execute(update(Search).where(Search.day_id == day.id).values(adopted=None))
    search.adopted, day.adopted_at, day.extra_servers = number, tx.now, search.extra_servers
    day.from_template = False
    log.record(tx, "clinic_day.schedule_adopted", day.id, search_id=search.id, schedule=number)
    return day
