"""The forecast, and the next surgery for each free room."""

from datetime import datetime, timedelta

from sqlalchemy import delete, exists, or_, select

from slotcall.common.errors import Conflict
from slotcall.core.jobs import leases
from slotcall.core.jobs.models import UNFINISHED, Job, JobStatus
from slotcall.core.jobs.queues import Queue
from slotcall.core.store import due
from slotcall.core.store.service import Transaction, Wakeup
from slotcall.engines import theatre as engine
from slotcall.features.theatre import diary, outlooks
from slotcall.features.theatre.models import Recommendation, Surgery, TheatreDay
from slotcall.features.theatre.outlooks import Advice

ADVICE_JOB = "theatre_advice"
# How far before and after its session a day can be run.
EARLIEST, LATEST = timedelta(hours=12), timedelta(hours=48)
# Running surgeries age, so advice is renewed even when nothing happens, and it expires.
GOOD_FOR = timedelta(minutes=5)
# In minutes: how often, and how far before and after the session.
_RENEWED_AFTER, _RENEWED_FROM, _RENEWED_UNTIL = 1, 2 * 60, 24 * 60

DUE = select(TheatreDay.id).where(
    TheatreDay.start > due.Shifted(due.NOW, -2 * _RENEWED_UNTIL),  # For the index.
    TheatreDay.start <= due.Shifted(due.NOW, _RENEWED_FROM),
    TheatreDay.end > due.Shifted(due.NOW, -_RENEWED_UNTIL),
    or_(
        TheatreDay.advice_asked_at.is_(None),
        TheatreDay.advice_asked_at <= due.Shifted(due.NOW, -_RENEWED_AFTER),
    ),
    exists().where(Surgery.day_id == TheatreDay.id, ~Surgery.cancelled, Surgery.ended_at.is_(None)),
    ~exists().where(Job.id == TheatreDay.advice_job_id, Job.status.in_(UNFINISHED)),
)
"""The days under way whose advice has grown old, and is not being renewed."""


def is_wanted(day: TheatreDay, now: datetime) -> bool:
    return day.start - EARLIEST <= now <= day.end + LATEST


def ask(tx: Transaction, day: TheatreDay) -> Job:
    if not is_wanted(day, tx.now):
        raise Conflict("A day can be run from 12 hours before its session to 48 hours after.")
    # A job that has not begun will see this change too: its lock keeps it waiting until then.
    job = tx.locked(Job, day.advice_job_id) if day.advice_job_id else None
    if job and job.status is JobStatus.QUEUED:
        tx.wakeups.append(Wakeup(job.id, job.queue))
    else:
        job = leases.enqueue(tx, ADVICE_JOB, Queue.INTERACTIVE, day_id=day.id)
    day.advice_job_id, day.advice_asked_at = job.id, tx.now
    return job


def renew_if_due(tx: Transaction, day_id: int) -> None:
    tx.lock(TheatreDay, [day_id])
    if day_id in tx.db.scalars(DUE, due.at(tx.now)).all():
        ask(tx, tx.get(TheatreDay, day_id))


def work_out(day: TheatreDay, moment: engine.Moment, now: datetime) -> Advice:
    policy = engine.Policy.LISTS if moment.has_lists else day.policy
    options = engine.DispatchOptions(policy=policy, may_move=day.policy is not engine.Policy.STATIC)
    found, promises = engine.advise(moment, options), {s.id: s.time for s in day.surgeries}
    by_lists = policy is engine.Policy.LISTS
    outlook = outlooks.of_forecast(day, found.forecast, promises, now, by_lists=by_lists)
    rooms = [outlooks.of_recommendation(day, each) for each in found.rooms]
    return Advice(**dict(outlook), rooms=rooms)


def store(tx: Transaction, day_id: int, found: Advice) -> None:
    """If the day has changed meanwhile, that change has asked for advice of its own."""
    day = tx.locked(TheatreDay, day_id)
    if day.version != found.version:
        return
    outdated = or_(Recommendation.version < day.version, Recommendation.made_at < tx.now - GOOD_FOR)
    unused = Recommendation.day_id == day.id, Recommendation.decided_at.is_(None)
    tx.db.execute(delete(Recommendation).where(*unused, outdated))
    for room in found.rooms:
        if room.candidates:
            made = Recommendation(
                day_id=day.id,
                room_id=room.room_id,
                version=day.version,
                made_at=found.made_at,
                surgery_id=room.candidates[0].surgery_id,
            )
            tx.db.add(made)
            tx.db.flush()
            room.recommendation_id = made.id
    day.advice = found.model_dump(mode="json")
    diary.hold(tx, day)


def current(day: TheatreDay, now: datetime) -> Advice | None:
    found = Advice.model_validate(day.advice) if day.advice else None
    return found if found and holds(day, found.version, found.made_at, now) else None


def holds(day: TheatreDay, version: int, made_at: datetime, now: datetime) -> bool:
    return version == day.version and now - made_at <= GOOD_FOR
