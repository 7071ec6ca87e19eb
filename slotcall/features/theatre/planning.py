"""Plan a day's promised times, and tell the surgeons and the patients."""

from slotcall.common.errors import Conflict, NotFound
from slotcall.core.audit import log
from slotcall.core.departments.closed import require_open_for
from slotcall.core.departments.models import Surgeon
from slotcall.core.jobs import leases
from slotcall.core.jobs.models import Job
from slotcall.core.jobs.queues import Queue
from slotcall.core.patients.models import Patient
from slotcall.core.store.service import Transaction
from slotcall.engines.theatre import Method
from slotcall.features.theatre import days, diary, durations, letters, problems, surgeries
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.outlooks import Plan
from slotcall.features.theatre.schemas import Keep, PlanIn

PLAN_JOB = "theatre_plan"


class PlanOutdated(Conflict):
    pass


def start(tx: Transaction, day_id: int, details: PlanIn) -> Job:
    day = tx.locked(TheatreDay, day_id)
    if day.has_begun:
        raise Conflict("The day has begun, so its times cannot be planned again.")
    if not (waiting := day.having("waiting")):
        raise Conflict("There is nothing to plan. Add a surgery first.")
    require_open_for(tx, day.department_id, day.start, day.end)
    for surgery in waiting:
        surgeries.require_a_room(day, surgery, day.start)
    if durations.learn_again(tx, waiting):
        days.changed(tx, day)
    if fault := problems.fault_of(tx, day, details.keep):
        raise fault
    options = details.model_dump()
    is_own_choice = details.model_fields_set & {"method", "keep"} == {"method"}
    is_kept = details.keep is not Keep.NOTHING and any(each.promised_at for each in waiting)
    if is_kept and details.method is Method.JOINT and not is_own_choice:
        options["keeps_promises"] = True  # Which only the lists method knows how to.
    if day.plan_job_id:
        leases.cancel(tx, day.plan_job_id)
    job = leases.enqueue(tx, PLAN_JOB, Queue.BATCH, day_id=day.id, options=options)
    day.plan_job_id = job.id
    return job


def plan_of(day: TheatreDay) -> Plan:
    if day.plan is None:
        raise NotFound("This day has not been planned.")
    return Plan.model_validate(day.plan)


def publish(tx: Transaction, day_id: int, seen: str | None = None) -> TheatreDay:
    """Write to everyone whose times change. `seen` is the `made_at` that a page showed."""
    listed = tx.get(TheatreDay, day_id).having("waiting")
    tx.lock(Patient, [each.patient_id for each in listed])
    tx.lock(Surgeon, [each.surgeon_id for each in listed])
    day = tx.locked(TheatreDay, day_id)
    plan = plan_of(day)
    if seen not in (None, plan.made_at.isoformat()):
        raise PlanOutdated("The day was planned again since you opened this page. Check it again.")
    if plan.published:
        return day
    if plan.version != day.version:
        raise PlanOutdated("The day has changed since this plan was made. Plan it again.")
    require_open_for(tx, day.department_id, day.start, day.end)
    promises = {each.surgery_id: each.promised_at for each in plan.surgeries}
    if clashes := diary.clashes(tx, day, promises):
        raise PlanOutdated(f"{clashes[0].words} Plan the day again.")
    with letters.telling(tx, day, everyone=True):
        day.rooms_promised = plan.by_lists
        for surgery in day.surgeries:
            surgery.promised_at = promises.get(surgery.id)
            surgery.planned_room_id = plan.planned_rooms.get(surgery.id)
    plan.version, plan.published = day.version + 1, True
    day.plan, day.published_at = plan.model_dump(mode="json"), tx.now
    days.changed(tx, day)
    log.record(tx, "theatre_day.published", day.id, method=plan.method)
    return day
