"""The jobs that plan a theatre day, and that advise its desk."""

from functools import partial

from slotcall.core.jobs import leases
from slotcall.core.jobs.leases import Lease
from slotcall.core.jobs.runner import report
from slotcall.core.store.service import Service
from slotcall.engines import theatre as engine
from slotcall.features.theatre import advice, outlooks, problems
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.schemas import Keep


def run_plan(service: Service, lease: Lease) -> None:
    asked = dict(lease.arguments["options"])
    keep = Keep(asked.pop("keep", Keep.TIMES))
    with service.reading() as tx:
        day = tx.get(TheatreDay, lease.arguments["day_id"])
        problem = problems.to_plan(tx, day, keep)
        as_written = problem if keep is Keep.TIMES else problems.to_plan(tx, day)
    by_lists = asked["method"] == engine.Method.LISTS or as_written.has_lists
    if asked.pop("keeps_promises", False) or by_lists:
        asked["method"] = engine.Method.LISTS
    with problems.in_our_words(day):
        found = engine.plan(problem, engine.PlanOptions(**asked), partial(report, service, lease))
    with service.writing() as tx:
        plan = outlooks.of_plan(day, found, keep, tx.now, by_lists=by_lists).model_dump(mode="json")
        tx.locked(TheatreDay, day.id).plan = plan
        leases.succeed(tx, lease, plan)


def run_advice(service: Service, lease: Lease) -> None:
    with service.reading() as tx:
        day = tx.get(TheatreDay, lease.arguments["day_id"])
        moment = problems.at_moment(tx, day)
    found = advice.work_out(day, moment, tx.now)
    with service.writing() as tx:
        advice.store(tx, day.id, found)
        leases.succeed(tx, lease, found.model_dump(mode="json"))
